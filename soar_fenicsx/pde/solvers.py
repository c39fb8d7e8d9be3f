"""One PETSc KSP for each matrix, set up once for all its state and adjoint solves."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.errors import InputError, SolverError, warn
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Sparse, by_column
from soar_fenicsx.pde.planning import Budget, choose
from soar_fenicsx.regularization.operator import Array

PREFIX = "soar_"
_BLOCK = 64
_UNKNOWN_TYPE = 86  # PETSc's error code
_DIRECT = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
    "mat_mumps_icntl_27": _BLOCK,
}
# MUMPS's block low-rank LDLᵀ, with nothing dropped, is several times faster than its plain one.
_LARGE_DIRECT = {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-14}
_MULTIGRID = {
    "ksp_rtol": 1e-8,
    "ksp_atol": 0.0,
    "ksp_max_it": 500,
    "ksp_norm_type": "unpreconditioned",
    "ksp_gmres_restart": 40,
    "pc_type": "gamg",
    "pc_use_amat": False,
    "pc_gamg_threshold": 0.005,
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class Outer(Protocol):
    """A preconditioner written in Python, around one that PETSc's options describe."""

    def set_up(self) -> None: ...


@dataclass
class Tally:
    """Right-hand sides solved for, and seconds spent in PETSc on them and on set-up."""

    solves: int = 0
    seconds: float = 0.0


class Solver:
    """Solves with a matrix or its transpose, and counts. A failure is always an error.

    Attributes:
        route: "direct" or "multigrid".
        iterations: The most Krylov iterations that a solve took.
    """

    def __init__(self, matrix: Sparse, dimension: int, budget: Budget, coupled: bool) -> None:
        self.comm, self.symmetric = matrix.comm, matrix.is_symmetric()
        self._nodes = matrix.petsc.getSize()[0]
        self._kind = (self._nodes, dimension, coupled, self.comm)
        self.route = choose(budget, *self._kind)
        self.iterations, self._tally = 0, Tally()
        self._options, self._checked = budget.options, False
        self._ksp = PETSc.KSP().create(self.comm)
        self._ksp.setOptionsPrefix(PREFIX)

    def suits(self, budget: Budget) -> bool:
        """Whether other work can reuse this solver. A factorization is already paid for."""
        if budget.route != "auto":
            return budget.route == self.route
        return self.route == "direct" or choose(budget, *self._kind) == "multigrid"

    @property
    def accuracy(self) -> float:
        return 0.0 if self._ksp.getType() == "preonly" else self._ksp.getTolerances()[0]

    def count_into(self, tally: Tally) -> None:
        tally.seconds += self._tally.seconds
        self._tally = tally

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
        # SOR has no transpose for a matrix that is not symmetric.
        options = (
            _MULTIGRID | multigrid | ({} if self.symmetric else {"mg_levels_pc_type": "bjacobi"})
        )
        if self.route == "direct":
            options = _DIRECT | {"pc_type": "cholesky" if self.symmetric else "lu"}
            options |= _LARGE_DIRECT if self._nodes > 20_000 else {}
        with _petsc_options(options, self._options, self.comm):
            self._ksp.setOperators(matrix, nearby)
            self._ksp.setFromOptions()
            if outer:
                outer.set_up()
                self._ksp.pc.setType("python")
                self._ksp.pc.setPythonContext(outer)
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()

    def _solve(self, loads: np.ndarray, transpose: bool) -> np.ndarray:
        transpose = transpose and not self.symmetric
        self._tally.solves += loads.shape[1]
        with self._guarded():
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
        for first in range(0, loads.shape[1], _BLOCK):
            pair = [self._dense(block[:, first : first + _BLOCK]) for block in (loads, states)]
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
        self._tally.seconds += time.perf_counter() - start


class RealSolver(Solver):
    """Solves S u = f.

    Args:
        penalized: Some rows hold a huge penalty, so the plain residual hides the others' error.
    """

    def __init__(
        self, matrix: Sparse, dimension: int, budget: Budget, *, penalized: bool = False
    ) -> None:
        super().__init__(matrix, dimension, budget, coupled=False)
        options = {"ksp_type": "cg" if self.symmetric else "gmres"}
        options |= {"ksp_norm_type": "preconditioned"} if penalized else {}
        # Beside a penalty, every other entry would count as tiny.
        thin = self.route == "multigrid" and not penalized
        with self._guarded():
            self._set_up(matrix.petsc, options, nearby=matrix.thinned.petsc if thin else None)

    def solve(self, loads: Array, *, transpose: bool = False) -> Array:
        return self._solve(loads, transpose).real


@contextmanager
def _petsc_options(
    defaults: Mapping[str, object], chosen: Mapping[str, object], comm: MPI.Comm
) -> Iterator[None]:
    """Our defaults, overruled by `-soar_…` in PETSc's database, overruled by the chosen ones."""
    database = PETSc.Options(PREFIX)
    before = database.getAll()
    chosen = {name.lstrip("-"): value for name, value in chosen.items()}
    options = {**defaults, **before, **chosen}
    for name, value in options.items():
        database[name] = value
    try:
        yield
        for name in chosen:
            if not comm.allreduce(PETSc.Options().used(PREFIX + name), MPI.LOR):
                warn(f"The PETSc option '{name}' was not used by every solver.")
    finally:
        for name in options:
            del database[name]
        for name, value in before.items():
            database[name] = value
