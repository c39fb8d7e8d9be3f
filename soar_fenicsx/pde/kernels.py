"""Distributed matrices and blocks as kernels.c takes them.

A block is a C-ordered array, real or complex, in double or single precision. Rows for ghosts follow
this rank's own.
"""

import functools
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from soar_fenicsx.formats.meshes.exchange import Lookup
from soar_fenicsx.pde import slices
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.runtime.libraries import Library, addresses, library, on_all_ranks

WIDEST = 64  # bytes in a row of a block: one line of the cache
_SOURCE = Path(__file__).with_suffix(".c")


def available(comm: MPI.Comm, like: np.ndarray) -> bool:
    """Whether all ranks have the kernels for such blocks, and can pack matrices for them."""
    flags = _flags(like.shape[1], like.dtype)
    return slices.available(comm) and bool(on_all_ranks(comm, _SOURCE, *flags))


@functools.cache
def _flags(columns: int, dtype: np.dtype) -> tuple[str, ...]:
    single = ["-DSINGLE"] * (dtype.char in "fF")
    return "-fno-tree-vectorize", f"-DWIDTH={columns * (1 + (dtype.kind == 'c'))}", *single


def kernels_for(like: np.ndarray) -> Library:
    found = library(_SOURCE, *_flags(like.shape[1], like.dtype))
    assert found, "Ask first whether they are available."
    return found


def zeros(rows: int, like: np.ndarray) -> np.ndarray:
    """A block whose rows do not straddle lines of the cache."""
    size = rows * like.shape[1] * like.itemsize
    room = np.zeros(size + WIDEST, dtype=np.uint8)
    return room[-room.ctypes.data % WIDEST :][:size].view(like.dtype).reshape(rows, like.shape[1])


class Sweeper:
    """A matrix S, or S + factor · B with a factor that each sweep may choose.

    Args:
        smoothing: Keep the negative of the entries off the diagonal, in a "lower" part and an
            "upper" one with the ghosts.
        precision: That of the blocks that it acts on.
        unit: Divides all entries.

    Attributes:
        length: The rows of such a block, with the ghosts.
    """

    def __init__(
        self,
        parts: Sequence[Sparse],
        *,
        smoothing: bool = False,
        precision: type = np.float64,
        unit: float = 1.0,
    ) -> None:
        comm, (first, last) = parts[0].comm, parts[0].petsc.getOwnershipRangeColumn()
        tables, ghosts = _numbered_locally([part.rows() for part in parts], first, last)
        self._own, self._precision = last - first, precision
        self.rows, self.length = len(tables[0].pointers) - 1, self._own + len(ghosts)
        self._lookup = Lookup(comm, self._own, ghosts) if comm.size > 1 else None
        sliced = slices.Slices(tables, self.length, apart=smoothing)
        self._order, self._parts = sliced.order, list[Rows]()
        whole = np.zeros((2, 2, 3), dtype=np.uintp)
        for table, struct in zip(tables, whole, strict=False):
            table.values[:] /= unit
            for index, side in enumerate((-1, 1) if smoothing else (0,)):
                self._parts.append(sliced.packed(table, side, precision))
                struct[index] = addresses(*self._parts[-1])
        lower = np.array([[True], [False]])
        self._spans = {"all": whole, "lower": whole * lower, "upper": whole * ~lower}

    def scale(self, factors: np.ndarray) -> np.ndarray:
        """What `sweep` takes for a real or complex factor on each row."""
        return slices.by_slice(factors, self._order, self._precision)

    def fetch(self, block: np.ndarray) -> None:
        """Fill the rows of the ghosts."""
        if self._lookup:
            self._lookup.fill(block, block[self._own : self.length])

    def sweep(
        self,
        x: np.ndarray,
        out: np.ndarray,
        plus: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        span: str = "all",
        *,
        factor: complex = 1j,
        backward: bool = False,
    ) -> None:
        """out = scale (plus + A x), slice by slice, with the ghosts as they are."""
        matrix = len(self._order), self._order, self._spans[span], np.array(complex(factor))
        kernels_for(x)("sweep", backward, *matrix, x, plus, scale, out)


def _numbered_locally(tables: list[Rows], first: int, last: int) -> tuple[list[Rows], np.ndarray]:
    """With the columns from `first` to `last` in front; and the others, which are the ghosts."""
    away = [np.flatnonzero((t.columns < first) | (t.columns >= last)) for t in tables]
    ghosts = np.unique(np.hstack([t.columns[a] for t, a in zip(tables, away, strict=True)]))
    for (_, columns, _), outside in zip(tables, away, strict=True):
        columns[outside] = last + np.searchsorted(ghosts, columns[outside])
        columns -= first
    kinds = np.int32, np.int32, np.float64
    return [Rows(*map(np.ascontiguousarray, table, kinds)) for table in tables], ghosts
