"""The state of an equation that is nonlinear in u, by PETSc's SNES."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.errors import SolverError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Rows
from soar_fenicsx.pde.petsc_options import PREFIX, defaults, in_database
from soar_fenicsx.pde.planning import Budget, choose
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.model import Cost

# Convergence is quadratic, so the error after a step of this size is near rounding.
_TOLERANCES = {"snes_rtol": 1e-11, "snes_stol": 1e-7, "snes_max_it": 50}
# Backtracking can stall in a valley of the residual's norm that full steps leap over.
_SEARCHES = ("bt", "none")


def for_linear_solvers(budget: Budget) -> Budget:
    """Without the options that only Newton's method takes."""
    options = {n: v for n, v in budget.options.items() if not n.lstrip("-").startswith("snes_")}
    return replace(budget, options=options)


class Newton:
    """Solves residual(u) = 0, and counts each step as a solve."""

    def __init__(self, budget: Budget, dimension: int, comm: MPI.Comm, cost: Cost) -> None:
        self._budget, self._dimension = replace(budget, solves=1, block=1), dimension
        self._comm, self._cost = comm, cost

    def solve(
        self, residual: Callable[[Array], Array], jacobian: Callable[[Array], Rows], start: Array
    ) -> Array:
        for search in _SEARCHES:
            began = time.perf_counter()
            state, reason = self._attempt(residual, jacobian, start, search)
            self._cost.seconds += time.perf_counter() - began
            if reason > 0:
                return state
        names = vars(PETSc.SNES.ConvergedReason).items()
        name = next(name for name, code in names if name.isupper() and code == reason)
        raise SolverError(f"Newton's method failed ({name}).")

    def _attempt(
        self,
        residual: Callable[[Array], Array],
        jacobian: Callable[[Array], Rows],
        start: Array,
        search: str,
    ) -> tuple[Array, int]:
        def evaluate(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            f.array_w[:] = residual(x.array_r.real)

        def differentiate(snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: object) -> None:
            rows = jacobian(x.array_r.real)
            # A factorization may hang on what is no number. On zeros it fails, as it should.
            broken = reduce(self._comm, not np.isfinite(rows.values).all())
            values = np.zeros_like(rows.values) if broken else rows.values
            types = (PETSc.IntType, PETSc.IntType, PETSc.ScalarType)
            matrix.setValuesCSR(*map(np.ascontiguousarray, rows._replace(values=values), types))
            matrix.assemble()

        with ExitStack() as handles:
            matrix = PETSc.Mat().createAIJ(((len(start), None),) * 2, comm=self._comm)
            snes, (x, f) = PETSc.SNES().create(self._comm), matrix.createVecs()
            for handle in (matrix, x, f, snes):
                handles.callback(handle.destroy)
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            snes.setOptionsPrefix(PREFIX)
            snes.setFunction(evaluate, f)
            snes.setJacobian(differentiate, matrix)
            x.array_w[:] = start
            route = choose(self._budget, x.size, self._dimension, False, self._comm)
            options = defaults(route, x.size, False) | _TOLERANCES
            with in_database(
                options | {"snes_linesearch_type": search}, self._budget.options, self._comm
            ):
                snes.setFromOptions()
                snes.solve(None, x)
            self._cost.solves += snes.getIterationNumber()
            return x.array_r.real.copy(), snes.getConvergedReason()
