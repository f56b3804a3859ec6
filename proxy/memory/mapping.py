"""One copy of each block for all of a host's workers, through files that they map into memory.

It only ever saves memory: where a file cannot be written or mapped, a worker keeps its own copy.
"""

import ctypes
import mmap
import os
import shutil
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from proxy.core.blocks import Block

# The workers' metrics are on the same disk, which may be a container's 64 MB of /dev/shm.
SPARE_BYTES = 32 * 1024 * 1024

folder: Path | None = None
"""Set in a process that is one of several workers."""


def shared(block: Block) -> Block:
    """An equal block, which the other workers can find."""
    if folder and not (folder / block.name).exists():
        with suppress(OSError):
            if shutil.disk_usage(folder).free > block.size + SPARE_BYTES:
                _write(folder / block.name, block.data)
    return found(block.name) or block


def found(name: str) -> Block | None:
    if folder is None or not name.isalnum():
        return None
    try:
        data = _mapped(folder / name)
    except OSError:
        return None
    # The name goes with the first worker that is done with it. The others keep their pages.
    release = weakref.finalize(data, _release, ctypes.addressof(data), len(data), folder / name)
    release.atexit = False
    block = Block(data)
    return block if block.name == name else None


def _write(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        draft.write_bytes(data)
        # Unlike a rename, this leaves alone a file that another worker has just mapped.
        os.link(draft, path)
    finally:
        draft.unlink()


def _mapped(path: Path) -> "ctypes.Array[ctypes.c_char]":
    """Before Python 3.13, the mmap module would keep a file open for each of hundreds of blocks."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        address = _c_library().mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), 0)
    if address == -1:
        raise OSError("mmap failed")
    return (ctypes.c_char * size).from_address(address)


def _release(address: int, size: int, path: Path) -> None:
    _c_library().munmap(address, size)
    with suppress(OSError):
        path.unlink()


@cache
def _c_library() -> Any:
    library: Any = ctypes.CDLL(None)
    region = [ctypes.c_void_p, ctypes.c_size_t]
    library.mmap.argtypes = [*region, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long]
    library.mmap.restype = ctypes.c_ssize_t
    library.munmap.argtypes = region
    return library
