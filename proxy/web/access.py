"""Who may read what."""

from hashlib import sha256
from typing import NamedTuple

from proxy.config.settings import Settings
from proxy.core.errors import Forbidden, NotFound, Unauthorized


class Reader(NamedTuple):
    sources: tuple[str, ...]
    has_token: bool


class Access:
    """Tokens are looked up by their digests, so timing tells nothing about them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        everything = settings.readable(None)
        self._public = Reader(everything, has_token=False) if settings.server.public else None
        admin = settings.server.admin_token
        self._admin = _digest(admin.get_secret_value()) if admin else None
        # The console's query box reads with the admin token.
        self._readers = {self._admin: Reader(everything, has_token=True)}
        for client in settings.clients:
            reader = Reader(settings.readable(client), has_token=True)
            self._readers[_digest(client.token.get_secret_value())] = reader

    def reader(self, authorization: str, source: str | None) -> Reader:
        """The official client always sends a token, so a public proxy ignores an unknown one."""
        reader = self._readers.get(_bearer(authorization), self._public)
        if reader is None:
            raise Unauthorized("Send a client token as 'Authorization: Bearer <token>'")
        if source is None:
            return reader
        if source not in self._settings.sources:
            raise NotFound(f"There is no source '{source}'")
        if source in reader.sources:
            return Reader((source,), reader.has_token)
        if reader.has_token:
            raise Forbidden(f"This token may not read source '{source}'")
        raise Unauthorized(f"Source '{source}' needs a client token that names it")

    def require_admin(self, authorization: str) -> None:
        self.require_admin_routes()
        offered = _bearer(authorization)
        if offered == self._admin:
            return
        if offered in self._readers:
            raise Forbidden("This route needs the admin token, not a client token")
        raise Unauthorized("Send the admin token as 'Authorization: Bearer <token>'")

    def require_admin_routes(self) -> None:
        if self._admin is None:
            raise NotFound("The admin routes are off; set server.admin_token")


def _bearer(authorization: str) -> bytes:
    scheme, _, token = authorization.partition(" ")
    return _digest(token.strip()) if scheme.lower() == "bearer" else b""


def _digest(token: str) -> bytes:
    return sha256(token.encode(errors="backslashreplace")).digest()
