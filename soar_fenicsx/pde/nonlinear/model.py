"""The `Model` of some experiments: p ↦ Q u(p), with the derivative −Q (∂F/∂u)⁻¹ ∂F/∂p."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from soar_fenicsx.errors import SolverError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Rows, Sparse, free_dropped
from soar_fenicsx.pde.nonlinear.derivative import Derivative, Tangent
from soar_fenicsx.pde.nonlinear.experiments import Experiment, Experiments
from soar_fenicsx.pde.nonlinear.newton import Newton, for_linear_solvers
from soar_fenicsx.pde.nonlinear.observation import Observation
from soar_fenicsx.pde.nonlinear.unknown import Unknown
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array, Indices, Space
from soar_fenicsx.seam.model import Cost, Work
from soar_fenicsx.seam.readings import DataSet


@dataclass
class _Solution:
    """The states at one p, a column for each experiment, and the solvers that found them."""

    source: Array
    states: Array
    solvers: dict[int, RealSolver]
    derivative: Derivative | None = None


class ResidualModel:
    """It remembers its last states, as the start of Newton's method and for their derivative.

    Args:
        places: That of each reading in the data, by experiment; −1 where none was taken.
        reference: Likewise what was measured at the first guess, if changes from it are fitted.
    """

    def __init__(
        self,
        unknown: Unknown,
        experiments: Experiments,
        observation: Observation,
        data: DataSet,
        places: Indices,
        reference: Array | None,
        work: Work,
    ) -> None:
        self.support, self.data, self.linear = unknown, [data], experiments.linear
        self._experiments, self._observation, self._reference = experiments, observation, reference
        self._metric, self._cost = unknown.metric(work.norm), Cost()
        self._taken = places.T[observation.rows] >= 0
        self.rows = places.T[observation.rows][self._taken]
        self.sources, self.readings = self._metric.space, Space(self.rows, comm=unknown.comm)
        # Multigrid, as it is set up here, suits only scalar equations.
        scalar = not experiments.u.ufl_shape
        route = "direct" if work.linear_solver == "auto" and not scalar else work.linear_solver
        budget = Budget(route, work.predictions, work.block, work.petsc_options)
        self._newton = Newton(budget, unknown.dimension, unknown.comm, self._cost)
        self._budget, self._route = for_linear_solvers(budget), route
        self._last: _Solution | None = None
        self._offset: Array | float = 0.0

    def predict(self, source: Array) -> Array:
        at_guess = self._at_guess
        if self.linear:
            return at_guess + self.derivative(source).apply(source - self.support.guess[:, None])
        return self._read(self._solution(source[:, 0])) + self._offset

    def derivative(self, source: Array) -> Derivative:
        self._at_guess  # noqa: B018
        solution = self._solution(self.support.guess if self.linear else source[:, 0])
        if solution.derivative is None:
            self.support.fill(self._experiments.p, solution.source)
            tangents = [self._tangent(solution, group) for group in self._experiments.groups]
            sensors = self._observation.matrix
            solution.derivative = Derivative(
                tangents, sensors, self._taken, self.support.selection, self._metric, self.readings
            )
        return solution.derivative

    def cost(self) -> Cost:
        return Cost(self._cost.solves, self._cost.seconds)

    def settings(self) -> dict[str, Any]:
        return {"linear_solver": self._route}

    @cached_property
    def _at_guess(self) -> Array:
        try:
            readings = self._read(self._solution(self.support.guess))
        except SolverError as error:
            raise SolverError(
                f"The state equation could not be solved at the first guess of p. {error} Check "
                "that F and bcs determine u, and put a better guess into p or into u."
            ) from error
        if self._reference is not None:
            self._offset = self._reference.T[self._observation.rows][self._taken, None] - readings
        return readings + self._offset

    def _read(self, solution: _Solution) -> Array:
        return self._observation.matrix(solution.states)[self._taken, None]

    def _solution(self, source: Array) -> _Solution:
        experiments, last, comm = self._experiments, self._last, self.support.comm
        if last and not reduce(comm, (source != last.source).any()):
            return last
        free_dropped(comm)
        self.support.fill(experiments.p, source)
        starts = np.tile(experiments.start[:, None], len(experiments.each))
        solution = _Solution(source.copy(), last.states.copy() if last else starts, {})
        for group in experiments.groups:
            self._solve(solution, group)
        if reduce(comm, not np.isfinite(solution.states).all()):
            raise SolverError("The state is not finite.")
        self._last = solution
        return solution

    def _solve(self, solution: _Solution, group: Sequence[int]) -> None:
        experiments, first = self._experiments, group[0]
        if (own := experiments.each[first]).matrix is None:
            equation = partial(experiments.residual, own), partial(self._jacobian, own)
            solution.states[:, first] = self._newton.solve(*equation, solution.states[:, first])
            return
        zero = np.zeros_like(experiments.start)
        loads = np.column_stack([experiments.residual(experiments.each[n], zero) for n in group])
        solution.solvers[first] = solver = self._solver(own)
        solution.states[:, group] = -solver.solve(loads)

    def _jacobian(self, experiment: Experiment, state: Array) -> Rows:
        self._experiments.set_state(state)
        return experiment.by_state.rows(experiment.bcs)

    def _solver(self, experiment: Experiment) -> RealSolver:
        matrix = experiment.by_state.matrix(experiment.bcs)
        if not np.isfinite(matrix.petsc.norm()):
            raise SolverError("The derivative of F by u is not finite.")
        solver = RealSolver(matrix, self.support.dimension, self._budget)
        solver.count_into(self._cost)
        self._route = solver.route
        return solver

    def _tangent(self, solution: _Solution, group: Sequence[int]) -> Tangent:
        experiments, loads = self._experiments, list[Sparse]()
        for number in group:
            experiments.set_state(solution.states[:, number])
            loads.append((own := experiments.each[number]).by_unknown.matrix())
        if not np.isfinite([load.petsc.norm() for load in loads]).all():
            raise SolverError("The derivative of F by p is not finite. Choose another first guess.")
        solver = solution.solvers.get(group[0]) or self._solver(own)
        return Tangent(list(group), solver, loads, own.free[:, None])
