"""Stationary equations whose coefficients move, solved without a further factorization.

Each channel obeys A u = b, with A = Σ cⱼ Aⱼ, b = Σ (cⱼ − 1) bⱼ + c₀ f and factors c that depend on
the coefficients. With the stated ones, A₀, its bins have the adjoint states W. So they are exactly

    Wᵀ b + Wᵀ (A₀ − A) u,

and u is needed only in the second, smaller term. There a Galerkin solution in a few vectors serves.
They are solves with A₀: of what that solution leaves of its equation, and of its main derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from soar_fenicsx.pde.formulations import Boundary
from soar_fenicsx.pde.pieces import Pieces
from soar_fenicsx.pde.reference import Levelled
from soar_fenicsx.regularization.krylov import Basis, combine
from soar_fenicsx.regularization.operator import Array, Indices, Space, divide

# The basis grows until W corrects the Galerkin solution's bins by less than this many standard
# deviations, in the mean. What is left after that correction is about five times smaller.
_TOLERANCE, _MOST_STEPS = 0.4, 12
# The like for the change by one spread of the coefficients, in at most so many directions.
_TANGENT_TOLERANCE, _TANGENTS = 0.15, 10
# A direction that is new by less than this is rounding, or an iterative solver's error.
_LEAST_NEW = 1e-6
# So many steps of steepest descent take a state from a few per cent to a few per mille.
_POLISHES = 2


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """How a channel's equation depends on the coefficients.

    Attributes:
        pieces: Aⱼ. They are symmetric, and add up to the channel's matrix. Fixed nodes may be left
            in, since the solver holds them at zero.
        factors: From the logarithms to c: a factor for each piece, then the one of the sources.
            It acts on the last axis, and takes complex numbers, by which it is differentiated.
        drives: bⱼ, a column for each piece, if the equation has a `baseline` u₀: that piece's load
            less Aⱼ u₀. The state u is the rise above u₀.
    """

    pieces: Pieces
    factors: Callable[[np.ndarray], np.ndarray]
    drives: Array | None = None


class Projection:
    """A channel in its basis. Its right-hand sides are the drives, then the loads of some shapes.

    Attributes:
        matrices: Vᵀ Aⱼ V.
        outputs: Wᵀ Aⱼ V.
        sides: Vᵀ times the right-hand sides.
        stated: Wᵀ times them.
        samples: The readings of V.
    """

    def __init__(
        self, part: Levelled[Boundary], equation: Dependence, labels: Indices, adjoints: Array
    ) -> None:
        self._part, self._channel = part, part.residual.channel
        body, self._solve = self._channel.body, part.residual.solver.solve
        space = Space(body.ids, comm=body.comm)
        self.equation, self.basis, count = equation, Basis(space), equation.pieces.count
        places = labels, np.arange(len(labels))
        self.averaging = scipy.sparse.csr_array((1 / np.bincount(labels)[labels], places))
        self.matrices, self.outputs = (
            np.zeros((count, 0, 0)),
            np.zeros((count, labels.max() + 1, 0)),
        )
        self.samples = np.zeros((len(labels), 0))
        # Here W serves only the correction, for which seven digits are plenty.
        self._picked = [equation.pieces.picked(adjoints.astype(np.float32, order="C"))]
        self._drives = space.zeros(0) if equation.drives is None else equation.drives
        self._driven = space.products(adjoints, self._drives)

    def mixing(self, factors: Array) -> Array:
        """From the right-hand sides to b: without sources, then for each shape alone."""
        drives, sides = self._drives.shape[1], self.sides.shape[1]
        mixing = factors[-1] * np.eye(sides, 1 + sides - drives, 1 - drives)
        mixing[:drives, 0] = factors[:drives] - 1
        return mixing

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
        self._right = np.hstack([self._drives, self._channel.equation.strength * powers])
        self.sides = self.basis.space.products(self.basis.vectors, self._right)
        self.stated = np.hstack([self._driven, bins])

    def attend(self, logs: Array, spreads: Array, mixture: Array, deviations: Array) -> None:
        factors, scales = self.equation.factors(logs), deviations[:, None] * len(deviations) ** 0.5
        first = 0 if self.basis.size else 1  # Derivatives need a state.
        for step in range(_MOST_STEPS):
            loads = [self._residuals(factors, scales)]
            if step == first and self.basis.size:
                by_deviate = jacobian(self.equation.factors, logs)[:-1] * spreads
                loads.append(self._tangents(factors, mixture, by_deviate, scales))
            if not self._grow(np.hstack(loads)) and step >= first:
                break

    def state(self, factors: Array, mixture: Array, powers: Array) -> Array:
        """u for some nodal powers, which a mixture of the columns of `solve` comes near to."""
        space, times = self.basis.space, partial(self.equation.pieces.times, factors[:-1, None])
        state = combine(self.basis.vectors, self.solve(factors)[0] @ mixture[:, None])
        residual = factors[-1] * self._channel.equation.strength * powers - times(state)
        residual += self._drives @ (factors[: self._drives.shape[1], None] - 1)
        for _ in range(_POLISHES):
            image = times(step := self._solve(residual))
            length = divide(space.inner(step, residual), space.inner(step, image))
            state, residual = state + length * step, residual - length * image
        return state[:, 0]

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
            states = self._solve(loads)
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
        sensors = self._channel.sensors
        samples = sensors.gather(self._part.levelled(sensors.sample(new)))
        self.samples = np.hstack([self.samples, samples])
        return True


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: Array) -> Array:
    """By complex steps, which are exact to rounding."""
    return function(point + 1e-30j * np.eye(len(point))).imag.T * 1e30
