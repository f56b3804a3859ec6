"""Asking Contentful what changed.

An unfiltered sync gives its first token only after the whole space has been downloaded, and the
Preview API has no deltas. So edits are read off the top of the entries and the assets, newest
first, and the sync feed is followed for deletions alone. It is read only once a list has moved,
which keeps a check that finds nothing to two calls.

No sweep follows, so whatever edits and deletions do not explain has everything read again:

| Sign | Likely cause |
|---|---|
| A row is older than it was, or has left the top with no deletion | A restored backup |
| A count has moved by more than the edits and deletions | An import; a lagging feed |
| The entries that are held disagree with the top rows or the count | They were read in a restore |
| The environment is another | A switched alias |
| The rows are not newest first, or have no times | A gateway that changes queries or answers |

While the assets cannot be listed, entries are still checked, and those types that show assets are
read again within each `ttl`.
"""

from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

from yarl import URL

from proxy import clock
from proxy.core.content import Json
from proxy.core.dates import normalise_instant
from proxy.core.errors import UpstreamError
from proxy.core.ids import decode_id, encode_id
from proxy.core.pacing import in_steps
from proxy.sources.batching import together
from proxy.sources.catch_up import Delta, Held
from proxy.sources.contentful.api import (
    MAX_LIMIT,
    PATHS,
    SYS_ONLY,
    Api,
    Rows,
    dig,
    id_of,
    type_of,
    uncached,
)
from proxy.sources.contentful.links import Link
from proxy.sources.contentful.model import Model
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.order import runs_latest_first, with_undated
from proxy.sources.schema import Schema
from proxy.sources.upstream import Params

T = TypeVar("T")

# Remembering rows, and not just the latest time, also finds an edit that shows up out of order.
REMEMBERED_ROWS = 50
MAX_SYNC_PAGES = 10
# With more top rows than this missing from what is held, older ones are likely to be too.
MAX_STRAYS = 10
_ASSETS_COPIED_AT = "assets_copied_at"


class Mark(NamedTuple):
    """How a list stood at one check."""

    total: int
    latest: dict[str, str]
    """The update times of its first rows, by id."""
    environment: str
    """Differs once an alias has been switched."""

    @classmethod
    def of(cls, page: Rows) -> "Mark":
        latest = {id_of(row): _time(row, "updatedAt") for row in page.rows[:REMEMBERED_ROWS]}
        return cls(page.total, latest, page.reply.headers.get("cf-environment-uuid", ""))

    @property
    def floor(self) -> str:
        """No row that is not remembered was updated after this."""
        return min(self.latest.values(), default="") if self.total > len(self.latest) else ""

    def edited(self, rows: list[Json]) -> list[Json]:
        """Those of the rows that are new or have been updated since."""
        oldest = self.floor
        return [
            row
            for row in rows
            if (updated := _time(row, "updatedAt")) > oldest
            and updated != self.latest.get(id_of(row))
        ]


class Movement:
    """How the top of a list differs from its mark, and from the contents held of it."""

    def __init__(self, before: Mark, page: Rows) -> None:
        self.before, self.mark, self.rows = before, Mark.of(page), page.rows
        self.edited = before.edited(page.rows)
        self.times = {id_of(row): _time(row, "updatedAt") for row in page.rows}
        self.is_all = len(page.rows) >= page.total
        self.is_ordered = page.total <= min(len(page.rows), REMEMBERED_ROWS) or runs_latest_first(
            self.times.values()
        )
        self.reached_the_rest = self.is_all or bool(page.rows and page.rows[-1] not in self.edited)
        self.floor = "" if self.is_all else min(self.times.values(), default="")
        """Every row that was updated after this is in `rows`."""
        self.held: dict[str, str] = {}
        """The update times of held contents that are in `rows`, or should be."""

    @property
    def vanished(self) -> set[str]:
        """Known rows that were not just pushed down by newer ones."""
        # A row can only rise from below the remembered ones if the page has room for them all.
        unedited = self.times.keys() - set(map(id_of, self.edited))
        floor = "" if unedited - self.before.latest.keys() else self.floor
        expected = {key for key, time in self.before.latest.items() if time > floor}
        return (expected | self.held.keys()) - self.times.keys()

    @property
    def fewest_removed(self) -> int:
        newest = max(self.before.latest.values(), default="")
        created = sum(_time(row, "createdAt") > newest for row in self.edited)
        return max(0, created + self.before.total - self.mark.total)

    def is_explained(self, deleted: set[str]) -> bool:
        known = [*self.before.latest.items(), *self.held.items()]
        newest = max(self.before.latest.values(), default="")
        were_listed = {key for key, time in known if time <= newest}
        most_added = len(set(map(id_of, self.edited)) - were_listed)
        return (
            self.reached_the_rest
            and self.is_ordered
            and self.mark.environment == self.before.environment
            and all(self.times.get(key, time) >= time for key, time in known)
            and self.vanished <= deleted
            and self.fewest_removed <= len(deleted)
            and self.mark.total - self.before.total <= most_added
        )


