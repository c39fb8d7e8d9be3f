"""How the command's own process manages memory. A program that imports us keeps its settings."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for them
_MEGABYTE = 2**20


def spare_the_allocators() -> None:
    """Reuse freed blocks in place of fresh pages, and look for cycles less often."""
    gc.set_threshold(100_000)
    if platform.libc_ver()[0] == "glibc":
        tune = ctypes.CDLL(None).mallopt
        tune(_MMAP_THRESHOLD, 32 * _MEGABYTE)
        tune(_TRIM_THRESHOLD, 128 * _MEGABYTE)
