"""Finding a block by its name: in this process, at another worker, or in Redis."""

from collections.abc import Iterable, Sequence
from weakref import WeakSet, WeakValueDictionary

from proxy import clock, headroom
from proxy.core.blocks import Block
from proxy.core.pack import Pack
from proxy.memory import mapping
from proxy.redis.values import StoredValues
from proxy.store.entries import Kind
from proxy.sync.room import Take

# Time enough for a process that has just read the list that named them.
RETIRED_SECONDS = 60


class Blocks:
    def __init__(self, store: StoredValues, lifetime: float) -> None:
        self.last_pack_number = 0
        self._store = store
        self._lifetime = lifetime
        self._packs: WeakValueDictionary[str, Pack] = WeakValueDictionary()
        self._sound: WeakSet[Block] = WeakSet()
        """Those that this process has read from Redis or written there. Others may be damaged."""

    def pack_of(self, block: Block) -> Pack:
        """For a block that was just made."""
        return self._opened(mapping.shared(block))

    async def pack(self, name: str, take: Take) -> Pack | None:
        """`take` is told of the memory that it needs."""
        if (pack := self._packs.get(name)) is None and (block := await self.recall(name)):
            take(block.size)
            pack = self._opened(block)
            headroom.require_for_json(max(pack.sizes))
        return pack

    async def recall(self, name: str) -> Block | None:
        if block := mapping.found(name):
            return block
        for data in [each.value async for _, each in self._store.read(Kind.BLOCK, [name])]:
            if (block := Block(data)).name == name:
                self._sound.add(block := mapping.shared(block))
                return block
        return None

    async def save(self, blocks: Sequence[Block]) -> bool:
        """Only those that Redis lacks are sent. False if it did not take them all."""
        names = [block.name for block in blocks if block in self._sound]
        held = await self._store.expire_in(self._lifetime, Kind.BLOCK, names)
        missing = ((each.name, bytes(each.data)) for each in blocks if each.name not in held)
        is_taken = await self._store.write(Kind.BLOCK, missing, 0, clock.now(), self._lifetime)
        self._sound.update(blocks if is_taken else ())
        return is_taken

    async def retire(self, names: Iterable[str]) -> None:
        await self._store.expire_in(RETIRED_SECONDS, Kind.BLOCK, list(names))

    def _opened(self, block: Block) -> Pack:
        if (pack := self._packs.get(block.name)) is None:
            pack = self._packs[block.name] = Pack(block)
        self.last_pack_number = max(self.last_pack_number, pack.number)
        return pack
