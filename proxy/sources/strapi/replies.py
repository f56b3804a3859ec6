"""Strapi's answers, in whichever envelope a site's controller or middleware has left them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.shapes import record_of
from proxy.sources.upstream import Reply


class Listed(NamedTuple):
    rows: list[Any]
    limit: int | None
    """The page size that Strapi granted, if it says."""
    total: int | None
    headers: Mapping[str, str]


class Refused(UpstreamError):
    """A 400. Strapi gives one for a name that it lacks, or that `privateAttributes` hides."""

    def __init__(self, source: str, reply: Reply) -> None:
        error = _member(reply.json, "error")
        details = _member(error, "details")
        self.key = str(details.get("key") or "")
        self.path = str(details.get("path") or self.key)
        self.is_about_paging = error.get("name") == "PaginationError"
        super().__init__(source, "answered with status 400", vendor_status=400)


def list_in(body: Any) -> Any:
    """`results` is what a controller gives when it returns its service's answer as it is."""
    return body.get("data", body.get("results")) if isinstance(body, dict) else body


def entry_in(body: Any) -> Any:
    """Of a single type."""
    is_wrapped = isinstance(body, dict) and "documentId" not in body
    return body.get("data", body) if is_wrapped else body


def paging_in(body: Any) -> tuple[int | None, int | None]:
    """The granted page size and the count."""
    paging = _member(_member(body, "meta"), "pagination") or _member(body, "pagination")
    limit = _number(paging.get("limit", paging.get("pageSize")))
    return limit or None, _number(paging.get("total"))


def _member(value: Any, name: str) -> Json:
    return record_of(record_of(value).get(name))


def _number(value: Any) -> int | None:
    return int(value) if str(value).isdecimal() else None
