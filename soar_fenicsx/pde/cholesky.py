"""A Cholesky factorization for many loads on a few ranks.

MUMPS spends most of such a solve on moving the loads between the ranks. Here each rank eliminates
its inner nodes, and all ranks solve the small, dense system of the nodes between them.
"""

import ctypes
import functools
import hashlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.pde.petsc_options import BLOCK
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.runtime.libraries import Library, addresses, on_all_ranks

_SOURCE = Path(__file__).with_suffix(".c")
# With more nodes between the ranks, MUMPS does better: it spreads their system too.
_MOST_SHARED = 3000


@dataclass(frozen=True)
class _Layout:
    """What follows from the pattern alone; cholesky.c names the arrays."""

    order: Indices
    place: Indices
    panels: tuple[Indices, Indices, Indices, Indices, Indices]
    tallest: int


class Cholesky:
    """Solves with a symmetric, positive definite matrix."""

    iterations = 1

    def __init__(self, matrix: Sparse, rows: Rows, shared: Indices, library: Library) -> None:
        self._comm, self._call = matrix.comm, library
        rows, self._owned, border = _local_rows(matrix, rows, shared)
        self._size = len(rows.pointers) - 1
        self._inner = self._size - len(shared)
        self._layout = layout = _layout(rows, border, library)
        self._count = len(layout.panels[0]) - 1
        self._values = np.zeros(layout.panels[2][-1])
        self._panels = addresses(*layout.panels, self._values)
        positions, last = np.empty(self._size, np.int64), self._count - 1
        entries = addresses(*rows, layout.order, layout.place)
        library("fill", self._count, entries, self._panels, positions)
        tools = self._panels, _blas(), np.empty(layout.tallest**2), positions
        definite = library("factorize", 0, last, *tools)
        self._comm.Allreduce(MPI.IN_PLACE, self._values[layout.panels[2][last] :])
        definite &= library("factorize", last, self._count, *tools)
        self._definite = not reduce(self._comm, not definite)

    @classmethod
    def if_suited(cls, matrix: Sparse) -> Self | None:
        shared = _shared_nodes(matrix, rows := matrix.rows())
        if len(shared) > _MOST_SHARED or not PETSc.Sys.hasExternalPackage("metis"):
            return None
        if _blas() is None or not (library := on_all_ranks(matrix.comm, _SOURCE)):
            return None
        factors = cls(matrix, rows, shared, library)
        return factors if factors._definite and factors._solves(matrix) else None

    def _solves(self, matrix: Sparse) -> bool:
        """Rounding can make a singular matrix look definite."""
        load = np.random.default_rng(self._comm.rank).random((self._owned, 1))
        error = matrix(self.solve(load)) - load
        squares = reduce(self._comm, [np.sum(error**2), np.sum(load**2)])
        return bool(squares[0] <= 1e-12 * squares[1])

    def solve(self, loads: Array) -> Array:
        blocks = [loads[:, first : first + BLOCK] for first in range(0, loads.shape[1], BLOCK)]
        return self._solve(loads) if len(blocks) < 2 else np.hstack(list(map(self._solve, blocks)))

    def _solve(self, loads: Array) -> Array:
        places, width, last = self._layout.place[: self._owned], loads.shape[1], self._count - 1
        x, work = np.zeros((self._size, width)), np.empty(self._layout.tallest * width)
        if width:
            tools = self._panels, _blas(), width, x, work
            self._call("spread", self._owned, width, places, np.asfortranarray(loads, float), x)
            self._call("forward", 0, last, *tools)
            self._comm.Allreduce(MPI.IN_PLACE, x[self._inner :])
            self._call("forward", last, self._count, *tools)
            self._call("backward", self._count, *tools)
        return x.take(places, axis=0)


def _shared_nodes(matrix: Sparse, rows: Rows) -> Indices:
    """Those that touch a higher rank. Without them, no rank's nodes touch another's."""
    first, last = matrix.petsc.getOwnershipRange()
    own = np.searchsorted(rows.pointers, np.flatnonzero(rows.columns >= last), side="right") - 1
    return np.concatenate(matrix.comm.allgather(first + np.unique(own)[: _MOST_SHARED + 1]))


