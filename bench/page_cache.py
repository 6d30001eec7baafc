"""Counts and evicts the pages of files in Linux's page cache."""

import ctypes
import mmap
import os
import time
from pathlib import Path

LIBC = ctypes.CDLL(None, use_errno=True)
EVICTION_TRIES = 20


def resident_pages(path: Path) -> int:
    size = path.stat().st_size
    if size == 0:
        return 0
    flags = ctypes.create_string_buffer(-(-size // mmap.PAGESIZE))
    # ctypes gives the address of a writable mapping only. Nothing is read or written through it.
    with path.open("rb") as file, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY) as mapping:
        address = ctypes.addressof(ctypes.c_char.from_buffer(mapping))
        if LIBC.mincore(ctypes.c_void_p(address), ctypes.c_size_t(size), flags) != 0:
            raise OSError(ctypes.get_errno(), "mincore failed", str(path))
    return sum(flag & 1 for flag in flags.raw)


def evict(path: Path) -> None:
    with path.open("rb") as file:
        # Pages that are dirty, or still being read ahead, would stay.
        os.fsync(file.fileno())
        for _ in range(EVICTION_TRIES):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            if resident_pages(path) == 0:
                return
            time.sleep(0.05)
    raise RuntimeError(f"{path} stays in the page cache: it is in use, or on a file system in memory")
