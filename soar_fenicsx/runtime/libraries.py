"""Compile a C file of this package on first use, with the compiler that DOLFINx needs anyway."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
import uuid
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from soar_fenicsx.parallel import on_root, reduce

_FLAGS = ("-O3", "-shared", "-fPIC")


class Library:
    """Calls functions that take 64-bit integers and pointers, and perhaps return an integer."""

    def __init__(self, path: Path) -> None:
        self._functions = ctypes.CDLL(str(path))

    def __call__(self, name: str, *arguments: np.ndarray | int | None) -> int:
        function = getattr(self._functions, name)
        function.restype = ctypes.c_int64
        words = (a.ctypes.data if isinstance(a, np.ndarray) else a or 0 for a in arguments)
        return function(*map(ctypes.c_int64, words))


def addresses(*arrays: np.ndarray) -> np.ndarray:
    """A C struct of pointers. The caller keeps the arrays alive."""
    return np.array([array.ctypes.data for array in arrays], dtype=np.uintp)


def on_all_ranks(comm: MPI.Comm, source: Path, *flags: str) -> Library | None:
    """None if any rank lacks it. Rank 0 compiles first, for all that share its disk."""
    if reduce(comm, (source, flags) not in _tried):
        on_root(comm, lambda: library(source, *flags) is None)
    found = library(source, *flags)
    return None if reduce(comm, found is None) else found


_tried: dict[tuple[Path, tuple[str, ...]], Library | None] = {}


def library(source: Path, *flags: str) -> Library | None:
    """From the form cache. None if it cannot be made there: callers need a way without it."""
    if (source, flags) not in _tried:
        _tried[source, flags] = _load(source, flags)
    return _tried[source, flags]


def _load(source: Path, flags: tuple[str, ...]) -> Library | None:
    machine = repr((_FLAGS, flags, platform.machine(), platform.libc_ver()))
    name = hashlib.sha1(source.read_bytes() + machine.encode()).hexdigest()
    entry = dolfinx.jit.get_options()["cache_dir"] / "soar" / f"{source.stem}-{name}.so"
    with suppress(OSError, subprocess.CalledProcessError):
        if not entry.exists():
            _build(source, flags, entry)
        return Library(entry)
    return None


def _build(source: Path, flags: tuple[str, ...], entry: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    entry.parent.mkdir(parents=True, exist_ok=True)
    draft = entry.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        command = [*compiler, *_FLAGS, *flags, str(source), "-o", str(draft)]
        subprocess.run(command, check=True, capture_output=True)
        draft.replace(entry)
    finally:
        draft.unlink(missing_ok=True)
