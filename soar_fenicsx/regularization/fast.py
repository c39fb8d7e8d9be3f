"""The fast path: iterate in a Krylov space that grows until the answer stops changing.

From rest, every iterate of a linear method lies in that space, and the singular values of K fall
fast. So a few solves serve any number of iterations.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from soar_fenicsx.errors import SolverError
from soar_fenicsx.regularization.driver import DIVERGED, Run, iterate
from soar_fenicsx.regularization.krylov import GolubKahan, Projection, combine, pad
from soar_fenicsx.regularization.methods import CGLS, Method
from soar_fenicsx.regularization.operator import Array, Space, divide
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import StoppingRule

_SETTLED = 1e-7
# A slight change. After that many steps, ever larger ones count as slight: 16 % at twice as many.
_SLIGHT, _PATIENCE = 0.01, 8
_MOST_STEPS = 1000


class Strategy(Protocol):
    """How the small problem is solved."""

    probes: Array | None
    spaces: dict[str, Space]
    memory: dict[str, np.ndarray]
    """What a checkpoint must hold; `spaces` has the spaces of its blocks."""
    rough: bool
    """Whether the answer would take too long to settle, so that a slight change must do."""

    def solve(self, projection: Projection, basis: Array, method: Method, limit: int) -> Run: ...


class UntilStopped:
    """Iterate until a rule says stop."""

    def __init__(self, stop: StoppingRule) -> None:
        self.stop = stop
        self.probes: Array | None = None
        self.spaces: dict[str, Space] = {}
        self.memory: dict[str, np.ndarray] = {}
        self.rough = False

    def solve(self, projection: Projection, basis: Array, method: Method, limit: int) -> Run:
        return iterate(projection.problem, method, self.stop, limit)


@dataclass(frozen=True)
class _Answer:
    coordinates: Array
    iterations: np.ndarray

    def change(self, earlier: "_Answer", exact: int) -> float:
        """The largest relative change of an iterate past the `exact` ones."""
        difference = self.coordinates - pad(earlier.coordinates, len(self.coordinates))
        changes = divide(
            *(np.linalg.norm(block, axis=0) for block in (difference, self.coordinates))
        )
        return float(changes[self.iterations >= exact].max(initial=0))


def iterate_projected(
    problem: LeastSquares, method: Method, strategy: Strategy, limit: int, watch: Watch
) -> tuple[Run, float]:
    """The run that the plain loop would give, and ‖K‖."""
    space, accuracy = GolubKahan(problem, strategy.probes), problem.operator.accuracy
    # Enough steps that two answers do not agree by chance. Wide blocks get there sooner.
    fewest = 5 if space.left.size < 32 else 3
    earlier, goal = _Answer(np.zeros((0, 1)), np.array([-1])), fewest - 1
    if (saved := watch.restore(problem.operator, **strategy.spaces)) and space.continues(saved):
        space.resume(saved)
        strategy.memory = {name: saved[name] for name in strategy.memory}
        earlier, goal = _Answer(saved["coordinates"], saved["iterations"]), int(saved["goal"][0])
    while space.steps < _MOST_STEPS:
        while space.steps < goal and not space.exhausted:
            space.grow()
            watch.report(space.steps, None)
            if watch.due():
                arrays = space.snapshot() | strategy.memory | vars(earlier)
                arrays["goal"] = np.array([goal])
                watch.save(problem.operator, arrays, **strategy.spaces)
        projection = space.project()
        norm = float(projection.values[0]) or 1.0
        run = strategy.solve(projection, space.right.vectors, method.tuned(norm), limit)
        diverged = np.array(run.reasons) == DIVERGED
        answer = _Answer(projection.axes @ np.where(diverged, 0, run.sources), run.iterations)
        # After k steps the space holds the first k iterates of CGLS, which rounding keeps moving.
        exact = space.steps if isinstance(method, CGLS) and space.steps > 8 else 0
        same = (answer.iterations == earlier.iterations).all()
        settled = same and answer.change(earlier, exact) <= max(_SETTLED, 1000 * accuracy)
        if strategy.rough and answer.coordinates.any():
            settled |= answer.change(earlier, 0) < _SLIGHT * max(1, space.steps / _PATIENCE) ** 4
        if space.exhausted or settled:
            return replace(run, sources=combine(space.right.vectors, answer.coordinates)), norm
        earlier = answer
        # Look at the answer less often where that costs more than a step.
        goal += 1 + max(goal // 10, min(run.history.iteration // 4000, 3))
    raise SolverError(
        f"The answer still changes after {space.steps} Krylov steps. Set fast = false, or lower "
        "max_iterations."
    )
