"""The operators and right-hand sides for data sets that share their sensors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.pde.equation import SINGULAR
from soar_fenicsx.pde.formulations import CCBM, Boundary, Formulation, KohnVogelius
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.automatic import NearestToPilot
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array, Stacked, stack

_PROBES = 2
_KRYLOV_SOLVES = 20


class Operators:
    """Builds on demand. Blocks have a column for each problem.

    Args:
        problems: Data sets with the same channels.
        plan: What will be done with them.
        runs: How many such groups will use the same solvers.
    """

    def __init__(self, problems: Sequence[Problem], plan: Plan, runs: int = 1) -> None:
        self.problems, self.plan, self.first = problems, plan, problems[0]
        self.channels, self.region = self.first.channels, self.first.region
        self.bins = plan.bins or max(640 // len(self.channels), 160)
        block = len(problems) + _PROBES * (plan.stop is None)
        solves = _KRYLOV_SOLVES * block
        if not plan.fast or not plan.method.krylov:
            solves = 2 * min(plan.max_iterations, 5000) * block
        elif plan.lumped:
            solves, block = solves + self.bins, 64
        self._budget = Budget(plan.linear_solver, runs * solves, block, plan.petsc_options)
        busy = plan.stop is None or plan.formulation != "ccbm" or block == 64
        self._monitor_budget = replace(
            self._budget, solves=runs * (solves // 2 if busy else 2 * block)
        )

    def values(self, index: int) -> Array:
        """g1 at this rank's sensors of a channel."""
        rows = self.channels[index].sensors.rows
        return np.array([problem.readings[index].values[rows] for problem in self.problems]).T

    def _fluxes(self, index: int) -> Array | None:
        fluxes = [problem.readings[index].flux for problem in self.problems]
        return (
            np.array(fluxes).T if any(flux is not None and flux.any() for flux in fluxes) else None
        )

    @cached_property
    def flux_loads(self) -> list[Array | None]:
        return [
            None if fluxes is None else sensors.measured_mass(sensors.to_nodes(fluxes))
            for index, channel in enumerate(self.channels)
            for sensors, fluxes in [(channel.sensors, self._fluxes(index))]
        ]

    @cached_property
    def couplings(self) -> list[float]:
        pairs = zip(self.channels, self.blends, strict=True)
        return [self.plan.coupling or channel.coupling(blend) for channel, blend in pairs]

    @cached_property
    def blends(self) -> list[float]:
        return [self._blend(index) for index in range(len(self.channels))]

    def _blend(self, index: int) -> float:
        """γ of `Boundary`: zero, unless the Neumann problem is singular or magnifies g2's noise.

        It magnifies it where little is absorbed, and where g2 dwarfs g1. With γ = |g2|/|g1| the
        noise of both enters the misfit alike at all wavelengths.
        """
        channel, fluxes = self.channels[index], self._fluxes(index)
        if fluxes is None:
            return channel.conductance if channel.leakage < SINGULAR else 0.0
        size = np.linalg.norm([problem.readings[index].values for problem in self.problems])
        ratio = np.linalg.norm(fluxes) / size / channel.conductance if size else np.inf
        if ratio <= 3:
            return channel.conductance if channel.leakage < 0.05 else 0.0
        ratio = min(ratio, 4 * channel.body.radius / self.first.surface.spacing)
        # In steps of two, so that similar data sets can share a factorization.
        return channel.conductance * 2.0 ** round(np.log2(ratio))

    @cached_property
    def deviations(self) -> list[Array]:
        """The standard deviations of the first problem's values, or their shape."""
        return [
            self.first.noise.deviation(channel.sensors.smoothed(readings.values), readings.sigma)
            for channel, readings in zip(self.channels, self.first.readings, strict=True)
        ]

    def boundary(self, index: int, space: SourceSpace, weights: Array | None = None) -> Boundary:
        channel, blend = self.channels[index], self.blends[index]
        # For a solve or two, CCBM's multigrid cycle costs less than setting up another, unless a
        # strong coupling has made the two matrices unlike.
        brief = self.plan.formulation == "ccbm" and self._monitor_budget.solves <= 2
        borrows = brief and self.couplings[index] <= 3 * channel.conductance
        cycle = self.formulation(index, space).solver.cycle if borrows else None
        return Boundary(channel, space, self._monitor_budget, blend, weights, cycle)

    def formulation(self, index: int, space: SourceSpace) -> Formulation:
        channel = self.channels[index]
        if self.plan.formulation == "ccbm":
            return CCBM(channel, space, self._budget, self.couplings[index])
        if self.plan.formulation == "kohn-vogelius":
            return KohnVogelius(self.boundary(index, space), self._budget)
        return self.boundary(
            index, space, normalized_weights(self.deviations)[index][channel.sensors.rows]
        )

    def formulations(self, space: SourceSpace) -> list[Formulation]:
        return [self.formulation(index, space) for index in range(len(self.channels))]

    def right_sides(self, parts: Sequence[Formulation]) -> list[Array]:
        return [part.right_side(self.values(i), self.flux_loads[i]) for i, part in enumerate(parts)]

    @cached_property
    def unweighted(self) -> SourceSpace:
        ones = np.ones(self.region.domain.owned)
        return SourceSpace(self.region, weights=ones if self.plan.lumped else None)

    @cached_property
    def monitors(self) -> list[Boundary]:
        """The plain misfit at the measurements, by which any formulation is judged."""
        return [self.boundary(index, self.unweighted) for index in range(len(self.channels))]

    @cached_property
    def targets(self) -> list[Array]:
        """The part of the measured values that the source has to explain."""
        return self.right_sides(self.monitors)

    def misfits(self, sources: Array) -> list[Array]:
        """Predicted minus measured g1, at all points of each channel."""
        pairs = zip(self.monitors, self.targets, strict=True)
        return [part.sensors.gather(part.apply(sources) - target) for part, target in pairs]

    def automatic_rule(self, parts: Sequence[Formulation], initial: Array | None) -> NearestToPilot:
        monitor, targets = Stacked(self.monitors), stack(self.targets)
        if initial is not None:
            targets = targets - monitor.apply(initial)
        signs = np.sign(monitor.data.random(_PROBES))
        probes = stack(
            [part.right_side(z) for part, z in zip(parts, monitor.split(signs), strict=True)]
        )
        noises = [self._noise(problem) for problem in self.problems]
        return NearestToPilot(monitor, targets, noises, signs, probes)

    def _noise(self, problem: Problem) -> Noise:
        columns, sigmas = [], []
        for channel, readings, blend in zip(
            self.channels, problem.readings, self.blends, strict=True
        ):
            sensors, sigma, values = channel.sensors, readings.sigma, readings.values
            flux = readings.flux / blend if blend and readings.flux is not None else 0 * values
            jumps = sum((v - v[sensors.nearest_other]) ** 2 for v in (values, flux)) / 2
            columns.append(np.column_stack([values, flux, jumps])[sensors.rows])
            if problem.noise.floor:
                sigma = problem.noise.deviation(sensors.smoothed(values), sigma)
            if sigma is not None:
                sigmas.append(sigma[sensors.rows])
        # The error of linear elements falls with the square of their size. It is smooth, so unlike
        # noise it does not average out over more measurements.
        body, count = problem.body, sum(len(readings.values) for readings in problem.readings)
        resolution = 0.012 * count**0.5 * body.nodes.size_global ** (-2 / body.dimension)
        values, flux, jumps = stack(columns).T
        known, relative = stack(sigmas) if sigmas else None, problem.noise.relative or 0.0
        return Noise(values, flux, jumps, known, relative, resolution, body.comm)


def normalized_weights(deviations: Sequence[Array]) -> list[Array]:
    """1/σ, scaled so that the weighted residual norm is a mean misfit in the units of the data."""
    total = np.linalg.norm(1 / np.concatenate(deviations))
    return [1 / (deviation * total) for deviation in deviations]
