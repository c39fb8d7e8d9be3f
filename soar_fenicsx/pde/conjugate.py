"""Conjugate gradients for a block of loads, in double precision around a multigrid cycle.

S + iB is symmetric but not Hermitian, so its products take no conjugate.
"""

from collections.abc import Sequence

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import kernels
from soar_fenicsx.pde.kernels import WIDEST, Sweeper
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.multigrid import Cycle
from soar_fenicsx.pde.petsc_options import TOLERANCE

# Beyond this, the stronger cycle of PETSc is the better.
_MOST_ITERATIONS = 100
# Rounding lets the true residual drift from the one that the iteration carries along.
_DRIFT = 10


class ConjugateGradients:
    """Solves with a symmetric matrix, given as its real and perhaps its imaginary part."""

    def __init__(self, parts: Sequence[Sparse], cycle: Cycle) -> None:
        self._comm, self._matrix, self._cycle = parts[0].comm, Sweeper(parts), cycle
        self.iterations = 0

    def solve(self, loads: np.ndarray) -> np.ndarray | None:
        """None if it does not converge. Loads are complex if and only if the matrix is."""
        states, most = np.empty(loads.shape, loads.dtype, order="F"), WIDEST // loads.itemsize
        for first in range(0, loads.shape[1], most):
            given, found = (block[:, first : first + most] for block in (loads, states))
            count = given.shape[1]
            like = np.empty((0, 1 << (count - 1).bit_length()), loads.dtype)
            short = np.empty(like.shape, np.complex64 if np.iscomplexobj(like) else np.float32)
            if not (kernels.available(self._comm, like) and kernels.available(self._comm, short)):
                return None
            # Floats hold a load of length one at any tolerance.
            sizes = np.sqrt(reduce(self._comm, np.vecdot(given.T, given.T).real))
            load = kernels.zeros(len(loads), like)
            with np.errstate(all="ignore"):
                np.multiply(given, _ratio(1, sizes), out=load[:, :count])
                if (state := self._iterate(load, short)) is None:
                    return None
            np.multiply(state[: len(loads), :count], sizes, out=found)
        return states

    def _iterate(self, load: np.ndarray, short: np.ndarray) -> np.ndarray | None:
        matrix, rows, room = self._matrix, len(load), self._cycle.room(short)
        state, direction, image = (kernels.zeros(matrix.length, load) for _ in range(3))
        residual, copy, correction = kernels.zeros(rows, load), room.loads[0], room.corrections[0]
        residual[:], copy[:], call = load, load, kernels.kernels_for(load)
        step = energy = np.zeros(load.shape[1], load.dtype)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            self._cycle(room)
            earlier, energy = energy, self._sums("short_products", load, copy, correction)[0]
            keep = _ratio(energy, earlier)
            call("turn", rows, state, _lanes(step), direction, correction, _lanes(keep))
            matrix.fetch(direction)
            matrix.sweep(direction, image)
            step = _ratio(energy, self._sums("products", load, direction, image)[0])
            squares = self._sums("descend", load, residual, _lanes(step), image, copy)[1]
            if not (squares > TOLERANCE**2).any():
                self.iterations = max(self.iterations, iteration)
                call("turn", rows, state, _lanes(step), direction, correction, _lanes(keep))
                return state if self._solves(state, load, image) else None
        return None

    def _solves(self, state: np.ndarray, load: np.ndarray, spare: np.ndarray) -> bool:
        self._matrix.fetch(state)
        self._matrix.sweep(state, spare, np.negative(load, out=load))
        squares = self._sums("products", load, spare, spare)[1]
        return bool((squares <= (_DRIFT * TOLERANCE) ** 2).all())

    def _sums(self, kernel: str, like: np.ndarray, *blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        """Σ a b, and the real part of Σ a b̄, for each column that a kernel adds up."""
        lanes = np.empty((2, like.shape[1] * like.itemsize // 8))
        kernels.kernels_for(like)(kernel, self._matrix.rows, *blocks, lanes)
        straight, turned = reduce(self._comm, lanes).view(like.dtype)
        if not np.iscomplexobj(like):
            return straight, straight
        bilinear = straight.real - straight.imag + 1j * (turned.imag - turned.real)
        return bilinear, straight.real + straight.imag


def _lanes(factors: np.ndarray) -> np.ndarray:
    return np.repeat([factors.real, factors.imag], factors.itemsize // 8, axis=1)


def _ratio(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """Zero for a load that is zero, or solved to the last digit."""
    return np.where(below == 0, 0, above / below)
