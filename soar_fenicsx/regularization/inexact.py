"""The fast path for one of many linear problems, whose answer need not be exact."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.driver import DIVERGED, Run, iterate
from soar_fenicsx.regularization.fast import Strategy
from soar_fenicsx.regularization.krylov import GolubKahan, Projection, combine, pad
from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.regularization.state import LeastSquares, State
from soar_fenicsx.regularization.stopping import Never

# The Krylov space grows by this factor, until the answer changes by less than this share.
_GROWTH, _SETTLED = 1.3, 0.02
_FEWEST_STEPS, _MOST_STEPS = 2, 1000


@dataclass(frozen=True)
class Demand:
    """What is wanted of a run.

    Attributes:
        enough: A residual norm at which to end, if the strategy has not ended before.
        steps: The Krylov steps that a similar problem needed.
        lost: With bounds, the part of an iterate that they would keep from acting.
    """

    enough: float
    steps: int
    lost: Callable[[Array], Array] | None


@dataclass(frozen=True)
class _Until(Method):
    """A method that ends once the residual norm is small enough, whatever the rule."""

    method: Method
    enough: float

    def advance(self, state: State) -> State | None:
        residual = state.residual[:, 0]
        ended = state.iteration and residual @ residual <= self.enough**2
        return None if ended else self.method.advance(state)


@dataclass(frozen=True, kw_only=True)
class _Clipped(LeastSquares):
    lost: Callable[[Array], Array]

    def residual(self, source: Array) -> Array:
        return super().residual(source - self.lost(source))


def iterate_roughly(
    problem: LeastSquares, method: Method, strategy: Strategy, limit: int, demand: Demand
) -> tuple[Run, float, int]:
    """The run, ‖K‖ and the Krylov steps that were needed."""
    space, steps = GolubKahan(problem, strategy.probes), max(demand.steps, _FEWEST_STEPS)
    smaller = _grown(space, steps)
    while True:
        projection = _grown(space, int(_GROWTH * steps) + 1)
        tuned = method.tuned(norm := float(projection.values[0]) or 1.0)
        run = strategy.solve(projection, space.right.vectors, _Until(tuned, demand.enough), limit)
        run = replace(run, method=tuned)
        final = space.exhausted or steps > _MOST_STEPS or DIVERGED in run.reasons
        if final or _agrees(smaller, run, projection.axes @ run.sources):
            break
        smaller, steps = projection, space.steps
    if demand.lost:
        run = _held_back(space, projection, run, demand.lost)
    sources = combine(space.right.vectors, projection.axes @ run.sources)
    return replace(run, sources=sources), norm, steps


def _grown(space: GolubKahan, steps: int) -> Projection:
    while space.steps < steps and not space.exhausted:
        space.grow()
    return space.project()


def _agrees(smaller: Projection, run: Run, answer: Array) -> bool:
    """Whether a smaller space gives the same iterate. That costs less than to stop anew."""
    again = iterate(smaller.problem, run.method, Never(), int(run.iterations[0]))
    change = np.linalg.norm(answer - pad(smaller.axes @ again.sources, len(answer)))
    return bool(change <= _SETTLED * np.linalg.norm(answer))


def _held_back(
    space: GolubKahan, projection: Projection, run: Run, lost: Callable[[Array], Array]
) -> Run:
    """The same number of steps, with only the part of each iterate within the bounds acting."""
    sources, small = space.right.space, projection.problem
    modes = combine(space.right.vectors, projection.axes)
    duals = sources.gram(modes).T
    problem = _Clipped(
        small.operator,
        small.data,
        small.velocity,
        lost=lambda coordinates: reduce(sources.comm, duals @ lost(modes @ coordinates)),
    )
    again = iterate(problem, run.method, Never(), int(run.iterations[0]))
    return run if DIVERGED in again.reasons else replace(run, sources=again.sources)
