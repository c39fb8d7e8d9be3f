"""Conjugate gradients on GAMG's hierarchy, for several loads in each pass over a matrix.

PETSc cycles through one real vector at a time, and waits for memory as it does. Here S + iB, which
is symmetric but not Hermitian, takes one cycle, and so do up to eight real loads.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import kernels
from soar_fenicsx.pde.kernels import WIDEST, Sweeper
from soar_fenicsx.pde.matrices import Sparse

# The coarsest matrix is inverted on every rank.
_LARGEST_COARSE = 1000
# Beyond this, the stronger cycle of PETSc is the better.
_MOST_ITERATIONS = 100
# Rounding lets the true residual drift from the one that the iteration carries along.
_DRIFT = 10


class _Level:
    """The smoother of a matrix, and the ways to the next coarser one and back."""

    def __init__(self, parts: Sequence[Sparse], interpolation: Sparse) -> None:
        self.matrix = Sweeper(parts, smoothing=True)
        real, *imaginary = (part.diagonal() for part in parts)
        self.diagonal = real + 1j * imaginary[0] if imaginary else real
        self.scale = 1 / self.diagonal.astype(complex)
        self.down, self.up = Sweeper([interpolation.transposed()]), Sweeper([interpolation])

    def residual(self, x: np.ndarray, load: np.ndarray) -> np.ndarray:
        rest = load - self.diagonal[:, None] * x[: len(load)]
        self.matrix.fetch(x)
        self.matrix.sweep(x, rest, rest)
        return rest


class BlockMultigrid:
    """Solves with a symmetric matrix, given as its real and perhaps its imaginary part.

    Args:
        cycle: GAMG, set up for a matrix near the sum of the parts.
    """

    def __init__(self, parts: Sequence[Sparse], cycle: PETSc.PC, tolerance: float) -> None:
        self._comm, self._tolerance = parts[0].comm, tolerance
        self._matrix, self._levels = Sweeper(parts), list[_Level]()
        parts = [parts[0].thinned, *parts[1:]]
        for level in range(cycle.getMGLevels() - 1, 0, -1):
            transfer = cycle.getMGInterpolation(level)
            self._levels.append(_Level(parts, Sparse(transfer, self._comm)))
            imaginary = [part.petsc.ptap(transfer) for part in parts[1:]]
            total = _operator(cycle, level - 1)
            real = total - imaginary[0] if imaginary else total
            parts = [Sparse(matrix, self._comm) for matrix in (real, *imaginary)]
        self._inverse = _own_rows_of_inverse(parts)
        self.iterations = 0

    @classmethod
    def if_suited(cls, parts: Sequence[Sparse], cycle: PETSc.PC, tolerance: float) -> Self | None:
        coarsened = cycle.getMGLevels() > 1 and _operator(cycle, 0).size[0] <= _LARGEST_COARSE
        if not coarsened or not kernels.available(parts[0].comm):
            return None
        try:
            return cls(parts, cycle, tolerance)
        except np.linalg.LinAlgError:
            return None

    def solve(self, loads: np.ndarray) -> np.ndarray | None:
        """None if it does not converge. Loads are complex if and only if the matrix is."""
        states, most = np.empty(loads.shape, loads.dtype, order="F"), WIDEST // loads.itemsize
        for first in range(0, loads.shape[1], most):
            count = min(most, loads.shape[1] - first)
            block = np.zeros((len(loads), 1 << (count - 1).bit_length()), loads.dtype)
            block[:, :count] = loads[:, first : first + count]
            with np.errstate(all="ignore"):
                compiled = kernels.available(self._comm, block.shape[1] * block.itemsize)
                if not compiled or (found := self._iterate(block)) is None:
                    return None
            states[:, first : first + count] = found[: len(loads), :count]
        return states

    def _iterate(self, load: np.ndarray) -> np.ndarray | None:
        matrix, rows = self._matrix, len(load)
        state, direction = (kernels.zeros(matrix.length, load) for _ in range(2))
        residual, (image, corrections) = load.copy(), self._blocks(load)
        goal = self._tolerance**2 * self._products(load, load)[1]
        energy = np.full_like(goal, np.inf)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            self._cycle(residual, image, corrections)
            earlier, energy = energy, self._products(residual, corrections[0][0])[0]
            kernels.add(corrections[0][0], _ratio(energy, earlier), direction, direction, rows)
            matrix.fetch(direction)
            matrix.sweep(direction, image)
            step = _ratio(energy, self._products(direction, image)[0])
            kernels.add(state, step, direction, state, rows)
            kernels.add(residual, -step, image, residual, rows)
            if not (self._products(residual, residual)[1] > goal).any():
                self.iterations = max(self.iterations, iteration)
                matrix.fetch(state)
                matrix.sweep(state, image, -load)
                return (
                    state if (self._products(image, image)[1] <= _DRIFT**2 * goal).all() else None
                )
        return None

    def _blocks(self, like: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Room for a residual, and for each level's correction and load."""

        def block(*lengths: int) -> np.ndarray:
            return kernels.zeros(max(lengths), like)

        levels = [
            (
                block(level.matrix.length if level else 0, finer.up.length if finer else 0),
                block(finer.down.rows if finer else 0),
            )
            for finer, level in pairwise([None, *self._levels, None])
        ]
        return block(*(level.down.length for level in self._levels)), levels

    def _cycle(self, load: np.ndarray, rest: np.ndarray, blocks: Sequence, depth: int = 0) -> None:
        """A cycle from zero: Gauss–Seidel forward on the way down, and backward on the way up."""
        x = blocks[depth][0]
        if depth == len(self._levels):
            x[: len(load)] = self._inverse @ np.concatenate(self._comm.allgather(load))
            return
        level, (coarse, coarse_load) = self._levels[depth], blocks[depth + 1]
        level.matrix.sweep(x, x, load, level.scale, "lower")
        level.matrix.fetch(x)
        level.matrix.sweep(x, rest, span="upper")
        level.down.fetch(rest)
        level.down.sweep(rest, coarse_load)
        self._cycle(coarse_load, rest, blocks, depth + 1)
        if not depth and len(self._levels) > 1:  # That is cheap, and flat cells need it.
            first = coarse.copy()
            self._cycle(self._levels[1].residual(coarse, coarse_load), rest, blocks, 1)
            coarse += first
        level.up.fetch(coarse)
        level.up.sweep(coarse, x, x)
        level.matrix.fetch(x)
        level.matrix.sweep(x, x, load, level.scale, backward=True)

    def _products(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bilinear, hermitian = self._comm.allreduce(kernels.products(a, b, self._matrix.rows))
        return bilinear, hermitian.real


def _ratio(above: np.ndarray, below: np.ndarray | float) -> np.ndarray:
    """Zero for a load that is zero, or solved to the last digit."""
    return np.where(below == 0, 0, above / below)


def _operator(cycle: PETSc.PC, level: int) -> PETSc.Mat:
    return cycle.getMGSmoother(level).getOperators()[1]


def _own_rows_of_inverse(parts: Sequence[Sparse]) -> np.ndarray:
    first, last = parts[0].petsc.getOwnershipRange()
    dense = np.zeros((len(parts), *parts[0].petsc.size))
    for each, (pointers, columns, values) in zip(dense, map(Sparse.rows, parts), strict=True):
        each[np.repeat(np.arange(first, last), np.diff(pointers)), columns] = values
    real, *imaginary = reduce(parts[0].comm, dense)
    return np.linalg.inv(real + 1j * imaginary[0] if imaginary else real)[first:last]
