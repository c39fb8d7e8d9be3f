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
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.runtime.libraries import Library, addresses, library, on_all_ranks

WIDEST = 64  # bytes in a row of a block: one line of the cache
_SOURCE = Path(__file__).with_suffix(".c")


def available(comm: MPI.Comm, like: np.ndarray) -> bool:
    """Whether all ranks have the kernels for such blocks, and those that pack their matrices."""
    kinds = (like.shape[1], like.dtype), (1, like.real.dtype)
    return all(on_all_ranks(comm, _SOURCE, *_flags(*kind)) for kind in kinds)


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


def _packed(table: Rows, side: int) -> Rows:
    rows, dtype = len(table.pointers) - 1, table.values.dtype
    room = len(table.values) + 3 * rows + 1
    packed = Rows(np.empty_like(table.pointers), np.empty(room, np.int32), np.empty(room, dtype))
    kernels_for(np.empty((0, 1), dtype))("pack", rows, side, addresses(*table), addresses(*packed))
    for array in packed[1:]:
        array.resize(packed.pointers[-1] + 1, refcheck=False)
    return packed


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
        tables, self._own = [part.rows() for part in parts], last - first
        away = [np.flatnonzero((t.columns < first) | (t.columns >= last)) for t in tables]
        ghosts = np.unique(np.hstack([t.columns[a] for t, a in zip(tables, away, strict=True)]))
        self.rows, self.length = len(tables[0].pointers) - 1, self._own + len(ghosts)
        self._lookup = Lookup(comm, self._own, ghosts) if comm.size > 1 else None
        self._parts, whole = list[Rows](), np.zeros((2, 2, 3), dtype=np.uintp)
        for table, outside, struct in zip(tables, away, whole, strict=False):
            _, columns, values = table
            columns[outside] = last + np.searchsorted(ghosts, columns[outside])
            columns -= first
            values /= unit
            local = Rows(*map(np.ascontiguousarray, table, (np.int32, np.int32, precision)))
            for index, side in enumerate((-1, 1) if smoothing else (0,)):
                self._parts.append(_packed(local, side))
                struct[index] = addresses(*self._parts[-1])
        lower = np.array([[True], [False]])
        self._spans = {"all": whole, "lower": whole * lower, "upper": whole * ~lower}

    def fetch(self, block: np.ndarray) -> None:
        """Fill the rows of the ghosts."""
        if self._lookup:
            block[self._own : self.length] = self._lookup(block)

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
        """out = scale (plus + A x), row by row, with the ghosts as they are. `scale` is complex."""
        matrix = self._spans[span], np.array(complex(factor))
        kernels_for(x)("sweep", self.rows, backward, *matrix, x, plus, scale, out)
