"""Which of a collection's contents go into a pack together, and writing that pack."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from proxy.core.blocks import Block
from proxy.core.content import Content
from proxy.core.pacing import Steps
from proxy.core.pack import MAX_CONTENTS, Pack, PackWriter, Shape, sample_of, trained_on
from proxy.query.collection import Collection
from proxy.query.indexes.rows import Places
from proxy.query.records import Record

PACK_BYTES = 4 * 1024 * 1024
"""Of JSON. A collection with less stays as it is, since it has little to gain."""
# Once a quarter of what is packed is dead, the packs with over an eighth dead are written again.
WORN_SHARE, WASTEFUL_SHARE = 1 / 4, 1 / 8


def has_a_packful(collection: Collection) -> bool:
    return collection.loose_bytes >= PACK_BYTES or len(collection.loose) >= MAX_CONTENTS


def batches(contents: Iterable[Content]) -> Iterator[list[Content]]:
    """Each fills a pack, but for the last."""
    batch, size = [], 0
    for content in contents:
        batch.append(content)
        size += content.size
        if size >= PACK_BYTES or len(batch) == MAX_CONTENTS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def wasteful(packs: Mapping[Pack, Places]) -> list[Pack]:
    """Those whose contents should move to new packs."""
    whole = {pack: sum(pack.sizes) for pack in packs}
    dead = {pack: sum(map(pack.sizes.__getitem__, gaps(each))) for pack, each in packs.items()}
    if sum(dead.values()) <= WORN_SHARE * sum(whole.values()):
        return []
    return [pack for pack in packs if dead[pack] > WASTEFUL_SHARE * whole[pack]]


def gaps(places: Places) -> list[int]:
    """The positions whose contents have been edited or removed."""
    return [position for position, content in enumerate(places) if content is None]


def dictionary_for(contents: Sequence[Content]) -> bytes:
    sample = sample_of(contents)
    return trained_on([text for each in sample for text in (each.json, Record(each).outline())])


def block_of(contents: Sequence[Content], number: int, dictionary: bytes) -> Steps[Block]:
    writer = PackWriter(number, dictionary)
    for content in contents:
        record = Record(content)
        writer.add(
            content_id=content.id,
            shape=Shape(content.type, content.languages, content.enums, record.read()),
            mentions=content.mentions,
            checksum=content.checksum,
            json=content.json,
            outline=record.outline(),
            stamp=content.stamp,
        )
        yield 2 * content.size
    return writer.block()
