"""Distributed matrices and blocks as kernels.c takes them.

A block is a C-ordered array, real or complex. Rows for ghosts follow this rank's own.
"""

import ctypes
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from soar_fenicsx.formats.meshes.exchange import Lookup
from soar_fenicsx.parallel import on_root, reduce
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.runtime.libraries import library

WIDEST = 64  # bytes in a row of a block: one line of the cache
_SOURCE = Path(__file__).with_suffix(".c")


def available(comm: MPI.Comm, row_bytes: int = 8) -> bool:
    """Whether the kernels for such blocks are there. Rank 0 compiles first, for all on its disk."""
    on_root(comm, lambda: _library(row_bytes) is None)
    return not reduce(comm, _library(row_bytes) is None)


def _library(row_bytes: int) -> ctypes.CDLL | None:
    return library(_SOURCE, f"-DWIDTH={row_bytes // 8}")


def _call(name: str, like: np.ndarray, rows: int, *arguments: np.ndarray | int | None) -> None:
    given = [ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments]
    getattr(_library(like.shape[1] * like.itemsize), name)(ctypes.c_int64(rows), *given)


def zeros(rows: int, like: np.ndarray) -> np.ndarray:
    """A block whose rows do not straddle lines of the cache."""
    size = rows * like.shape[1] * like.itemsize
    room = np.zeros(size + WIDEST, dtype=np.uint8)
    return room[-room.ctypes.data % WIDEST :][:size].view(like.dtype).reshape(rows, like.shape[1])


def products(a: np.ndarray, b: np.ndarray, rows: int) -> np.ndarray:
    """This rank's part of Σ a b, and of the real part of Σ a b̄, for each column."""
    straight, turned = sums = np.empty((2, a.shape[1]), a.dtype)
    _call("products", a, rows, a, b, sums)
    if not np.iscomplexobj(a):
        return np.array([straight, straight])
    bilinear = straight.real - straight.imag + 1j * (turned.imag - turned.real)
    return np.array([bilinear, straight.real + straight.imag])


def add(a: np.ndarray, factors: np.ndarray, b: np.ndarray, out: np.ndarray, rows: int) -> None:
    """out = a + factors b, with a factor for each column."""
    lanes = np.repeat([factors.real, factors.imag], a.itemsize // 8, axis=1)
    _call("add", a, rows, a, lanes, b, out)


def _addresses(table: Rows) -> np.ndarray:
    return np.array([array.ctypes.data for array in table], dtype=np.uintp)


def _packed(table: Rows, side: int) -> Rows:
    table = Rows(*map(np.ascontiguousarray, table, (np.int32, np.int32, np.float64)))
    rows = len(table.pointers) - 1
    room = len(table.values) + 3 * rows + 1  # What is never written takes no memory.
    packed = Rows(np.empty_like(table.pointers), np.empty(room, np.int32), np.empty(room))
    _call("pack", np.empty((0, 1)), rows, side, _addresses(table), _addresses(packed))
    return packed


class Sweeper:
    """A matrix, from its real and perhaps its imaginary part.

    Args:
        smoothing: Keep the negative of the entries off the diagonal, in a "lower" part and an
            "upper" one with the ghosts.

    Attributes:
        length: The rows of a block that it acts on, with the ghosts.
    """

    def __init__(self, parts: Sequence[Sparse], *, smoothing: bool = False) -> None:
        comm, (first, last) = parts[0].comm, parts[0].petsc.getOwnershipRangeColumn()
        tables, self._own = [part.rows() for part in parts], last - first
        away = [np.flatnonzero((t.columns < first) | (t.columns >= last)) for t in tables]
        ghosts = np.unique(np.hstack([t.columns[a] for t, a in zip(tables, away, strict=True)]))
        self.rows, self.length = len(tables[0].pointers) - 1, self._own + len(ghosts)
        self._lookup = Lookup(comm, self._own, ghosts) if comm.size > 1 else None
        self._parts, whole = list[Rows](), np.zeros((2, 2, 3), dtype=np.uintp)
        for table, outside, addresses in zip(tables, away, whole, strict=False):
            columns = table.columns - first
            columns[outside] = self._own + np.searchsorted(ghosts, table.columns[outside])
            for index, side in enumerate((-1, 1) if smoothing else (0,)):
                self._parts.append(_packed(table._replace(columns=columns), side))
                addresses[index] = _addresses(self._parts[-1])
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
        backward: bool = False,
    ) -> None:
        """out = scale (plus + A x), row by row, with the ghosts as they are. `scale` is complex."""
        _call("sweep", x, self.rows, backward, self._spans[span], x, plus, scale, out)
