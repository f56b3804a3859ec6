"""Content Island. Its shape is the unified one, so contents pass through as they are."""

import re
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from proxy.core.content import Content, Json, as_list
from proxy.core.query import Names
from proxy.sources import shapes
from proxy.sources.adapter import NEVER, Adapter, Newest
from proxy.sources.batching import by_length, gathered, halving, together
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.content_island.native import ContentIslandApi
from proxy.sources.content_island.settings import ContentIslandSettings
from proxy.sources.lists import ListPage, Place, VendorList
from proxy.sources.order import newest_in_order
from proxy.sources.paging import row_key
from proxy.sources.recent import (
    FIRST_SIZE,
    Listing,
    Recent,
    RowByRow,
    catch_up_with,
)
from proxy.sources.schema import ALL_TYPES, Schema
from proxy.sources.upstream import BodyTooLarge, Params

PAGE_SIZES = (1000, 250, 50, 10, 1)
OVERLAP = 4
URL_ROOM = 7000

_ID = re.compile(r"[0-9a-f]{24}")


class ContentIsland(Adapter[ContentIslandSettings]):
    settings_class = ContentIslandSettings
    native_api = ContentIslandApi
    crawls_together = True

    async def discover(self) -> Schema:
        project = await self._get("/project")
        models = project.get("contentTypes")
        if models is not None:
            models = [
                m for m in models if m.get("type") == "enum" or self.settings.serves(m["name"])
            ]
        enums = [model for model in models or () if model.get("type") == "enum"]
        return Schema(
            list(self.settings.languages or project["languages"] or ["en"]),
            models,
            {"id": project["id"], "name": project["name"]},
            notes={"enums": [enum[key] for enum in enums for key in ("id", "name")]},
            lists_every_field=True,
        )

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        groups = _groups(collections)
        return [VendorList(tuple(names), PAGE_SIZES, overlap=OVERLAP) for names in groups]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        params = [*_of_types(of.collections), ("take", place.size), ("skip", place.skip)]
        rows = await self._rows(params, can_shrink=place.size > 1)
        keys = [row_key(row) for row in rows]
        return ListPage(keys, len(rows) < place.size, await self._contents(schema, rows))

    async def count(self, schema: Schema, of: VendorList) -> int:
        return await self._count(of.collections)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        async def read(ids: Sequence[str]) -> list[Content]:
            rows = await self._rows([("id[in]", ",".join(ids))], can_shrink=len(ids) > 1)
            return await self._contents(schema, rows)

        return await gathered(halving(read, batch) for batch in by_length(vendor_ids, URL_ROOM))

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id))

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        return schema.field_type(collection, field) == "short-text"

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        # Whether a filter with no `language` looks at every language is not documented.
        match = [("contentType", collection), (f"fields.{field}", value)]
        if len(schema.languages) == 1:
            return await self._contents(schema, await self._rows(match))
        rows = await gathered(self._rows([*match, ("language", each)]) for each in schema.languages)
        return await self.fetch(schema, sorted({row["id"] for row in rows}))

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return True

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        return await self._newest(schema, collection, None, count)

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        # Which language's value the vendor sorts by is not documented.
        has_one_language = len(schema.languages) == 1 and not self.settings.languages
        is_date = schema.field_type(collection, field) in ("date", "date-time")
        return has_one_language and is_date and field.isidentifier()

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        return await self._newest(schema, collection, field, count)

    def can_catch_up(self, schema: Schema) -> bool:
        return True

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        """One list and one count cover all the types."""

        async def read(names: list[str], size: int, number: int) -> Recent:
            calls: list[Awaitable[Any]] = [self._latest(names, size, size * (number - 1))]
            if size == FIRST_SIZE:
                calls.append(self._count(names))  # at the same time, since readers wait for both
            rows, *count = await together(calls)
            total = count[0] if count else None
            return Recent(await self._contents(schema, rows), len(rows) < size, total)

        async def read_one(names: list[str], number: int) -> list[Content]:
            return await self._contents(schema, await trial._latest(names, 1, number - 1))

        trial = self.on_trial()
        listings = [
            Listing(
                ",".join(names),
                {name: held[name] for name in names},
                partial(read, names),
                count_of=lambda name: self._count([name]),
                row_by_row=RowByRow(partial(read_one, names), partial(trial._count, names)),
            )
            for names in _groups(held)
        ]
        return await catch_up_with(listings, cursor)

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        rows = [min(FIRST_SIZE, sum(sizes[name] for name in names)) for names in _groups(sizes)]
        return CheckCost(2 * len(rows), whole_rows=sum(rows))

    async def _get(self, path: str, params: Params = (), *, can_shrink: bool = False) -> Any:
        headers = self.settings.headers(self.token)
        return (await self.upstream.get(path, params, headers=headers, can_shrink=can_shrink)).json

    async def _rows(self, params: Params, *, can_shrink: bool = False) -> list[Any]:
        return self.expect_list(await self._get("/contents", params, can_shrink=can_shrink))

    async def _count(self, types: Sequence[str]) -> int:
        return int(await self._get("/contents/size", _of_types(types)))

    async def _latest(
        self, types: Sequence[str], take: int, skip: int = 0, field: str | None = None
    ) -> list[Any]:
        order = f"fields.{field}:desc" if field else "lastUpdate:desc"
        params = [*_of_types(types), ("sort", order), ("take", take), ("skip", skip)]
        return await self._rows(params, can_shrink=take > FIRST_SIZE)

    async def _newest(self, schema: Schema, name: str, field: str | None, count: int) -> Newest:
        try:
            rows = await self._latest([name], count, field=field)
        except BodyTooLarge:
            return Newest([], NEVER)
        contents = await self._contents(schema, rows)
        return newest_in_order(contents, exhausted=len(rows) < count, field=field)

    async def _contents(self, schema: Schema, rows: list[Any]) -> list[Content]:
        enum_keys = set(schema.notes["enums"])
        return await self.convert_each(
            rows,
            lambda row: self._content(schema, row, enum_keys),
            lambda row: (self.our_id(row["id"]), row["contentType"]["name"]),
        )

    def _content(self, schema: Schema, row: Json, enum_keys: set[str]) -> Content:
        row["fields"][:] = [_whole(each, schema) for each in row["fields"] if each is not None]
        if self.settings.serves(type_name := row["contentType"]["name"]):
            schema.report_unknown_fields(type_name, (field["name"] for field in row["fields"]))
        enums = set()
        for field in row["fields"]:
            field["language"] = self.settings.public_language(field["language"])
            if "|" not in field["type"]:
                continue
            # Enum fields share the relations' `a|b` type; only the project tells them apart.
            if enum_keys.intersection(field["type"].split("|")):
                enums.add(field["name"])
            elif self.settings.prefix and field.get("value"):
                ids = [self.our_id(v) if isinstance(v, str) else v for v in as_list(field["value"])]
                field["value"] = ids if isinstance(field["value"], list) else ids[0]
        return Content.of(self.settings.name, row | {"id": self.our_id(row["id"])}, enums=enums)


def _whole(field: Json, schema: Schema) -> Json:
    """Queries need a field's type and language."""
    for key, guess in (
        ("type", shapes.kind_of(field.get("value"))),
        ("language", schema.languages[0]),
    ):
        if not isinstance(field.get(key), str):
            field[key] = guess
    return field


def _groups(collections: Iterable[str]) -> list[list[str]]:
    """Types that one URL can name together. A comma in a name would split it."""
    names = sorted(collections)
    plain = by_length((name for name in names if "," not in name), URL_ROOM)
    return [*plain, *([name] for name in names if "," in name)]


def _of_types(names: Sequence[str]) -> Params:
    if ALL_TYPES in names:
        return []
    return [("contentType" if len(names) == 1 else "contentType[in]", ",".join(names))]
