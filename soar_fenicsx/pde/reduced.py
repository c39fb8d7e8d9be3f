"""The responses of stationary channels to compact sources, as their coefficients move."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.formulations import Boundary
from soar_fenicsx.pde.projection import Dependence, Projection, jacobian
from soar_fenicsx.pde.reference import Levelled
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.seam.compact import Loads, Table

# Keeps the expansion of a shape in nearly dependent ones bounded.
_RIDGE = 1e-4


class Reduced:
    """The `Responses` of stationary channels.

    Any shape is expanded in those last attended to, so that their bins match its own at the stated
    coefficients. That expansion follows the coefficients; only the rest is taken from the table.
    """

    course = None

    def __init__(
        self,
        body: Body,
        parts: Sequence[Levelled[Boundary]],
        dependences: Sequence[Dependence],
        table: Table,
        spreads: Mapping[str, float],
        named: Callable[[Sequence[Array]], dict[str, Array]],
    ) -> None:
        self.spreads, self.table, self.region, self.named = spreads, table, body.region, named
        self.extend = body.region.extend
        labels = np.split(
            table.labels, np.cumsum([len(p.residual.sensors.points) for p in parts])[:-1]
        )
        self.spans = [slice(own.min(), own.max() + 1) for own in labels]
        self.channels = [
            Projection(part, each, own - span.start, self._adjoints(part, own, span))
            for part, each, own, span in zip(parts, dependences, labels, self.spans, strict=True)
        ]

    def _adjoints(self, part: Levelled[Boundary], labels: Indices, span: slice) -> Array:
        """W. The table holds it already, if a source may lie at any node."""
        table, residual = self.table, part.residual
        if self.region.domain is self.region.body:
            rows = 1 / (table.volumes * residual.channel.equation.strength)
            return np.einsum("nb,n,b->nb", table.columns[:, span], rows, 1 / table.weights[span])
        return adjoint_states(part, labels, table, span)

    def attend(self, logs: Array, loads: Loads, amplitudes: Array, deviations: Array) -> None:
        self.stated, powers = self.table.respond(loads), self.extend(loads.toarray())
        spreads, mixture = np.array(list(self.spreads.values())), np.append(1, amplitudes)
        for channel, span in zip(self.channels, self.spans, strict=True):
            channel.pose(powers, self.stated[span])
            channel.attend(logs, spreads, mixture, deviations[span])
        weighted = self.table.weights[:, None] * self.stated
        lengths = np.linalg.norm(weighted, axis=0)
        unit = divide(weighted, lengths)
        inverse = np.linalg.solve(unit.T @ unit + _RIDGE**2 * np.eye(len(lengths)), unit.T)
        self.expansion = divide(inverse, lengths[:, None]) * self.table.weights

    def at(self, logs: Array) -> "_Solved":
        return _Solved(self, logs)


def adjoint_states(part: Levelled[Boundary], labels: Indices, table: Table, span: slice) -> Array:
    """W, for the bins of one channel."""
    residual = part.residual
    members = labels[residual.sensors.rows, None] == np.arange(span.start, span.stop)
    means = part.levelled(members / table.counts[span])
    return residual.solver.solve(residual.sensors.sample.transposed_times(means))


class _Solved:
    """The `Response` of `Reduced`."""

    def __init__(self, model: Reduced, logs: Array) -> None:
        self._model, self._logs = model, logs
        self._channels = [(channel, channel.equation.factors(logs)) for channel in model.channels]
        self._states, bins = zip(*(c.solve(f) for c, f in self._channels), strict=True)
        self._bins = np.vstack(bins)
        self._gains = np.repeat([f[-1] for _, f in self._channels], [len(b) for b in bins])
        self.background = self._bins[:, 0]

    def _expanded(self, loads: Loads) -> tuple[Array, Array]:
        """The share of each attended shape in each of these, and the stated bins of the rest."""
        stated = self._model.table.respond(loads)
        shares = self._model.expansion @ stated
        return shares, stated - self._model.stated @ shares

    def respond(self, loads: Loads) -> Array:
        shares, rest = self._expanded(loads)
        return (self._bins[:, 1:] @ shares + self._gains[:, None] * rest)[:, :, None]

    def derivative(self, loads: Loads, amplitudes: Array) -> Array:
        shares, rest = (block @ amplitudes[:, 0] for block in self._expanded(loads))
        blocks = []
        for (channel, factors), span in zip(self._channels, self._model.spans, strict=True):
            by_factor = channel.derivative(factors, np.append(1, shares))[1]
            by_factor[:, -1] += rest[span]
            blocks.append(by_factor @ jacobian(channel.equation.factors, self._logs))
        return np.vstack(blocks)

    def readings(self, loads: Loads, amplitudes: Array) -> Array:
        """Those of the Galerkin solution, shifted in each bin to its corrected mean."""
        model, mixture = self._model, np.append(1, self._expanded(loads)[0] @ amplitudes[:, 0])
        pairs = zip(model.channels, self._states, strict=True)
        readings = np.concatenate([c.samples @ (s @ mixture) for c, s in pairs])
        bins = self.background + self.respond(loads)[:, :, 0] @ amplitudes[:, 0]
        return readings + (bins - model.table.means(readings))[model.table.labels]

    def state(self, loads: Loads, amplitudes: Array) -> dict[str, Array]:
        model, mixture = self._model, np.append(1, self._expanded(loads)[0] @ amplitudes[:, 0])
        powers = model.extend(loads @ amplitudes)
        return model.named([channel.state(f, mixture, powers) for channel, f in self._channels])
