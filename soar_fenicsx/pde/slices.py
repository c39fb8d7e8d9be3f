"""Matrices in slices of four rows, which kernels.c works on side by side.

Row by row, a Gauss–Seidel sweep waits for each row before it can start the next, and short rows
cost more in branches than in arithmetic.
"""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from soar_fenicsx.pde.matrices import Rows
from soar_fenicsx.runtime.libraries import addresses, library, on_all_ranks

_SOURCE = Path(__file__).with_suffix(".c")
# A kernel may read a whole vector where it needs half of one.
_SPARE = 4


def available(comm: MPI.Comm) -> bool:
    return bool(on_all_ranks(comm, _SOURCE))


class Slices:
    """The rows of tables that share their columns, in an order that suits them all.

    Args:
        apart: No row is a neighbour of another in its slice.

    Attributes:
        order: The rows of each slice. One may stand there more than once.
    """

    def __init__(self, tables: Sequence[Rows], columns: int, apart: bool) -> None:
        call = library(_SOURCE)
        assert call, "Ask first whether they are available."
        self._call, rows = call, len(tables[0].pointers) - 1
        order, work = np.empty((rows, 4), np.int32), np.zeros((2, rows), np.int32)
        structs = np.array([addresses(*table) for table in tables])
        count = call("arrange", rows, len(tables), structs, apart, *work, order)
        self.order = order[:count].copy()
        self._place = np.full(max(rows, columns), len(self.order), np.int32)
        self._place[self.order] = np.arange(len(self.order))[:, None]

    def packed(self, table: Rows, side: int, precision: type) -> Rows:
        """All entries, or with a side of -1 or 1 the negative of the lower or the upper ones."""
        given = len(self.order), self.order, self._place, side, addresses(*table)
        pointers = np.zeros(len(self.order) + 1, np.int32)
        room = self._call("measure", *given, pointers) + _SPARE
        packed = Rows(pointers, np.zeros(room, np.int32), np.zeros(room))
        self._call("pack", *given, addresses(*packed))
        return packed._replace(values=packed.values.astype(precision, copy=False))


def by_slice(factors: np.ndarray, order: np.ndarray, precision: type) -> np.ndarray:
    """A complex factor for each row, as four real parts and four imaginary ones for each slice."""
    parts = np.hstack([factors.real[order], factors.imag[order]])
    return np.append(parts, np.zeros(_SPARE)).astype(precision)
