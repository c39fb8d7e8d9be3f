"""How the command's own process manages memory. A program that imports us keeps its settings."""

import atexit
import ctypes
import gc
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
_MEGABYTE = 2**20


def spare_the_allocators() -> None:
    """Reuse freed blocks in place of fresh pages, and look for cycles less often."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Else Python walks through all objects several times as it ends.
    if platform.libc_ver()[0] == "glibc":
        tune = ctypes.CDLL(None).mallopt
        tune(_MMAP_THRESHOLD, 32 * _MEGABYTE)
        tune(_TRIM_THRESHOLD, 128 * _MEGABYTE)


@contextmanager
def importing() -> Iterator[None]:
    """Modules make many objects that last, so a search for cycles would find nothing."""
    known = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > known:
            gc.freeze()
        gc.enable()
