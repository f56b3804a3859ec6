"""What the table asks of every index."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from proxy.core.pack import Pack
from proxy.query.indexes.stored_words import WordStore
from proxy.query.records import Record

Work = Iterator[int]
"""A job that goes on as it is iterated. It yields the cost of each part, for `pacing.Effort`."""

ROW_COST = 200
"""The effort of handling one value, beside that of parsing it."""


class Index(ABC):
    @property
    @abstractmethod
    def weight(self) -> int:
        """Roughly the bytes that it holds."""

    @abstractmethod
    def add(self, row: int, record: Record) -> Work | None:
        """Rows come in rising order. Lookups need not find one until `settle` has ended.

        An index that reads long texts gives back the work, to be done before the next row.
        """

    async def head_start(self, packs: Sequence[Pack], store: WordStore) -> int:
        """Take what is stored for the first rows, and give their number."""
        return 0

    def settle(self) -> Work:
        return iter(())
