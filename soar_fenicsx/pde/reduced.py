"""Stationary equations whose coefficients move, solved without a further factorization.

Each channel obeys A u = b, with A = Σ cⱼ Aⱼ, b = Σ cⱼ bⱼ + c₀ f and factors c that depend on the
coefficients. With the stated ones, A₀, its bins have the adjoint states W. So they are exactly

    Wᵀ b + Wᵀ (A₀ − A) u,

and u is needed only in the second, smaller term. There a Galerkin solution in a few vectors serves.
They are solves with A₀: of what that solution leaves of its equation, and of its main derivatives.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.formulations import Boundary
from soar_fenicsx.pde.pieces import Pieces
from soar_fenicsx.regularization.krylov import Basis, combine
from soar_fenicsx.regularization.operator import Array, Indices, Space, divide
from soar_fenicsx.seam.compact import Loads, Table

# The basis grows until W corrects the Galerkin solution's bins by less than this many standard
# deviations, in the mean. What is left after that correction is about five times smaller.
_TOLERANCE, _MOST_STEPS = 0.5, 12
# The like for the change by one spread of the coefficients, in at most so many directions.
_TANGENT_TOLERANCE, _TANGENTS = 0.15, 10
# A direction that is new by less than this is rounding, or an iterative solver's error.
_LEAST_NEW = 1e-6
# Keeps the expansion of a shape in nearly dependent ones bounded.
_RIDGE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """How a channel's equation depends on the coefficients.

    Attributes:
        pieces: Aⱼ. They are symmetric, and add up to the matrix that the channel solves with.
        factors: From the logarithms to c: a factor for each piece, then the one of the sources.
            It acts on the last axis, and takes complex numbers, by which it is differentiated.
        drives: bⱼ, a column for each piece, if there is a state without sources.
        free: Zero at each owned node whose value is fixed, which takes no load from a source.
    """

    pieces: Pieces
    factors: Callable[[np.ndarray], np.ndarray]
    drives: Array | None = None
    free: Array | float = 1.0


class _Projection:
    """A channel in its basis. Its right-hand sides are the drives, then the loads of some shapes.

    Attributes:
        matrices: Vᵀ Aⱼ V.
        outputs: Wᵀ Aⱼ V.
        sides: Vᵀ times the right-hand sides.
        stated: Wᵀ times them.
        samples: The readings of V.
    """

    def __init__(
        self, part: Boundary, equation: Dependence, labels: Indices, adjoints: Array
    ) -> None:
        body, self._part = part.channel.body, part
        space = Space(body.ids, comm=body.comm)
        self.equation, self.basis, count = equation, Basis(space), equation.pieces.count
        places = labels, np.arange(len(labels))
        self.averaging = scipy.sparse.csr_array((1 / np.bincount(labels)[labels], places))
        self.matrices, self.outputs = (
            np.zeros((count, 0, 0)),
            np.zeros((count, labels.max() + 1, 0)),
        )
        self.samples, self._picked = np.zeros((len(labels), 0)), [equation.pieces.picked(adjoints)]
        self._drives = space.zeros(0) if equation.drives is None else equation.drives
        self._driven = space.products(adjoints, self._drives)

    def mixing(self, factors: Array) -> Array:
        """From the right-hand sides to b: without sources, then for each shape alone."""
        drives = self._drives.shape[1]
        shapes = factors[-1] * np.eye(self.sides.shape[1] - drives)
        return scipy.linalg.block_diag(factors[:drives, None], shapes)

    def solve(self, factors: Array) -> tuple[Array, Array]:
        """The coordinates and the bins of the state for each column of `mixing`."""
        mixing = self.mixing(factors)
        states = np.linalg.solve(np.tensordot(factors[:-1], self.matrices, 1), self.sides @ mixing)
        return states, self.stated @ mixing + np.tensordot(
            1 - factors[:-1], self.outputs, 1
        ) @ states

    def derivative(self, factors: Array, mixture: Array) -> tuple[Array, Array]:
        """Those of a mixture of the columns of `solve`, by each factor."""
        state, drives = self.solve(factors)[0] @ mixture, self._drives.shape[1]
        by_side = np.zeros((self.sides.shape[1], len(factors)))
        by_side[:drives, :drives], by_side[drives:, -1] = np.eye(drives), mixture[1:]
        right, bins = self.sides @ by_side, self.stated @ by_side
        right[:, :-1] -= (self.matrices @ state).T
        bins[:, :-1] -= (self.outputs @ state).T
        states = np.linalg.solve(np.tensordot(factors[:-1], self.matrices, 1), right)
        return states, bins + np.tensordot(1 - factors[:-1], self.outputs, 1) @ states

    def pose(self, powers: Array, bins: Array) -> None:
        """Take shapes with these nodal powers and stated bins for the right-hand sides."""
        strength = self._part.channel.equation.strength * self.equation.free
        self._right = np.hstack([self._drives, (strength * powers.T).T])
        self.sides = self.basis.space.products(self.basis.vectors, self._right)
        self.stated = np.hstack([self._driven, bins])

    def attend(self, logs: Array, spreads: Array, mixture: Array, deviations: Array) -> None:
        factors, scales = self.equation.factors(logs), deviations[:, None] * len(deviations) ** 0.5
        first = 0 if self.basis.size else 1  # Derivatives need a state.
        for step in range(_MOST_STEPS):
            loads = [self._residuals(factors, scales)]
            if step == first and self.basis.size:
                by_deviate = _jacobian(self.equation.factors, logs)[:-1] * spreads
                loads.append(self._tangents(factors, mixture, by_deviate, scales))
            if not self._grow(np.hstack(loads)) and step >= first:
                break

    def _residuals(self, factors: Array, scales: Array) -> Array:
        """What the states that are still rough leave of their equations."""
        states, bins = self.solve(factors)
        errors = np.linalg.norm(self._corrections(states, bins) / scales, axis=0)
        rough = errors > (_TOLERANCE if self.basis.size else 0)
        return self._right @ self.mixing(factors)[:, rough] - self._times(factors, states[:, rough])

    def _tangents(self, factors: Array, mixture: Array, by_deviate: Array, scales: Array) -> Array:
        """Likewise for the derivatives of one state, in the directions where they are roughest."""
        states, bins = (block[:, :-1] @ by_deviate for block in self.derivative(factors, mixture))
        _, sizes, axes = np.linalg.svd(
            self._corrections(states, bins) / scales, full_matrices=False
        )
        if not (axes := axes[:_TANGENTS][sizes[:_TANGENTS] > _TANGENT_TOLERANCE].T).size:
            return self._right[:, :0]
        directions = by_deviate @ axes
        state = combine(self.basis.vectors, self.solve(factors)[0] @ mixture[:, None])
        loads = self._drives @ directions[: self._drives.shape[1]]
        loads -= self.equation.pieces.times(directions, state)
        return loads - self._times(factors, states @ axes)

    def _corrections(self, states: Array, bins: Array) -> Array:
        return bins - self.averaging @ (self.samples @ states)

    def _times(self, factors: Array, states: Array) -> Array:
        if not states.size:
            return self.basis.space.zeros(states.shape[1])
        return self.equation.pieces.times(factors[:-1, None], combine(self.basis.vectors, states))

    def _grow(self, loads: Array) -> bool:
        equation, space, known = self.equation, self.basis.space, self.basis.size
        if loads.shape[1]:
            states = self._part.solver.solve(loads)
            self.basis.extend(divide(states, space.norm(states)), _LEAST_NEW)
        if not (new := self.basis.vectors[:, known:]).shape[1]:
            return False
        self._picked.append(equation.pieces.picked(new))
        products = equation.pieces.project(self._picked, new)
        outputs, columns = np.split(products, [self.outputs.shape[1]], axis=1)
        self.outputs = np.concatenate([self.outputs, outputs], axis=2)
        upper = np.concatenate([self.matrices, columns[:, :known]], axis=2)
        self.matrices = np.concatenate([upper, columns.mT], axis=1)
        self.sides = np.vstack([self.sides, space.products(new, self._right)])
        sensors = self._part.sensors
        self.samples = np.hstack([self.samples, sensors.gather(sensors.sample(new))])
        return True


def _jacobian(function: Callable[[np.ndarray], np.ndarray], point: Array) -> Array:
    """By complex steps, which are exact to rounding."""
    return function(point + 1e-30j * np.eye(len(point))).imag.T * 1e30


class Reduced:
    """The `Responses` of stationary channels.

    Any shape is expanded in those last attended to, so that their bins match its own at the stated
    coefficients. That expansion follows the coefficients; only the rest is taken from the table.
    """

    course = None

    def __init__(
        self,
        body: Body,
        parts: Sequence[Boundary],
        dependences: Sequence[Dependence],
        table: Table,
        spreads: Mapping[str, float],
    ) -> None:
        self.spreads, self.table, self._region = spreads, table, body.region
        labels = np.split(table.labels, np.cumsum([len(p.sensors.points) for p in parts])[:-1])
        self.spans = [slice(own.min(), own.max() + 1) for own in labels]
        self.channels = [
            _Projection(part, each, own - span.start, self._adjoints(part, each, own, span))
            for part, each, own, span in zip(parts, dependences, labels, self.spans, strict=True)
        ]

    def _adjoints(self, part: Boundary, each: Dependence, labels: Indices, span: slice) -> Array:
        """W. The table holds it already, if a source may lie at any node."""
        table, sensors = self.table, part.sensors
        if self._region.domain is self._region.body and np.isscalar(each.free):
            rows = 1 / (table.volumes * part.channel.equation.strength)
            return np.einsum("nb,n,b->nb", table.columns[:, span], rows, 1 / table.weights[span])
        members = labels[sensors.rows, None] == np.arange(span.start, span.stop)
        return part.solver.solve(sensors.sample.transposed_times(members / table.counts[span]))

    def attend(self, logs: Array, loads: Loads, amplitudes: Array, deviations: Array) -> None:
        self.stated, powers = self.table.respond(loads), self._region.extend(loads.toarray())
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
            blocks.append(by_factor @ _jacobian(channel.equation.factors, self._logs))
        return np.vstack(blocks)

    def readings(self, loads: Loads, amplitudes: Array) -> Array:
        """Those of the Galerkin solution, shifted in each bin to its corrected mean."""
        model, mixture = self._model, np.append(1, self._expanded(loads)[0] @ amplitudes[:, 0])
        pairs = zip(model.channels, self._states, strict=True)
        readings = np.concatenate([c.samples @ (s @ mixture) for c, s in pairs])
        bins = self.background + self.respond(loads)[:, :, 0] @ amplitudes[:, 0]
        return readings + (bins - model.table.means(readings))[model.table.labels]
