"""The model of a linear, stationary equation in one or more channels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.formulations import CCBM, Boundary, KohnVogelius, Residual
from soar_fenicsx.pde.noise_constant import noise_constant
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.operator import Array, Operator, Space, Stacked, stack
from soar_fenicsx.seam.model import Cost, Work
from soar_fenicsx.seam.readings import DataSet, normalized_weights

# Up to this coupling, in conductances, CCBM's multigrid cycle also serves the real matrix.
_MILD_COUPLING = 3


class StationaryModel:
    """A `Model` that is `Formulated`. Its solvers are set up on first use."""

    def __init__(
        self, body: Body, channels: Sequence[Channel], data: Sequence[DataSet], work: Work
    ) -> None:
        self.support, self.channels, self.work = body, channels, work
        self._before = self._spent()
        self._space = SourceSpace(body.region, work.norm)
        self.sources = self._space.space
        self._readings = list(zip(*(each.channels for each in data), strict=True))
        self._blends = [c.blend(r) for c, r in zip(channels, self._readings, strict=True)]
        self.data = [self._blended(each) for each in data]
        starts = np.cumsum([0, *(len(r.values) for r in data[0].channels)])
        self.rows = np.concatenate(
            [start + channel.sensors.rows for start, channel in zip(starts, channels, strict=False)]
        )

    def _blended(self, data: DataSet) -> DataSet:
        pairs = zip(data.channels, self._blends, strict=True)
        return replace(data, channels=[replace(r, blend=blend) for r, blend in pairs])

    @property
    def readings(self) -> Space:
        return self._misfit.data

    def predict(self, source: Array) -> Array:
        if not reduce(self.sources.comm, source.any()):
            return self._background
        return self._background + self._misfit.apply(source)

    def derivative(self, source: Array) -> Operator:
        return self._misfit

    def formulation(self) -> "_Formulation":
        parts = [self._residual(index) for index in range(len(self.channels))]
        return _Formulation(parts, self._values, self._flux_loads, self._couplings == [1.0])

    def cost(self) -> Cost:
        now = self._spent()
        return Cost(now.solves - self._before.solves, now.seconds - self._before.seconds)

    def settings(self) -> dict[str, Any]:
        couplings, role = self._couplings, "ccbm" if self.work.formulation == "ccbm" else "boundary"
        return {
            "coupling": couplings if len(couplings) > 1 else next(iter(couplings), None),
            "linear_solver": self.channels[0].equation.routes[role],
            "blend": max(self._blends),
        }

    def _spent(self) -> Cost:
        costs = [channel.equation.cost for channel in self.channels]
        return Cost(sum(cost.solves for cost in costs), sum(cost.seconds for cost in costs))

    @cached_property
    def _couplings(self) -> list[float]:
        if self.work.formulation != "ccbm":
            return []
        pairs = zip(self.channels, self._blends, strict=True)
        return [self.work.coupling or channel.coupling(blend) for channel, blend in pairs]

    @cached_property
    def _values(self) -> list[Array]:
        """g1 at this rank's sensors of each channel."""
        pairs = zip(self.channels, self._readings, strict=True)
        return [np.array([r.values[c.sensors.rows] for r in readings]).T for c, readings in pairs]

    @cached_property
    def _flux_loads(self) -> list[Array | None]:
        return [c.flux_load(r) for c, r in zip(self.channels, self._readings, strict=True)]

    @cached_property
    def _misfit(self) -> Stacked[Boundary]:
        return Stacked([self._boundary(index) for index in range(len(self.channels))])

    @cached_property
    def _background(self) -> Array:
        """The readings without a source."""
        triples = zip(self._misfit.parts, self._values, self._flux_loads, strict=True)
        return stack([values - part.right_side(values, load) for part, values, load in triples])

    def _budget(self, solves: int) -> Budget:
        return Budget(self.work.linear_solver, solves, self.work.block, self.work.petsc_options)

    def _boundary(self, index: int, weights: Array | None = None) -> Boundary:
        channel, cycle = self.channels[index], None
        # For a solve or two, CCBM's multigrid cycle costs less than setting up another.
        brief = self._couplings and self.work.predictions <= 2
        if brief and self._couplings[index] <= _MILD_COUPLING * channel.conductance:
            cycle = self._residual(index).solver.cycle
        budget = self._budget(self.work.predictions)
        return Boundary(channel, self._space, budget, self._blends[index], weights, cycle)

    def _residual(self, index: int) -> Residual:
        channel, budget = self.channels[index], self._budget(self.work.solves)
        if self.work.formulation == "ccbm":
            return CCBM(channel, self._space, budget, self._couplings[index])
        if self.work.formulation == "kohn-vogelius":
            return KohnVogelius(self._boundary(index), budget)
        return self._boundary(index, self._weights[index][channel.sensors.rows])

    @cached_property
    def _weights(self) -> list[Array]:
        return self.data[0].split(normalized_weights(self.data[0].deviations()))


class _Formulation:
    def __init__(
        self,
        parts: Sequence[Residual],
        values: Sequence[Array],
        flux_loads: Sequence[Array | None],
        as_in_paper: bool,
    ) -> None:
        self.parts, self._values, self._flux_loads = parts, values, flux_loads
        self._as_in_paper = as_in_paper

    def right_side(self) -> Array:
        triples = zip(self.parts, self._values, self._flux_loads, strict=True)
        return stack([part.right_side(values, load) for part, values, load in triples])

    def right_side_of(self, errors: Array) -> Array:
        pieces = np.split(errors, np.cumsum([len(values) for values in self._values])[:-1])
        return stack([part.right_side(e) for part, e in zip(self.parts, pieces, strict=True)])

    def noise_constant(self) -> float:
        has_flux = [load is not None for load in self._flux_loads]
        return noise_constant(self.parts, has_flux, self._as_in_paper)
