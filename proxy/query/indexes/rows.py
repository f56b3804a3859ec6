"""A collection's contents by row number. An edit takes a new row, and leaves the old one dead."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from proxy.core.content import Content
from proxy.core.pacing import Steps
from proxy.core.pack import Pack
from proxy.query.records import Record

_GROUPING_COST = 20
_A_STEP = 4096

Places = list[Content | None]
"""A collection's contents by their position in one pack."""


class Rows:
    """The first rows are the positions of `packs`, so an index of those serves every process."""

    def __init__(self) -> None:
        self.packs: list[Pack] = []
        self._first_rows: dict[Pack | None, int] = {}
        self._held: list[Record | Content | None] = []

    def __len__(self) -> int:
        return len(self._held)

    def __getitem__(self, row: int) -> Record:
        """For a packed content it is made anew, since to keep it would double the memory."""
        held = self._held[row]
        assert held is not None
        return held if isinstance(held, Record) else Record(held)

    def content(self, row: int) -> Content:
        held = self._held[row]
        assert held is not None
        return held.content if isinstance(held, Record) else held

    def packed_row(self, content: Content) -> int | None:
        """For one that has since moved to another pack, this takes a millisecond."""
        if content.pack in self._first_rows:
            row = self._first_rows[content.pack] + content.position
            if self._held[row] is content:
                return row
        with suppress(ValueError):
            return self._held.index(content, 0, sum(map(len, self.packs)))
        return None

    def between(self, start: int, stop: int) -> Iterator[tuple[int, Record]]:
        """Without the positions whose contents were gone from the start."""
        for row in range(start, stop):
            if (held := self._held[row]) is not None:
                yield row, held if isinstance(held, Record) else Record(held)

    def kept_records(self) -> Iterator[Record]:
        return (each for each in self._held if isinstance(each, Record))

    def add_pack(self, pack: Pack, places: Places) -> None:
        self.packs.append(pack)
        self._first_rows[pack] = len(self._held)
        self._held += places

    def add(self, record: Record) -> None:
        self._held.append(record if record.content.pack is None else record.content)


def by_pack(contents: Iterable[Content]) -> Steps[tuple[dict[Pack, Places], list[Content]]]:
    """The packed contents, oldest pack first, and the loose ones."""
    packs: dict[Pack, Places] = {}
    loose, everything = [], list(contents)
    for start in range(0, len(everything), _A_STEP):
        for content in everything[start : start + _A_STEP]:
            if (pack := content.pack) is None:
                loose.append(content)
                continue
            if pack not in packs:
                packs[pack] = [None] * len(pack)
            packs[pack][content.position] = content
        yield _GROUPING_COST * min(_A_STEP, len(everything) - start)
    return dict(sorted(packs.items(), key=lambda each: (each[0].number, each[0].name))), loose
