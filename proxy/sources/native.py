"""A vendor's rules for its own API, which the proxy caches under `/sources/{name}/native/`.

Rules make no call and keep no state. For one request they are asked, in this order:

    guard, and allows unless `native_routes` names the path; or guard_graphql
    url and credentials, to call the CMS
    passes_on for a 4xx; cleaned and scope for what is kept
    relinked, for each address at which clients reach the proxy
"""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from glob import escape
from typing import Any, ClassVar, Generic, TypeVar

from proxy.config.settings import SourceSettings
from proxy.core.errors import ProxyError
from proxy.core.native import WHOLE_SOURCE, GraphqlQuery, NativeRequest, Scope
from proxy.sources.schema import Schema

S = TypeVar("S", bound=SourceSettings, covariant=True)


class NativeApi(Generic[S]):
    """As it stands, it allows only `native_routes`, and sends the token as a bearer token."""

    usual_paths: ClassVar[re.Pattern[str] | None] = None
    """Matches the start of this API's paths, to help a client that asks at the wrong address."""
    file_paths: ClassVar[re.Pattern[str] | None] = None
    """Of files that the SDK places on our address. They are redirected, and need no token."""
    token_header: ClassVar[str | None] = None
    """Where the vendor's SDK sends its token, if not as a bearer token."""
    token_parameter: ClassVar[str | None] = None
    takes_basic_auth: ClassVar[bool] = False
    """Whether the client's token may be the password of Basic auth."""
    request_headers: ClassVar[tuple[str, ...]] = ()
    """A client's headers that change the answer. They are sent on, and are part of the key."""
    reply_headers: ClassVar[tuple[str, ...]] = ()
    """The vendor's headers that SDKs read. `Content-Type` is always kept."""
    hides_ids_with: ClassVar[tuple[str, ...]] = ()
    """Parameters that choose an answer's fields, and so may leave its ids out."""

    def __init__(self, settings: S) -> None:
        self.settings = settings

    def allows(self, request: NativeRequest, schema: Schema) -> bool:
        """Whether the path is one of the vendor's read routes."""
        return False

    def example(self, schema: Schema) -> str:
        """An allowed path and query to try in the console, or else the start of one."""
        return f"{self.settings.api_path}/"

    def is_added(self, request: NativeRequest) -> bool:
        """Whether `native_routes` names the path. Only `*` is special in a pattern."""
        patterns = (escape(each.removesuffix("/")) for each in self.settings.native_routes)
        return any(fnmatchcase(request.path, each.replace("[*]", "*")) for each in patterns)

    def guard(self, request: NativeRequest, schema: Schema) -> None:
        """Raises Forbidden for what could write, show a draft or show private account data.

        It applies to `native_routes` too.
        """

    def guard_graphql(self, query: GraphqlQuery, schema: Schema) -> None:
        """The same for a GraphQL document. It holds only queries."""

    def url(self, request: NativeRequest) -> str:
        """What to call: a path and a query, encoded, which follow the source's `base_url`."""
        return request.target

    def credentials(self, request: NativeRequest) -> dict[str, str]:
        """Headers to send: the token, and any that choose the site, the mode or a preview."""
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}

    def passes_on(self, status: int, body: Any) -> bool:
        """Whether a 4xx with this JSON is about the request. If not, the source is failing."""
        return status not in (401, 403)

    def is_old_copy(self, headers: Mapping[str, str]) -> bool:
        """Whether the vendor says that its own cache gave an outdated answer. That is not kept."""
        return False

    def cleaned(self, body: bytes) -> bytes:
        """Without private data that no parameter keeps out. Nothing else is stored or served."""
        return body

    def scope(self, request: NativeRequest, schema: Schema, body: Any) -> Scope:
        """Of a 200 on an allowed route. `body` is None for a 404.

        A list depends on its types, never just on the ids in it.
        """
        return WHOLE_SOURCE

    def shows(self, request: NativeRequest, body: bytes, vendor_id: str) -> bool:
        """Whether an old answer may hold a content that has since been removed."""
        if request.graphql or any(map(request.values, self.hides_ids_with)):
            return True
        return vendor_id.rpartition(":")[2].encode().lower() in body.lower()

    def relinked(
        self, request: NativeRequest, base: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[Mapping[str, str], bytes]:
        """With the links to other pages pointing at `base`, which ends in `/native`.

        SDKs send the client's token to such a link. Give the same `body` object if it has none.
        """
        return headers, body

    def error_body(self, error: ProxyError) -> Any:
        """Our own error, in a form that the SDK raises: JSON values, or a `str` for plain text."""
        return {"error": {"code": error.code, "message": str(error)}}

    @property
    def token(self) -> str:
        return self.settings.token.get_secret_value() if self.settings.token else ""
