"""The model of a linear, stationary equation in one or more channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.channel import Channel, flux_block
from soar_fenicsx.pde.equation import SINGULAR
from soar_fenicsx.pde.formulations import CCBM, Boundary, KohnVogelius, Residual
from soar_fenicsx.pde.noise_constant import noise_constant
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.reference import Levelled
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.operator import Array, Operator, Space, Stacked, stack
from soar_fenicsx.seam.model import Cost, Work
from soar_fenicsx.seam.readings import DataSet, normalized_weights

# Up to this coupling, in conductances, CCBM's multigrid hierarchy also serves the real matrix.
_MILD_COUPLING = 3


class StationaryModel:
    """A `Model` that is `Formulated` and `Stateful`. Its solvers are set up on first use."""

    def __init__(
        self, body: Body, channels: Sequence[Channel], data: Sequence[DataSet], work: Work
    ) -> None:
        self.support, self.channels, self.work = body, channels, work
        if (work.bounded or work.norm == "lumped") and channels[0].equation.grounded:
            raise InputError(
                "Nothing can leave the body, so the source adds up to zero. That rules out bounds, "
                "depth weighting and focus."
            )
        self._last: tuple[Array, list[Array]] | None = None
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

    @property
    def body(self) -> Body:
        return self.support.entire

    def predict(self, source: Array) -> Array:
        if not reduce(self.sources.comm, source.any()):
            return self._background
        triples = zip(self._misfit.parts, self.channels, self._added(source), strict=True)
        return self._background + stack([p.levelled(c.sensors.sample(u)) for p, c, u in triples])

    def state(self, source: Array, column: int | None = None) -> dict[str, Array]:
        columns = slice(None) if column is None else slice(column, column + 1)
        pairs = zip(self._added(source), self._sourceless, strict=True)
        return self.named([added + rest[:, columns] for added, rest in pairs], columns)

    def named(self, states: Sequence[Array], columns: slice = slice(1)) -> dict[str, Array]:
        """From each channel's solution, a vector or a block, to u in the readings' reference."""
        named = {}
        for channel, readings, state in zip(self.channels, self._readings, states, strict=True):
            block = (state if state.ndim > 1 else state[:, None]) + channel.equation.baseline[
                :, None
            ]
            if channel.relative:
                levels = np.array([np.mean(r.offset) for r in readings[columns]])
                block += levels - channel.sensors.gather(channel.sensors.sample(block)).mean(axis=0)
            name = f"u_{readings[0].band}" if len(self.channels) > 1 else "u"
            block = channel.body.at_corners(block)
            named[name] = block if state.ndim > 1 else block[:, 0]
        return named

    def _added(self, source: Array) -> list[Array]:
        """What a source adds to each channel's state. The last is kept, as `state` asks again."""
        last = self._last
        if (
            reduce(self.sources.comm, last is None or not np.array_equal(last[0], source))
            or not last
        ):
            parts = zip(self._misfit.parts, self._boundaries, strict=True)
            last = self._last = source, [b.state(b.load(p.balanced(source))) for p, b in parts]
        return last[1]

    def derivative(self, source: Array) -> Operator:
        return self._misfit

    def formulation(self) -> "_Formulation":
        parts = [self._levelled(self._residual(index)) for index in range(len(self.channels))]
        has_flux = [flux_block(readings) is not None for readings in self._readings]
        return _Formulation(parts, self._values, self._loads, has_flux, self._couplings == [1.0])

    def cost(self) -> Cost:
        now = self._spent()
        return Cost(now.solves - self._before.solves, now.seconds - self._before.seconds)

    def settings(self) -> dict[str, Any]:
        couplings, role = self._couplings, "ccbm" if self.work.formulation == "ccbm" else "boundary"
        return {
            "coupling": couplings if len(couplings) > 1 else next(iter(couplings), None),
            "linear_solver": self.channels[0].equation.routes[role],
            "linear_iterations": max(channel.equation.iterations for channel in self.channels),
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
    def _loads(self) -> list[Array | None]:
        return [c.known_load(r) for c, r in zip(self.channels, self._readings, strict=True)]

    @cached_property
    def _boundaries(self) -> list[Boundary]:
        return [self._boundary(index) for index in range(len(self.channels))]

    @cached_property
    def _misfit(self) -> Stacked[Levelled[Boundary]]:
        return Stacked([self._levelled(boundary) for boundary in self._boundaries])

    @cached_property
    def _sourceless(self) -> list[Array]:
        """Each channel's state from g2 and, with a blend, from g1."""
        zeros = self.channels[0].body.l2.zeros(len(self.data))
        triples = zip(self._boundaries, self._values, self._loads, strict=True)
        return [b.state(zeros if load is None else load, values) for b, values, load in triples]

    @cached_property
    def _background(self) -> Array:
        """The readings without a source."""
        each = zip(self._misfit.parts, self.channels, self._values, self._sourceless, strict=True)
        return stack([g1 + part.levelled(c.sensors.sample(u) - g1) for part, c, g1, u in each])

    def _levelled[R: Residual](self, residual: R) -> Levelled[R]:
        channel = residual.channel
        # A body that cannot leak takes any level as it is.
        relative = channel.relative and channel.leakage >= SINGULAR
        return Levelled(residual, relative, balanced=channel.equation.grounded)

    def _budget(self, solves: int) -> Budget:
        return Budget(self.work.linear_solver, solves, self.work.block, self.work.petsc_options)

    def _boundary(self, index: int, weights: Array | None = None) -> Boundary:
        channel, cycle = self.channels[index], None
        if self._couplings and self._couplings[index] <= _MILD_COUPLING * channel.conductance:
            share = self._blends[index] / self._couplings[index]
            cycle = self._coupled(index).solver.real_cycle(share)
        budget = self._budget(self.work.predictions)
        return Boundary(channel, self._space, budget, self._blends[index], weights, cycle)

    def _coupled(self, index: int) -> CCBM:
        budget = self._budget(self.work.solves)
        return CCBM(self.channels[index], self._space, budget, self._couplings[index])

    def _residual(self, index: int) -> Residual:
        channel, budget = self.channels[index], self._budget(self.work.solves)
        if self.work.formulation == "ccbm":
            return self._coupled(index)
        if self.work.formulation == "kohn-vogelius":
            return KohnVogelius(self._boundary(index), budget)
        return self._boundary(index, self._weights[index][channel.sensors.rows])

    @cached_property
    def _weights(self) -> list[Array]:
        return self.data[0].split(normalized_weights(self.data[0].deviations()))


@dataclass(frozen=True)
class _Formulation:
    parts: Sequence[Levelled]
    values: Sequence[Array]
    loads: Sequence[Array | None]
    has_flux: Sequence[bool]
    as_in_paper: bool

    def right_side(self) -> Array:
        triples = zip(self.parts, self.values, self.loads, strict=True)
        return stack([part.right_side(values, load) for part, values, load in triples])

    def right_side_of(self, errors: Array) -> Array:
        pieces = np.split(errors, np.cumsum([len(values) for values in self.values])[:-1])
        return stack([part.right_side(e) for part, e in zip(self.parts, pieces, strict=True)])

    def noise_constant(self) -> float:
        return noise_constant([p.residual for p in self.parts], self.has_flux, self.as_in_paper)
