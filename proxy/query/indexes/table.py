"""A collection's records by row, kept in step with its edits, and snapshots of them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import count
from typing import NamedTuple, TypeVar, cast

from pyroaring import BitMap

from proxy.core.content import Content
from proxy.core.layout import Layout
from proxy.core.pacing import Effort, pause_to_grow
from proxy.core.pack import Pack
from proxy.core.query import ALL, Names
from proxy.query.indexes.base import ROW_COST, Index, Work
from proxy.query.indexes.cache import IndexCache
from proxy.query.indexes.rows import Places, Rows, by_pack
from proxy.query.indexes.stored_words import WordStore
from proxy.query.records import Record

IndexT = TypeVar("IndexT", bound=Index)

SPARE_DEAD_BYTES = 256 * 1024

_snapshot_numbers = count(1)


class Table:
    def __init__(
        self, contents: Mapping[str, Content], words: WordStore | None, read: Iterable[Record] = ()
    ) -> None:
        self.records = Rows()
        self.indexes = IndexCache(self.records, words)
        self.unread: dict[str, Content | None] = {}
        """The ids whose rows may be out of date, with what they held. The last is read first."""
        self.fields: set[tuple[str, str]] = set()
        """The name and type of every field that it has held."""
        self._last_layout: Layout | None = None
        self._contents, self._words = contents, words
        self._inherited = {record.content: record for record in read}
        self._row_of: dict[str, int] = {}
        """For the rows after those of the packs."""
        self._live = BitMap()
        self._shared_live: BitMap | None = None
        """A copy for snapshots, until the next edit."""
        self._by_languages: dict[tuple[str, ...], BitMap] = defaultdict(BitMap)
        self._bytes = self._dead_bytes = 0
        self._laying_out: Work | None = None
        self._is_laid_out = False

    @property
    def is_worn(self) -> bool:
        """Whether the dead rows hold enough memory to be worth building the indexes again."""
        moved = sum([pack.moved_bytes for pack in self.records.packs])
        return self._dead_bytes + moved > self._bytes // 4 + SPARE_DEAD_BYTES

    def renewed(self) -> "Table":
        table = Table(self._contents, self._words, self.records.kept_records())
        table.indexes.warmed = self.indexes.warmed
        return table

    async def snapshot(self) -> "Snapshot":
        effort = Effort()
        if not self._is_laid_out:
            self._laying_out = self._laying_out or self._lay_out()
            for cost in self._laying_out:
                if effort.spend(cost):
                    await pause_to_grow()
        while self.unread:
            if effort.spend(self._read(*self.unread.popitem())):
                await pause_to_grow()
            if not self.unread:
                self.unread, self._inherited = {}, {}  # an emptied dict keeps its table
        if self._shared_live is None:
            self._shared_live, self.indexes.content_bytes = self._live.copy(), self._bytes
        return Snapshot(self, self._shared_live, len(self.records), next(_snapshot_numbers))

    def listed(self, rows: BitMap, languages: Names) -> BitMap:
        if languages == ALL:
            return rows
        groups = self._by_languages.items()
        return rows.difference(*[each for held, each in groups if not is_listed(held, languages)])

    def effective(self, languages: Names) -> Names:
        """One spelling for all language filters that keep the same fields, to share indexes."""
        if languages == ALL:
            return ALL
        known = {language for held in self._by_languages for language in held}
        kept = frozenset(filter(languages.keeps, known))
        return ALL if kept == known else Names(kept)

    def _lay_out(self) -> Work:
        """Packed contents take their rows without being parsed."""
        packs, loose = yield from by_pack(self._contents.values())
        for pack, places in packs.items():
            self._add_pack(pack, places)
            yield len(pack) * ROW_COST // 4
        self.unread.update(dict.fromkeys([content.id for content in reversed(loose)]))
        self._is_laid_out = True

    def _add_pack(self, pack: Pack, places: Places) -> None:
        rows_by_languages = defaultdict(list)
        for row, (content, size) in enumerate(
            zip(places, pack.sizes, strict=True), len(self.records)
        ):
            if content is not None:
                rows_by_languages[content.languages].append(row)
                self._bytes += size
        for languages, rows in rows_by_languages.items():
            self._by_languages[languages].update(rows)
            self._live.update(rows)
        for shape in pack.shapes:
            self._note_fields(shape.layout)
        # What had left it before is no reason to lay the table out again.
        self._dead_bytes -= pack.moved_bytes
        self.records.add_pack(pack, places)

    def _read(self, content_id: str, old: Content | None) -> int:
        """Bring one id up to date, and return the effort."""
        self._shared_live = None
        row = self._row_of.pop(content_id, None)
        if row is None and old:
            row = self.records.packed_row(old)
        if row is not None:
            self._live.remove(row)
            size = self.records.content(row).size
            self._bytes, self._dead_bytes = self._bytes - size, self._dead_bytes + size
        if (content := self._contents.get(content_id)) is None:
            return ROW_COST
        record = self._inherited.get(content) or Record(content)
        self._note_fields(record.read())
        row = self._row_of[content_id] = len(self.records)
        self.records.add(record)
        self._live.add(row)
        self._by_languages[content.languages].add(row)
        self._bytes += content.size
        return content.size

    def _note_fields(self, layout: Layout) -> None:
        if layout is not self._last_layout:
            self._last_layout = layout
            self.fields.update([field[:2] for field in layout.fields])


class Snapshot(NamedTuple):
    """One state of a collection, for one query."""

    table: Table
    live: BitMap
    rows: int
    number: int

    async def indexed(self, kind: Callable[..., IndexT], *shape: Hashable) -> IndexT:
        return cast(IndexT, await self.table.indexes.index(self.number, self.rows, kind, *shape))


def is_listed(held: tuple[str, ...], languages: Names) -> bool:
    """A content that has fields, but none in a kept language, is left out of lists."""
    return not held or any(map(languages.keeps, held))
