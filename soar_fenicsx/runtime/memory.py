"""Refuse what cannot fit in memory."""

from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil

from soar_fenicsx.errors import InputError


def require_memory(needed: float, what: str, comm: MPI.Comm, advice: str) -> None:
    if needed > (free := available_memory(comm)):
        raise InputError(
            f"{what} needs about {_gigabytes(needed)} of memory, but {_gigabytes(free)} "
            f"are available. {advice}"
        )


def _gigabytes(size: float) -> str:
    return f"{float(f'{size / 1e9:.3g}'):,g} GB"


def available_memory(comm: MPI.Comm) -> float:
    """The bytes that all ranks together can still take, if each takes as much as the others."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(psutil.virtual_memory().available, _group_headroom()) / machine.size
    machine.Free()
    return comm.size * comm.allreduce(share, MPI.MIN)


def _group_headroom() -> float:
    """What the limits of a container or a scheduler (control groups, version 2) leave."""
    headroom, root = float("inf"), Path("/sys/fs/cgroup")
    with suppress(OSError):
        own = root / Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip()
        for group in (own, *own.parents):
            with suppress(OSError, ValueError, IndexError):
                used = int((group / "memory.stat").read_text().split("anon ")[1].split()[0])
                headroom = min(headroom, int((group / "memory.max").read_text()) - used)
    return headroom