def _local_rows(matrix: Sparse, rows: Rows, shared: Indices) -> tuple[Rows, int, Indices]:
    """This rank's rows, then empty ones for the others' shared nodes, with columns to match.

    Returns:
        Those, how many are this rank's, and the row of each shared node.
    """
    first, last = matrix.petsc.getOwnershipRange()
    foreign, owned = (shared < first) | (shared >= last), last - first
    border = np.where(foreign, owned + np.cumsum(foreign) - 1, shared - first)
    columns = rows.columns.astype(np.int64) - first
    away = np.flatnonzero((columns < 0) | (columns >= owned))
    known = np.isin(rows.columns[away], shared)
    columns[away] = -1
    columns[away[known]] = border[np.searchsorted(shared, rows.columns[away[known]])]
    pointers = np.pad(rows.pointers.astype(np.int64), (0, foreign.sum()), "edge")
    rows = Rows(pointers, columns, np.ascontiguousarray(rows.values))
    return rows.where(columns >= 0), owned, border


# Bands, time steps and Newton's steps have one pattern, whose order costs more than its factors.
_latest: dict[bytes, _Layout] = {}


def _layout(rows: Rows, border: Indices, call: Library) -> _Layout:
    key = b"".join(hashlib.sha1(array.data).digest() for array in (*rows[:2], border))
    if key not in _latest:
        _latest.clear()
        _latest[key] = _analysed(_both_ways(rows), border, call)
    return _latest[key]


def _both_ways(rows: Rows) -> Rows:
    """The pattern, with the mirror image of each entry."""
    size = len(rows.pointers) - 1
    origins = np.repeat(np.arange(size), np.diff(rows.pointers))
    keys = np.sort(np.append(origins * size + rows.columns, rows.columns * size + origins))
    origins, columns = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(size, 1))
    return Rows(np.searchsorted(origins, np.arange(size + 1)), columns, np.ones(len(columns)))


def _analysed(rows: Rows, border: Indices, call: Library) -> _Layout:
    size = len(rows.pointers) - 1
    inner, order = size - len(border), _dissection(rows)
    order = np.append(order[~np.isin(order, border)], border)
    entries = addresses(*rows, order, place := np.argsort(order))
    starts, below, work = (np.zeros(n * (size + 2), np.int64) for n in (1, 1, 3))
    count = call("divide", size, inner, entries, starts, below, work) + 1
    starts, below = np.append(starts[: count - 1], [inner, size]), np.append(below[: count - 1], 0)
    widths = np.diff(starts)
    ends = [np.append(0, np.cumsum(each * (widths + below))) for each in (1, widths)]
    listed, of = np.empty(ends[0][-1], np.int64), np.repeat(np.arange(count), widths)
    panels = starts, ends[0], ends[1], listed, of
    call("list_rows", count, entries, addresses(*panels, work), work)
    return _Layout(order, place, panels, int((widths + below).max()))


def _dissection(rows: Rows) -> Indices:
    """METIS's order of elimination."""
    if len(rows.columns) <= (size := len(rows.pointers) - 1):
        return np.arange(size)
    matrix = Sparse.from_rows(rows, size, MPI.COMM_SELF).petsc
    return matrix.getOrdering("metisnd")[0].indices.astype(np.int64)


@functools.cache
def _blas() -> np.ndarray | None:
    """The addresses of the routines that PETSc is linked to."""
    linked = ctypes.CDLL(PETSc.__file__)
    names = ("dgemm_", "dgemv_", "dsyrk_", "dtrsm_", "dtrmm_", "dpotrf_", "dtrtri_")
    if sys.byteorder != "little" or not all(hasattr(linked, name) for name in names):
        return None
    return np.array([ctypes.cast(linked[name], ctypes.c_void_p).value for name in names], np.uintp)