class Changes:
    def __init__(self, api: Api, settings: ContentfulSettings) -> None:
        self._api = api
        self._settings = settings

    async def start(self) -> Json:
        # The token comes first, so that it covers every removal that the counts will show.
        token = await self._new_token()
        pages = await _by_kind(lambda kind: self._latest(kind, REMEMBERED_ROWS))
        # Against an empty mark, every asset will count as changed once they can be listed.
        unread = {"Asset": list(Mark(0, {}, ""))}
        return {"token": token} | unread | {kind: list(Mark.of(p)) for kind, p in pages.items()}

    async def since(self, schema: Schema, held: Held, cursor: Json | None) -> Delta:
        if not cursor:
            return Delta(unaccounted=list(held), cursor=await self.start())
        by_kind = await _by_kind(lambda kind: self._movement(kind, Mark(*cursor[kind])))
        moves, entries = by_kind.values(), by_kind["Entry"]
        for name in sorted(set(map(type_of, entries.rows))):
            if name and self._settings.serves(name) and not schema.has_type(name):
                schema.report_unknown(name)
        entries.held = await self._held_at_the_top(held, entries)

        token, deleted = cursor["token"], list[Link]()
        if token and any(move.edited or move.fewest_removed or move.vanished for move in moves):
            deleted, token = await self._deletions([("sync_token", token)])
        if (cursor["token"] and not token) or not all(
            move.is_explained({link.id for link in deleted if link.kind == kind})
            for kind, move in by_kind.items()
        ):
            return Delta(unaccounted=list(held), cursor=await self.start())

        edited = [
            Link(kind, id_of(row))
            for kind, move in by_kind.items()
            for row in move.edited
            if kind == "Asset" or self._settings.serves(type_of(row))
        ]
        # Published again since, or deleted after the list was read. Asking by id settles it.
        listed = {Link(kind, key): t for kind, m in by_kind.items() for key, t in m.times.items()}
        in_both = listed.keys() & deleted
        undated = {link for link, time in listed.items() if link.kind == "Asset" and not time}
        edited += sorted((in_both | undated) - set(edited))
        removed = sorted(set(deleted) - in_both)
        delta = Delta(
            ids=self._our_ids(edited),
            removed=self._our_ids(removed),
            mentions=[link.mention for link in (*edited, *removed)],
            cursor={"token": token, "Asset": cursor["Asset"]}
            | {kind: list(move.mark) for kind, move in by_kind.items()},
        )
        delta = await with_undated(self._audited(delta, schema, held, entries, cursor), held)
        return delta if "Asset" in by_kind else self._without_assets(delta, schema, held, cursor)

    def _without_assets(self, delta: Delta, schema: Schema, held: Held, before: Json) -> Delta:
        copied_at = before.get(_ASSETS_COPIED_AT, 0)
        # Half, so that the check which comes just before `ttl` ends is never too early.
        if clock.now() >= copied_at + (self._settings.ttl or self._settings.default_ttl) / 2:
            showing = filter(Model(schema).can_show_assets, held)
            delta = delta._replace(unaccounted=sorted({*delta.unaccounted, *showing}))
            copied_at = clock.now()
        return delta._replace(cursor=delta.cursor | {_ASSETS_COPIED_AT: copied_at})

    def _audited(
        self, delta: Delta, schema: Schema, held: Held, entries: Movement, before: Json
    ) -> Delta:
        """Adds what `held` lacks though the lists have not moved.

        A malformed entry is always lacking, so the cursor remembers what was asked for once.
        """
        named = set(delta.ids)
        differing = {
            self._our_id(id_of(row)): type_of(row)
            for row in entries.rows
            if type_of(row) in held and entries.held.get(id_of(row)) != entries.times[id_of(row)]
        }
        strays = sorted(differing.keys() - named - set(before.get("asked", ())))
        count = (
            sum(map(len, held.values()))
            + sum(key not in held[name] for key, name in differing.items() if key in named)
            - sum(key in contents for contents in held.values() for key in delta.removed)
        )
        surplus = entries.mark.total - count
        holds_all = not self._settings.types and held.keys() >= set(schema.collections)
        is_short = holds_all and surplus > before.get("surplus", 0)
        if surplus < 0 or is_short or len(strays) > MAX_STRAYS:
            delta = delta._replace(unaccounted=list(held))
        audit = {"asked": sorted(differing), "surplus": max(surplus, 0) if holds_all else 0}
        return delta._replace(ids=[*delta.ids, *strays], cursor=delta.cursor | audit)

    async def _held_at_the_top(self, held: Held, entries: Movement) -> dict[str, str]:
        listed, times = {self._our_id(key): key for key in entries.times}, dict[str, str]()
        for contents in list(held.values()):
            async for step in in_steps(list(contents.values()), 2000, lambda _: 0):
                times |= {
                    listed.get(c.id) or decode_id(self._settings.prefix, c.id) or c.id: c.stamp
                    for c in step
                    if c.stamp > entries.floor or c.id in listed
                }
        return times

    async def _movement(self, kind: str, before: Mark) -> Movement:
        move = Movement(before, await self._latest(kind, REMEMBERED_ROWS))
        if move.reached_the_rest or not move.is_ordered:
            return move
        return Movement(before, await self._latest(kind, MAX_LIMIT))

    async def _latest(self, kind: str, limit: int) -> Rows:
        # An old copy from the CDN would look like a restored backup.
        newest_first = [*SYS_ONLY, ("order", "-sys.updatedAt,sys.id"), *uncached()]
        return await self._api.up_to(PATHS[kind], newest_first, limit)

    async def _new_token(self) -> str | None:
        if self._settings.preview:
            return None
        start: Params = [("initial", "true"), ("type", "Deletion"), ("limit", MAX_LIMIT)]
        return (await self._deletions(start))[1]

    async def _deletions(self, params: Params) -> tuple[list[Link], str | None]:
        """What was deleted, and the next token: None if the feed fails or is too far behind."""
        deleted: list[Link] = []
        for _ in range(MAX_SYNC_PAGES):
            try:
                page = (await self._api.get("/sync", params)).json
            except UpstreamError as error:
                if error.vendor_status == 410 or error.may_be_one_type:
                    break
                raise
            # One that cannot be read leaves a count unexplained.
            deleted += (
                Link(kind, id_of(each))
                for each in page["items"]
                if (kind := str(dig(each, "sys", "type")).removeprefix("Deleted")) in PATHS
            )
            if not (url := page.get("nextPageUrl") or page.get("nextSyncUrl")):
                break
            # Only the token is taken, since the vendor's URLs may be http:// or lack a part.
            token = URL(url).query["sync_token"]
            if not page.get("nextPageUrl"):
                return deleted, token
            params = [("sync_token", token)]
        return [], None

    def _our_ids(self, links: list[Link]) -> list[str]:
        return [self._our_id(link.id) for link in links if link.kind == "Entry"]

    def _our_id(self, entry_id: str) -> str:
        return encode_id(self._settings.prefix, entry_id)


async def _by_kind(read: Callable[[str], Awaitable[T]]) -> dict[str, T]:
    """With no `Asset` if their route alone fails."""

    async def attempt(kind: str) -> dict[str, T]:
        try:
            return {kind: await read(kind)}
        except UpstreamError as error:
            if kind == "Asset" and error.may_be_one_type:
                return {}
            raise

    return {k: v for each in await together(map(attempt, PATHS)) for k, v in each.items()}


def _time(row: Json, name: str) -> str:
    return normalise_instant(dig(row, "sys", name)) or ""
