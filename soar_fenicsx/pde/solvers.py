"""One solver for each matrix, set up once for all its state and adjoint solves.

A symmetric matrix first gets one of our compiled solvers. PETSc's KSP serves whenever that cannot.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.errors import InputError, SolverError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.cholesky import Cholesky
from soar_fenicsx.pde.conjugate import ConjugateGradients
from soar_fenicsx.pde.matrices import Sparse, by_column
from soar_fenicsx.pde.multigrid import Cycle, Hierarchy
from soar_fenicsx.pde.petsc_options import (
    BLOCK,
    PREFIX,
    TOLERANCE,
    defaults,
    in_database,
    overruled,
)
from soar_fenicsx.pde.planning import Budget, choose
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.model import Cost

_UNKNOWN_TYPE = 86  # PETSc's error code


class Outer(Protocol):
    """A preconditioner written in Python, around a cycle that PETSc's options describe."""

    @property
    def cycle(self) -> PETSc.PC: ...


class Solver(ABC):
    """Solves with a matrix or its transpose, and counts. A failure is always an error.

    Attributes:
        route: "direct" or "multigrid".
        iterations: The most Krylov iterations that a solve took.
        free: Multiplies the loads, to hold some nodes at zero.
    """

    def __init__(self, matrix: Sparse, dimension: int, budget: Budget, coupled: bool) -> None:
        self.comm, self.symmetric = matrix.comm, matrix.is_symmetric()
        self._nodes = matrix.petsc.getSize()[0]
        self._kind = (self._nodes, dimension, coupled, self.comm)
        self.route = choose(budget, *self._kind)
        self.iterations, self._cost = 0, Cost()
        self.free: Array | None = None
        self._quick: Cholesky | ConjugateGradients | None = None
        self._options, self._checked = budget.options, False
        self._ksp = PETSc.KSP().create(self.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        with self._guarded():
            if self.symmetric and not overruled(self._options):
                self._quick = self._compiled()
            if not self._quick:
                self._set_up_petsc()

    @abstractmethod
    def _compiled(self) -> Cholesky | ConjugateGradients | None: ...

    @abstractmethod
    def _set_up_petsc(self) -> None: ...

    def suits(self, budget: Budget) -> bool:
        """Whether other work can reuse this solver. A factorization is already paid for."""
        if budget.route != "auto":
            return budget.route == self.route
        return self.route == "direct" or choose(budget, *self._kind) == "multigrid"

    @property
    def accuracy(self) -> float:
        if self._quick:
            return 0.0 if self.route == "direct" else TOLERANCE
        return 0.0 if self._ksp.getType() == "preonly" else self._ksp.getTolerances()[0]

    def count_into(self, cost: Cost) -> None:
        cost.seconds += self._cost.seconds
        self._cost = cost

    def _set_up(
        self,
        matrix: PETSc.Mat,
        multigrid: dict,
        *,
        nearby: PETSc.Mat | None = None,
        outer: Outer | None = None,
    ) -> None:
        """Multigrid takes these options, and cycles on the `nearby` matrix or within `outer`."""
        self._matrix, self._vectors = matrix, matrix.createVecs()
        for each in (matrix, nearby or matrix):
            each.setOption(PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        options = defaults(self.route, self._nodes, self.symmetric)
        options |= multigrid if self.route == "multigrid" else {}
        with in_database(options, self._options, self.comm):
            self._ksp.setOperators(matrix, nearby)
            self._ksp.setFromOptions()
            if outer:
                outer.cycle.setFromOptions()
                outer.cycle.setUp()
                self._ksp.pc.setType("python")
                self._ksp.pc.setPythonContext(outer)
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()

    def _solve(self, loads: np.ndarray, transpose: bool) -> np.ndarray:
        self._cost.solves += loads.shape[1]
        if self.free is not None:
            loads = loads * self.free[:, None]
        with self._guarded():
            if self._quick:
                if (states := self._quick.solve(loads)) is not None:
                    self.iterations = self._quick.iterations
                    return states
                self._quick = None
                self._set_up_petsc()
            return self._by_petsc(loads, transpose and not self.symmetric)

    def _by_petsc(self, loads: np.ndarray, transpose: bool) -> np.ndarray:
        if self.route == "direct" and loads.shape[1] > 1 and not transpose:
            states = self._solve_blocks(loads)
        else:
            solve = self._solve_transposed if transpose else self._solve_one
            states = by_column(solve, loads, *self._vectors)
        if not self._checked:
            self._check(loads[:, :1], states[:, :1], transpose)
        return states

    def _solve_one(self, load: PETSc.Vec, state: PETSc.Vec) -> None:
        self._ksp.solve(load, state)
        self._require_convergence()

    def _solve_transposed(self, load: PETSc.Vec, state: PETSc.Vec) -> None:
        self._ksp.solveTranspose(load, state)
        self._require_convergence()

    def _solve_blocks(self, loads: np.ndarray) -> np.ndarray:
        loads = np.asfortranarray(loads, PETSc.ScalarType)
        states = np.empty_like(loads)
        for first in range(0, loads.shape[1], BLOCK):
            pair = [self._dense(block[:, first : first + BLOCK]) for block in (loads, states)]
            self._ksp.matSolve(*pair)
            self._require_convergence()
            for dense in pair:
                dense.destroy()
        return states

    def _dense(self, block: np.ndarray) -> PETSc.Mat:
        size = (self._matrix.getSizes()[0], (None, block.shape[1]))
        return PETSc.Mat().createDense(size, array=block, comm=self.comm)

    def _require_convergence(self) -> None:
        self.iterations = max(self.iterations, self._ksp.getIterationNumber())
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise self._failure(names[reason])

    def _check(self, load: np.ndarray, state: np.ndarray, transpose: bool) -> None:
        """A singular matrix, or the user's options, can give a wrong answer that PETSc accepts."""
        multiply = self._matrix.multTranspose if transpose else self._matrix.mult
        residual = by_column(multiply, state, *self._vectors) - load
        error, size = np.sqrt(reduce(self.comm, [np.sum(abs(v) ** 2) for v in (residual, load)]))
        self._checked = size > 0
        if not error <= max(1e-5, 10 * self._ksp.getTolerances()[0]) * size:
            raise self._failure(f"relative residual {error / size:.1e}")

    def _failure(self, cause: str) -> SolverError:
        other = "multigrid" if self.route == "direct" else "direct"
        return SolverError(
            f"The {self.route} linear solver failed ({cause}). Check any PETSc options, and that "
            "every part of the mesh has a reaction or measurements; "
            f'or set linear_solver = "{other}".'
        )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        except PETSc.Error as error:
            cause = str(error).splitlines()[-1].removeprefix(f"[{self.comm.rank}] ")
            if error.ierr == _UNKNOWN_TYPE and self._options:
                raise InputError(f"PETSc refuses an option: {cause}") from error
            raise self._failure(cause) from error
        self._cost.seconds += time.perf_counter() - start


class RealSolver(Solver):
    """Solves S u = f.

    Args:
        penalized: Some rows hold a huge penalty, so the plain residual hides the others' error.
        cycle: The multigrid cycle of a similar matrix, to use in place of a new one.
    """

    def __init__(
        self,
        matrix: Sparse,
        dimension: int,
        budget: Budget,
        *,
        penalized: bool = False,
        cycle: Cycle | None = None,
    ) -> None:
        self._sparse, self._penalized, self._cycle = matrix, penalized, cycle
        super().__init__(matrix, dimension, budget, coupled=False)

    def _compiled(self) -> Cholesky | ConjugateGradients | None:
        if self.route == "direct":
            return Cholesky.if_suited(self._sparse)
        if self._penalized:
            return None
        if not self._cycle and (hierarchy := Hierarchy.if_suited([self._sparse])):
            self._cycle = hierarchy.cycle()
        return ConjugateGradients([self._sparse], self._cycle) if self._cycle else None

    def _set_up_petsc(self) -> None:
        options = {"ksp_type": "cg" if self.symmetric else "gmres"}
        options |= {"ksp_norm_type": "preconditioned"} if self._penalized else {}
        # Beside a penalty, every other entry would count as tiny.
        thins = self.route == "multigrid" and not self._penalized
        nearby = self._sparse.thinned().petsc if thins else None
        self._set_up(self._sparse.petsc, options, nearby=nearby)

    def solve(self, loads: Array, *, transpose: bool = False) -> Array:
        return self._solve(loads, transpose).real
