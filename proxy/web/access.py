"""Who is asking, and what they may read."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from proxy.config.settings import Settings
from proxy.core.errors import Forbidden, InvalidRequest, NotFound, RateLimited, Unauthorized
from proxy.query.suggestions import nearest
from proxy.web.rate_limit import TokenBucket


class Client(NamedTuple):
    name: str
    sources: tuple[str, ...]
    has_token: bool = True
    is_admin: bool = False
    rate_limit: TokenBucket | None = None

    def admit(self) -> None:
        """Count one read against the rate limit."""
        if self.rate_limit and not self.rate_limit.take():
            raise RateLimited(self.rate_limit.rate, self.rate_limit.seconds_until_next())


class Access:
    """A dict compares tokens only once their hashes match, so timing tells nothing about them."""

    def __init__(self, settings: Settings, previous: "Access | None" = None) -> None:
        self._settings = settings
        everything, server = settings.readable(None), settings.server
        self._public = Client("public", everything, has_token=False) if server.public else None
        self._clients: dict[str, Client] = {}
        if server.admin_token:
            # The console's query box reads with the admin token.
            admin = Client("admin", everything, is_admin=True)
            self._clients[server.admin_token.get_secret_value()] = admin
        for index, client in enumerate(settings.clients):
            token = client.token.get_secret_value()
            bucket = TokenBucket(client.rate_limit, client.burst) if client.rate_limit else None
            before = previous._clients.get(token) if previous else None
            if bucket and before and before.rate_limit:
                bucket.continue_from(before.rate_limit)
            name = client.name or f"clients[{index}]"
            self._clients[token] = Client(name, settings.readable(client), rate_limit=bucket)

    def identify(self, authorization: str) -> Client | None:
        """The official client always sends a token, so a public proxy ignores an unknown one."""
        return self._clients.get(bearer_token(authorization), self._public)

    def identify_any(self, tokens: Iterable[str]) -> Client | None:
        return next(filter(None, map(self._clients.get, tokens)), self._public)

    def only(self, client: Client, source: str) -> tuple[str]:
        """What the client reads under `/sources/{source}/`."""
        if source not in self._settings.sources:
            names = self._settings.sources if client.is_admin else client.sources
            raise NotFound(_no_such_source(source, names))
        if source in client.sources or client.is_admin:
            return (source,)
        if client.has_token:
            raise Forbidden(f"This token may not read source '{source}'")
        raise Unauthorized(f"Source '{source}' needs a client token that names it")

    def require_admin(self, client: Client | None) -> None:
        self.require_admin_routes()
        if client is None or not client.has_token:
            raise Unauthorized("Send the admin token as 'Authorization: Bearer <token>'")
        if not client.is_admin:
            raise Forbidden("This route needs the admin token, not a client token")

    def require_admin_routes(self) -> None:
        if self._settings.server.admin_token is None:
            raise NotFound("The admin routes are off; set server.admin_token")


def require_sources(known: Collection[str], field: str, names: Iterable[str]) -> None:
    """For the admin, who may know of them all."""
    for name in names:
        if name not in known:
            raise InvalidRequest(field, _no_such_source(name, known))


def _no_such_source(name: str, known: Iterable[str]) -> str:
    close = nearest(name, known, cutoff=0)
    return f"There is no source '{name[:100]}'" + (f"; did you mean '{close}'?" if close else "")


def bearer_token(authorization: str) -> str:
    """Empty if the header has none, and no client's token is empty."""
    scheme, _, token = authorization.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""
