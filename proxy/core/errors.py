"""Every way in which a request can fail, with its HTTP status and error code."""

import traceback
from typing import Any, Self


class ProxyError(Exception):
    status = 500
    code = "INTERNAL_ERROR"
    details: dict[str, Any] | None = None

    def again(self) -> Self:
        """A copy to keep or raise. A traceback would keep alive all that its frames had built."""
        copy = type(self).__new__(type(self), *self.args)
        vars(copy).update(vars(self))
        return copy

    def detached(self) -> Self:
        """The same, and the frames that it has left are emptied, in case a cycle holds them."""
        link: BaseException | None = self
        while link:
            traceback.clear_frames(link.__traceback__)
            link = link.__context__
        return self.again()


class InvalidRequest(ProxyError):
    status = 400
    code = "VALIDATION_ERROR"

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.details = {"fields": [{"field": field, "message": message}]}


def answer_too_large(max_bytes: int, fix: str = "page it with take and skip") -> InvalidRequest:
    message = f"The answer would pass {max_bytes:,} bytes (limits.response_bytes); {fix}"
    return InvalidRequest("take", message)


class Unauthorized(ProxyError):
    status = 401
    code = "UNAUTHORIZED"


class Forbidden(ProxyError):
    status = 403
    code = "FORBIDDEN"


class NotFound(ProxyError):
    status = 404
    code = "NOT_FOUND"


class MethodNotAllowed(ProxyError):
    status = 405
    code = "METHOD_NOT_ALLOWED"

    def __init__(self, allowed: str) -> None:
        super().__init__(f"This route takes {allowed}")
        self.allowed = allowed


class RateLimited(ProxyError):
    status = 429
    code = "RATE_LIMITED"

    def __init__(self, rate: float, retry_after: float) -> None:
        super().__init__(f"This token may make {rate:g} requests a second (clients.rate_limit)")
        self.retry_after = retry_after


class UpstreamError(ProxyError):
    """A source gave no usable answer. The reason is shown to clients: no vendor text in it."""

    status = 502
    code = "UPSTREAM_ERROR"

    def __init__(self, source: str, reason: str, *, vendor_status: int | None = None) -> None:
        super().__init__(f"Source '{source}' {reason}")
        self.source = source
        self.reason = reason
        self.vendor_status = vendor_status
        self.details = {"source": source}

    def with_reason(self, reason: str) -> Self:
        copy = self.again()
        copy.args, copy.reason = (f"Source '{self.source}' {reason}",), reason
        return copy

    @property
    def may_be_one_row(self) -> bool:
        """Whether one content could be the cause, so that asking for others might succeed."""
        status = self.vendor_status
        # A plugin may redirect as it renders one.
        return status is None or (status // 100 in (3, 5) and status != 503)

    @property
    def may_be_one_type(self) -> bool:
        """The same for a call about several types."""
        return self.may_be_one_row or self.vendor_status in (400, 403, 404, 414)


class UpstreamTimeout(UpstreamError):
    status = 504
    code = "UPSTREAM_TIMEOUT"


class StillLoading(UpstreamTimeout):
    """The request has waited as long as it may. The fetch goes on."""

    retry_after = 5.0


class Doubted(UpstreamError):
    """The CMS answers, and most of its contents are gone."""


class PartFailure(UpstreamError):
    """Whatever its status says: the same list answers when less is asked of it."""

    may_be_one_row = True


class TypeFailure(UpstreamError):
    """The CMS answers, but its list of one type cannot be read, or cannot be trusted."""

    may_be_one_row = False
    may_be_one_type = True


class Unreachable(UpstreamError):
    may_be_one_row = False


class UpstreamBusy(UpstreamError):
    status = 503
    code = "UPSTREAM_BUSY"
    may_be_one_row = False

    def __init__(
        self, source: str, reason: str, *, vendor_status: int | None = None, retry_after: float = 1
    ) -> None:
        super().__init__(source, reason, vendor_status=vendor_status)
        self.retry_after = retry_after


class Unavailable(ProxyError):
    """The proxy itself cannot take the request now."""

    status = 503
    code = "UPSTREAM_BUSY"
    retry_after = 1.0


class OutOfMemory(Unavailable):
    retry_after = 5.0

    def __init__(self, message: str, size: int) -> None:
        super().__init__(message)
        self.size = size
        """The bytes that were asked for."""
