"""Work that one rank does, or that may fail on some only, without leaving the rest waiting."""

import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soar_fenicsx.errors import InputError

_NAP = 0.002  # seconds
_lasting: list[MPI.Comm] = [MPI.COMM_SELF, MPI.COMM_WORLD]


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """The same ranks, in a communicator that outlives any mesh. Collective."""
    for known in _lasting:
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if failure is not None and comm.rank == first else shared


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0; every rank gets its result or its exception."""
    return comm.bcast(only_root(comm, work))


def only_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Likewise, but the result stays on rank 0."""
    with unhurried(comm):
        return work() if comm.rank == 0 else None


@contextmanager
def unhurried(comm: MPI.Comm) -> Iterator[None]:
    """As `together`, but ranks that wait leave their cores to others, such as a renderer."""
    with together(comm):
        try:
            yield
        finally:
            request, start = comm.Ibarrier(), time.monotonic()
            while not request.Test():
                if time.monotonic() - start > _NAP:
                    time.sleep(_NAP)


def reduce(comm: MPI.Comm, local: ArrayLike, op: MPI.Op = MPI.SUM) -> NDArray[np.float64]:
    """Combine equal-shaped arrays of all ranks, entry by entry."""
    combined = np.array(local, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, combined, op)
    return combined


def require_agreement(comm: MPI.Comm, name: str, value: object) -> None:
    """Refuse an array, or anything with a repr, that is not the same on all ranks."""
    if comm.size == 1:
        return
    content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    if len(set(comm.allgather(zlib.crc32(content)))) > 1:
        raise InputError(
            f"{name} must be the same on all ranks. Give each rank all of it (`comm.allgather` "
            "joins their parts), and seed any random numbers."
        )
