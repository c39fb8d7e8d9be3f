"""The three ways to make a least-squares problem of the Cauchy data."""

import math
from abc import abstractmethod

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.coupled import CoupledSolver
from soar_fenicsx.pde.multigrid import Cycle
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver, Solver
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.krylov import operator_norm
from soar_fenicsx.regularization.operator import Array, Operator, Space, divide


class Residual(Operator):
    """A residual that is linear in the load f (source and flux) and in the measured values g1."""

    solver: Solver

    def __init__(self, channel: Channel, space: SourceSpace, data: Space) -> None:
        self.channel, self.sensors, self.source_space = channel, channel.sensors, space
        self.sources, self.data = space.space, data

    @abstractmethod
    def respond(self, load: Array, values: Array | None = None) -> Array:
        """The residual."""

    @abstractmethod
    def pull_back(self, residual: Array) -> tuple[Array, Array]:
        """The functional ⟨residual, respond(f, g1)⟩, as its coefficients of f and of g1."""

    @property
    def accuracy(self) -> float:
        return self.solver.accuracy

    def apply(self, sources: Array) -> Array:
        return self.respond(self.load(sources))

    def load(self, sources: Array) -> Array:
        return self.channel.equation.strength * self.channel.body.lift(
            self.source_space.load(sources)
        )

    def adjoint(self, data: Array) -> Array:
        state = self.channel.body.lower(self.pull_back(data)[0])
        return self.channel.equation.strength * self.source_space.gradient(state)

    def right_side(self, values: Array, flux_load: Array | None = None) -> Array:
        """y, from g1 at this rank's sensors and the load of g2."""
        if flux_load is None:
            flux_load = self.channel.body.l2.zeros(values.shape[1])
        return -self.respond(flux_load, values)

    def noise_gain(self, *, of_flux: bool) -> float:
        """A bound on the residual norm that errors of at most 1 in g1, or in g2, can cause."""
        errors = _Errors(self, of_flux)
        return operator_norm(errors) * math.sqrt(reduce(self.data.comm, errors.areas.sum()))


class CCBM(Residual):
    """u_im in L²(Ω), where D ∂u/∂n + iα u = g2 + iα g1 on the measured boundary."""

    solver: CoupledSolver

    def __init__(
        self, channel: Channel, space: SourceSpace, budget: Budget, coupling: float
    ) -> None:
        super().__init__(channel, space, channel.body.l2)
        self._ties = channel.ties(coupling)

        def build() -> CoupledSolver:
            held = channel.equation.held
            boundary = held(channel.sensors.coupling(self._ties), diagonal=False)
            return CoupledSolver(held(channel.matrix), boundary, channel.body.dimension, budget)

        self.solver = channel.equation.solver("ccbm", (channel.layout, coupling), budget, build)

    def respond(self, load: Array, values: Array | None = None) -> Array:
        imaginary = 0.0 if values is None else self.sensors.spread(self._ties[:, None] * values)
        return self.solver.solve(load, imaginary)[1]

    def pull_back(self, residual: Array) -> tuple[Array, Array]:
        real, imaginary = self.solver.solve(self.data.gram(residual), transpose=True)
        return imaginary, self._ties[:, None] * self.sensors.spread.transposed_times(real)


class Boundary(Residual):
    """weights · (u − g1) at the measurements, where D ∂u/∂n + γ u = g2 + γ g1.

    Args:
        blend: γ. With zero, u solves the Neumann or Robin problem.
        weights: One for each of this rank's measurements.
        cycle: As for `RealSolver`.
    """

    solver: RealSolver

    def __init__(
        self,
        channel: Channel,
        space: SourceSpace,
        budget: Budget,
        blend: float,
        weights: Array | None = None,
        cycle: Cycle | None = None,
    ) -> None:
        super().__init__(channel, space, channel.sensors.space)
        self.blend, self.weights = blend, 1.0 if weights is None else weights[:, None]
        self._ties, self.solver = channel.ties(blend), channel.real_solver(budget, blend, cycle)

    def respond(self, load: Array, values: Array | None = None) -> Array:
        sampled = self.sensors.sample(self.state(load, values))
        return self.weights * (sampled if values is None else sampled - values)

    def state(self, load: Array, values: Array | None = None) -> Array:
        """u."""
        if values is None:
            return self.solver.solve(load)
        if self.blend:
            load = load + self.sensors.spread(self._ties[:, None] * values)
        return self.solver.solve(load) if reduce(self.data.comm, load.any()) else load

    def pull_back(self, residual: Array) -> tuple[Array, Array]:
        weighted = self.weights * residual
        state = self.solver.solve(self.sensors.sample.transposed_times(weighted), transpose=True)
        if self.blend:
            pulled = self._ties[:, None] * self.sensors.spread.transposed_times(state)
            return state, pulled - weighted
        return state, -weighted

    def noise_gain(self, *, of_flux: bool) -> float:
        if of_flux or self.blend:
            return super().noise_gain(of_flux=of_flux)
        return float(self.data.norm(self.data.zeros(1) + self.weights)[0])


class KohnVogelius(Residual):
    """u_D − u_N in L²(Ω). It solves the homogeneous equation with the values g1 − u_N.

    These are imposed by a penalty: to nine digits at nodes, and mildly at other points, which a
    mesh may be unable to interpolate.
    """

    solver: RealSolver

    def __init__(self, neumann: Boundary, budget: Budget) -> None:
        channel, sensors = neumann.channel, neumann.sensors
        super().__init__(channel, neumann.source_space, channel.body.l2)
        ties = channel.ties(10 * channel.diffusion / channel.equation.surface.spacing)
        penalties = sensors.areas * ties * np.where(sensors.nodal, 1e8, 1.0)
        self._neumann, self._penalty = neumann, sensors.sample.scaled_rows(penalties)

        def build() -> RealSolver:
            matrix = channel.matrix + self._penalty.transposed() @ sensors.sample
            matrix = channel.equation.held(matrix)
            penalized = bool(reduce(matrix.comm, sensors.nodal.any()))
            return RealSolver(matrix, channel.body.dimension, budget, penalized=penalized)

        self.solver = channel.equation.solver("dirichlet", channel.layout, budget, build)

    def respond(self, load: Array, values: Array | None = None) -> Array:
        misfit = self._neumann.respond(load, values)
        return -self.solver.solve(self._penalty.transposed_times(misfit))

    def pull_back(self, residual: Array) -> tuple[Array, Array]:
        state = self.solver.solve(self.data.gram(residual), transpose=True)
        return self._neumann.pull_back(-self._penalty(state))


class _Errors(Operator):
    """From errors of g1 or g2, in a lumped L²(Γ), to the residual that they cause."""

    def __init__(self, residual: Residual, of_flux: bool) -> None:
        self.residual, self.of_flux, self.data = residual, of_flux, residual.data
        sensors, body = residual.sensors, residual.channel.body
        self._mass = sensors.measured_mass
        self.areas = (self._mass.row_sums() if of_flux else sensors.areas)[:, None]
        ids = body.ids if of_flux else sensors.rows
        self.sources = Space(ids, lambda block: self.areas * block, body.comm)

    def apply(self, sources: Array) -> Array:
        if self.of_flux:
            return self.residual.respond(self._mass(sources))
        return -self.residual.right_side(sources)

    def adjoint(self, data: Array) -> Array:
        load, values = self.residual.pull_back(data)
        return divide(self._mass(load) if self.of_flux else values, self.areas)
