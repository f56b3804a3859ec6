"""One object for equal tuples that thousands of cached things would each hold."""

from functools import lru_cache
from typing import TypeVar

T = TypeVar("T")


@lru_cache(maxsize=1024)
def shared(value: T) -> T:
    return value
