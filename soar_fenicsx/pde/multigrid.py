"""GAMG's hierarchy, cycled in single precision for several loads in each pass over a matrix.

PETSc cycles through one vector of doubles at a time, and waits for memory as it does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import kernels, slices
from soar_fenicsx.pde.kernels import Sweeper
from soar_fenicsx.pde.matrices import Sparse, free_dropped
from soar_fenicsx.pde.petsc_options import PREFIX, defaults, in_database

# The coarsest matrix is inverted on every rank.
_LARGEST_COARSE = 1000


class _Level:
    """The smoother of a matrix, and the ways to the next coarser one and back."""

    def __init__(self, parts: Sequence[Sparse], interpolation: Sparse, unit: float) -> None:
        self.matrix = Sweeper(parts, smoothing=True, precision=np.float32, unit=unit)
        self.diagonals = np.array([part.diagonal() for part in parts]) / unit
        self.down, self.up = (
            Sweeper([way], precision=np.float32)
            for way in (interpolation.transposed(), interpolation)
        )


class Hierarchy:
    """Ever coarser copies of a symmetric S, or of S and B, on the aggregates of their sum.

    Attributes:
        unit: Divides all matrices, so that floats can hold them in any physical units.
        second: The first coarse matrix in double precision, for a residual that floats would lose.
    """

    def __init__(self, parts: Sequence[Sparse], gamg: PETSc.PC) -> None:
        self.comm = comm = parts[0].comm
        self.unit = float(reduce(comm, abs(parts[0].diagonal()).max(initial=0), MPI.MAX))
        self.levels, self.second = list[_Level](), None
        for level in range(gamg.getMGLevels() - 1, 0, -1):
            if len(self.levels) == 1:
                self.second = Sweeper(parts, unit=self.unit)
            way, total = gamg.getMGInterpolation(level), _operator(gamg, level - 1)
            self.levels.append(_Level(parts, Sparse(way, comm), self.unit))
            b = [part.petsc.ptap(way) for part in parts[1:]]
            parts = [Sparse(matrix, comm) for matrix in (total - b[0] if b else total, *b)]
        self._rows = slice(*parts[0].petsc.getOwnershipRange())
        self._coarsest = np.array([_dense(part) for part in parts]) / self.unit

    @classmethod
    def if_suited(cls, parts: Sequence[Sparse]) -> Self | None:
        comm, hierarchy = parts[0].comm, None
        if not slices.available(comm):
            return None
        parts = [parts[0].thinned(), *parts[1:]]
        gamg = _gamg(sum(parts[1:], parts[0]))
        if gamg.getMGLevels() > 1 and _operator(gamg, 0).size[0] <= _LARGEST_COARSE:
            hierarchy = cls(parts, gamg)
        del parts, gamg
        free_dropped(comm)
        return hierarchy

    def cycle(self, factor: complex = 0.0) -> "Cycle | None":
        """For S + factor · B. None if that is singular."""
        weights = np.array([1, factor])[: len(self._coarsest)]
        try:
            inverse = np.linalg.inv(np.tensordot(weights, self._coarsest, 1))
        except np.linalg.LinAlgError:
            return None
        with np.errstate(all="ignore"):
            scales = [level.matrix.scale(1 / (weights @ level.diagonals)) for level in self.levels]
        return Cycle(self, factor, scales, inverse[self._rows].copy())


def _gamg(matrix: Sparse) -> PETSc.PC:
    matrix.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix(PREFIX)
    gamg.setOperators(matrix.petsc)
    with in_database(defaults("multigrid", matrix.petsc.size[0], True), {}, matrix.comm):
        gamg.setFromOptions()
        gamg.setUp()
    return gamg


def _operator(gamg: PETSc.PC, level: int) -> PETSc.Mat:
    return gamg.getMGSmoother(level).getOperators()[1]


def _dense(matrix: Sparse) -> np.ndarray:
    dense, (pointers, columns, values) = np.zeros(matrix.petsc.size), matrix.rows()
    rows = np.arange(*matrix.petsc.getOwnershipRange())
    dense[np.repeat(rows, np.diff(pointers)), columns] = values
    return reduce(matrix.comm, dense)


@dataclass(frozen=True)
class Room:
    """Blocks for a residual, and for each level's load and correction."""

    rest: np.ndarray
    loads: list[np.ndarray]
    corrections: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Cycle:
    """From zero: Gauss–Seidel forward on the way down, and backward on the way up."""

    hierarchy: Hierarchy
    factor: complex
    scales: Sequence[np.ndarray]
    inverse: np.ndarray

    def room(self, like: np.ndarray) -> Room:
        levels, block = self.hierarchy.levels, partial(kernels.zeros, like=like)
        lengths = [
            max(level.matrix.length if level else 0, finer.up.length if finer else 0)
            for finer, level in pairwise([None, *levels, None])
        ]
        return Room(
            block(max(level.down.length for level in levels)),
            [block(levels[0].matrix.rows), *(block(level.down.rows) for level in levels)],
            list(map(block, lengths)),
        )

    def __call__(self, room: Room, depth: int = 0) -> None:
        """Turn a level's load into its correction."""
        levels, load, x = self.hierarchy.levels, room.loads[depth], room.corrections[depth]
        if depth == len(levels):
            x[: len(load)] = self.inverse @ np.concatenate(self.hierarchy.comm.allgather(load))
            return
        level, scale, coarse = levels[depth], self.scales[depth], room.corrections[depth + 1]
        sweep = partial(level.matrix.sweep, factor=self.factor)
        sweep(x, x, load, scale, "lower")
        level.matrix.fetch(x)
        sweep(x, room.rest, span="upper")
        level.down.fetch(room.rest)
        level.down.sweep(room.rest, room.loads[depth + 1])
        self(room, depth + 1)
        if not depth and self.hierarchy.second:  # That is cheap, and flat cells need it.
            self._once_more(self.hierarchy.second, room)
        level.up.fetch(coarse)
        level.up.sweep(coarse, x, x)
        level.matrix.fetch(x)
        sweep(x, x, load, scale, backward=True)

    def _once_more(self, matrix: Sweeper, room: Room) -> None:
        load, x = room.loads[1], room.corrections[1]
        first, rest = (block.astype(np.result_type(block, np.float64)) for block in (x, -load))
        matrix.fetch(first)
        matrix.sweep(first, rest, rest, factor=self.factor)
        load[:] = -rest
        self(room, 1)
        x += first
