"""Compile a C file of this package on first use, with the compiler that DOLFINx needs anyway."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
import uuid
from contextlib import suppress
from pathlib import Path

import dolfinx

_FLAGS = ("-O3", "-fno-tree-vectorize", "-shared", "-fPIC")


@functools.cache
def library(source: Path, *flags: str) -> ctypes.CDLL | None:
    """From the form cache. None if it cannot be made there: callers need a way without it."""
    machine = repr((_FLAGS, flags, platform.machine(), platform.libc_ver()))
    name = hashlib.sha1(source.read_bytes() + machine.encode()).hexdigest()
    entry = dolfinx.jit.get_options()["cache_dir"] / "soar" / f"{source.stem}-{name}.so"
    with suppress(OSError, subprocess.CalledProcessError):
        if not entry.exists():
            _build(source, flags, entry)
        return ctypes.CDLL(str(entry))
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
