"""The least-squares problem, and a point on the way to its solution."""

from dataclasses import dataclass, field

import numpy as np

from soar_fenicsx.regularization.operator import Array, Operator


@dataclass(frozen=True)
class LeastSquares:
    """Minimize ½‖K p − y‖² from p = 0. A caller with an initial guess solves for its correction.

    Attributes:
        operator: K.
        data: y, a column for each data set.
        velocity: The initial velocity, if it is not zero.
        bounds: The lowest and highest values of p. Clipping is the exact projection only if the
            source space has a diagonal Gram matrix.
        memory: What a run keeps besides its iterate, and a checkpoint with it.
    """

    operator: Operator
    data: Array
    velocity: Array | None = None
    bounds: tuple[Array, Array] | None = None
    memory: dict[str, Array] = field(default_factory=dict, init=False)

    def residual(self, source: Array) -> Array:
        return self.operator.apply(source) - self.data

    def gradient(self, source: Array, residual: Array) -> Array:
        return self.operator.adjoint(residual)

    def move(self, source: Array, displacement: Array) -> tuple[Array, Array]:
        """Where a move ends within the bounds, and the displacement made."""
        if self.bounds is None:
            return source + displacement, displacement
        end = np.minimum(np.maximum(source + displacement, self.bounds[0]), self.bounds[1])
        return end, end - source

    def start(self) -> "State":
        zero = self.operator.sources.zeros(self.data.shape[1])
        velocity = zero if self.velocity is None else zero + self.velocity
        return State(self, 0, zero, velocity, -self.data)


class State:
    """An iterate. Its residual and its gradient cost a solve each, when first asked for.

    Attributes:
        problem: What is being solved.
        iteration: The number of steps taken.
        source: The iterate p.
        velocity: All that a method remembers besides p; by default the last displacement.
    """

    __slots__ = ("_gradient", "_residual", "iteration", "problem", "source", "velocity")

    def __init__(
        self,
        problem: LeastSquares,
        iteration: int,
        source: Array,
        velocity: Array,
        residual: Array | None = None,
    ) -> None:
        self.problem = problem
        self.iteration = iteration
        self.source = source
        self.velocity = velocity
        self._residual = residual
        self._gradient: Array | None = None

    @property
    def residual(self) -> Array:
        """K p − y."""
        if self._residual is None:
            self._residual = self.problem.residual(self.source)
        return self._residual

    @property
    def gradient(self) -> Array:
        """K*(K p − y)."""
        if self._gradient is None:
            self._gradient = self.problem.gradient(self.source, self.residual)
        return self._gradient

    def moved(self, displacement: Array) -> "State":
        """The next iterate, held within the bounds. Its velocity is the displacement made."""
        source, made = self.problem.move(self.source, displacement)
        return State(self.problem, self.iteration + 1, source, made)
