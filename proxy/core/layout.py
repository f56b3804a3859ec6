"""Which fields a content has, without their values."""

from functools import lru_cache

from proxy.core.sharing import shared


class Layout:
    """The name, type and language of each field. Contents with the same ones share a Layout."""

    __slots__ = ("fields",)

    def __init__(self, fields: tuple[tuple[str, str, str], ...]) -> None:
        self.fields = tuple(map(shared, fields))


layout_of = lru_cache(maxsize=1024)(Layout)
