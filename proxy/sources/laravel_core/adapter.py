"""Core (core-software.co.uk), a Laravel paginator API with no schema, filters or languages.

A list row holds only some of a record's fields. Types in `detail` are served as full records, at
a call each; the others as list rows, even when they are looked up by id.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from proxy.core.content import Content, Json
from proxy.core.dates import normalise_instant, parse_instant
from proxy.core.errors import UpstreamError
from proxy.core.query import Bookkeeping
from proxy.sources import shapes
from proxy.sources.adapter import UNEXPECTED_SHAPE, Adapter
from proxy.sources.batching import MAX_CONCURRENT_CALLS, gathered, together
from proxy.sources.laravel_core.list_rows import ListRows, Rows
from proxy.sources.laravel_core.native import CoreApi
from proxy.sources.laravel_core.settings import CoreSettings
from proxy.sources.lists import LeftOut, ListPage, Place, VendorList
from proxy.sources.paging import row_key
from proxy.sources.schema import Schema
from proxy.sources.upstream import ATTEMPTS, Params, Reply, path_segment

# Core picks the size of a page, and this is its default.
PAGE_SIZE = 100

_ID = re.compile(r"[^:]+:(0|[1-9][0-9]{0,18})")
_NOT_FIELDS = {"id", "deleted_at", "is_current_owner", "is_current_author", "is_current_group"}


class Core(Adapter[CoreSettings]):
    settings_class = CoreSettings
    native_api = CoreApi
    batches_ids = False
    bookkeeping = Bookkeeping(paths=("author.*", "group.*", "owner.*"), custom_fields=("*",))

    async def discover(self) -> Schema:
        found = await together(map(self._sample, self.settings.types))
        errors = [each for each in found if isinstance(each, UpstreamError)]
        if len(errors) == len(found):
            raise errors[0].again()
        # A type with no sample is kept, so that reading it fails for as long as its list does.
        samples = {
            name: each if isinstance(each, dict) else {}
            for name, each in zip(self.settings.types, found, strict=True)
        }
        return Schema(
            list(self.settings.languages or ["en"]),
            [self._describe(name, sample) for name, sample in samples.items()],
            # Earlier releases on the same Redis read these.
            notes={name: list(sample) for name, sample in samples.items()},
        )

    def lists(self, schema: Schema, collections: Sequence[str], *, bare: bool) -> list[VendorList]:
        return [VendorList((name,), [PAGE_SIZE]) for name in collections]

    async def list_page(self, schema: Schema, of: VendorList, place: Place) -> ListPage:
        [name] = of.collections
        rows, total, is_last = await self._page(name, place.number)
        keys = list(map(row_key, rows))
        columns = {key for row in rows if isinstance(row, dict) for key in row}
        schema.report_unknown_fields(name, columns - _NOT_FIELDS)
        if name in self.settings.detail:
            # A row with no id goes on, to be counted as malformed.
            nameless = [row for row in rows if not _has_id(row)]
            rows = await self._records(name, _live_ids(rows), place.number) + nameless
        contents = await self._contents(schema, name, rows)
        return ListPage(keys, is_last, contents, total=total, total_is_exact=False)

    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        ids: dict[str, list[int]] = {}
        for each in vendor_ids:
            ids.setdefault(self.type_of(each), []).append(int(each.partition(":")[2]))

        async def of_type(name: str) -> list[Content]:
            if name in self.settings.detail:
                rows = await gathered(self._record(name, each) for each in ids[name])
            else:
                listed = ListRows(partial(self._page, name), partial(self._exists, name))
                rows = await listed.with_ids(ids[name])
            return await self._contents(schema, name, rows)

        return await gathered(map(of_type, ids))

    def accepts(self, vendor_id: str) -> bool:
        return bool(_ID.fullmatch(vendor_id)) and self.type_of(vendor_id) in self.settings.types

    def type_of(self, vendor_id: str) -> str:
        return vendor_id.partition(":")[0]

    async def _get(self, path: str, params: Params = (), tolerate: Sequence[int] = ()) -> Reply:
        headers = {"Authorization": f"Bearer {self.token}"}
        return await self.upstream.get(path, params, headers=headers, tolerate=tolerate)

    async def _sample(self, type_name: str) -> Json | UpstreamError:
        """A value of each column, or a failure that may be this type's alone."""
        try:
            rows = (await self._page(type_name, 1)).rows
        except UpstreamError as error:
            if error.may_be_one_row or error.vendor_status in (400, 403, 404):
                return error.detached()
            raise
        except UNEXPECTED_SHAPE:
            return self.failure("answered with something other than a list")
        return {key: value for row in rows if isinstance(row, dict) for key, value in row.items()}

    async def _page(self, type_name: str, number: int) -> Rows:
        body = (await self._get(f"/{path_segment(type_name)}", [("page", number)])).json
        data = body["data"]
        # PHP writes a list with gaps in it as an object.
        rows = self.expect_list(list(data.values()) if isinstance(data, dict) else data)
        # The totals can be wrong, so a full page is never taken for the last.
        promised_more = body.get("next_page_url") or number < (body.get("last_page") or 0)
        is_full = len(rows) >= int(body["per_page"])
        if int(body.get("current_page", number)) != number:
            raise self.failure("ignores the page number")
        return Rows(rows, body.get("total"), not (promised_more or is_full))

    async def _record(self, type_name: str, record_id: object) -> list[Json]:
        path = f"/{path_segment(type_name)}/{path_segment(str(record_id))}"
        reply = await self._get(path, tolerate=(404,))
        if reply.status == 404 and reply.json is None:
            await self._page(type_name, 1)  # raises if it was a gateway's 404
        return [reply.json["payload"]["data"]] if reply.status == 200 else []

    async def _records(self, type_name: str, ids: list[object], page: int) -> list[Json]:
        """Those of one page. One that keeps failing while another answers is left out."""
        found: dict[object, list[Json]] = {}
        failed: dict[object, UpstreamError] = {}
        trial = self.on_trial()

        async def read(record_id: object) -> None:
            try:
                found[record_id] = await trial._record(type_name, record_id)
                failed.pop(record_id, None)
            except UNEXPECTED_SHAPE:
                failed[record_id] = self.failure("answered with something other than a record")
            except UpstreamError as error:
                if not (error.may_be_one_row or error.vendor_status == 403):
                    found[record_id] = await self._record(type_name, record_id)
                    failed.pop(record_id, None)
                    return
                failed[record_id] = error.detached()
                if error.vendor_status != 403 and not found and len(failed) >= MAX_CONCURRENT_CALLS:
                    raise

        await together(map(read, ids))
        if failed:
            answered = [key for key, rows in found.items() if rows]
            if not answered and page > 1:
                answered = _live_ids((await self._page(type_name, 1)).rows)
            # This raises in an outage, and if no record at all can be read.
            await self._record(type_name, [*answered, *failed][0])
            for _ in range(ATTEMPTS - 1):
                await together(map(read, list(failed)))
        if page == 1 and ids and not failed and not any(found.values()):
            raise self.failure("lists records that it does not give")
        for key, error in failed.items():
            is_forbidden = error.vendor_status == 403
            reason = "it is forbidden" if is_forbidden else "the CMS fails when asked for it"
            self.left_out.append(LeftOut(self.our_id(f"{type_name}:{key}"), type_name, reason))
        return [row for key in ids for row in found.get(key, ())]

    async def _exists(self, type_name: str, record_id: int) -> bool:
        return any(not each.get("deleted_at") for each in await self._record(type_name, record_id))

    async def _contents(self, schema: Schema, type_name: str, rows: list[Any]) -> list[Content]:
        languages = [self.settings.public_language(code) for code in schema.languages]

        def identify(row: Json) -> tuple[str, str]:
            if not _has_id(row):
                raise TypeError("a row needs an id")
            return self.our_id(f"{type_name}:{row['id']}"), type_name

        def content(row: Json) -> Content | None:
            if row.get("deleted_at"):
                return None
            document = shapes.document(
                identify(row)[0],
                str(row.get("name") or row.get("title") or f"{type_name} {row['id']}"),
                type_id=type_name,
                type_name=type_name,
                last_update=normalise_instant(row.get("updated_at")),
                fields=[
                    f for language in languages for f in self._fields(type_name, row, language)
                ],
            )
            return Content.of(self.settings.name, document)

        return await self.convert_each(rows, content, identify)

    def _fields(self, type_name: str, row: Json, language: str) -> Iterator[Json]:
        for name in sorted(row.keys() - _NOT_FIELDS):
            value, kind = shapes.fitted(row[name], self._kind(type_name, name, row[name]))
            if target := self.settings.relations.get(f"{type_name}.{name}"):
                value, kind = shapes.converted(value, kind, partial(self._link, target))
            if value is not shapes.NOTHING:
                yield shapes.field(name, value, kind, language)

    def _link(self, target: str, link: Any) -> Any:
        key = link.get("id") if isinstance(link, dict) else link
        if link in ("", {}):
            return shapes.NOTHING
        return self.our_id(f"{target}:{key}") if _ID.fullmatch(f"_:{key}") else None

    def _kind(self, type_name: str, name: str, value: Any) -> str:
        if target := self.settings.relations.get(f"{type_name}.{name}"):
            return shapes.relation_type(target)
        return "date-time" if parse_instant(value) else shapes.kind_of(value)

    def _describe(self, type_name: str, sample: Json) -> Json:
        fields = [
            shapes.model_field(
                name, self._kind(type_name, name, value), is_array=isinstance(value, list)
            )
            for name, value in sample.items()
            if name not in _NOT_FIELDS
        ]
        return shapes.model(type_name, type_name, fields)


def _live_ids(rows: list[Any]) -> list[object]:
    return [row["id"] for row in rows if _has_id(row) and not row.get("deleted_at")]


def _has_id(row: Any) -> bool:
    return isinstance(row, dict) and isinstance(row.get("id"), str | int)
