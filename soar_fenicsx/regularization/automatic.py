"""Stopping without tuning: the iterate that is nearest to a pilot estimate of the source.

An iterate's own misfit is a poor guide. CCBM lets the noise of fine boundary modes leak into coarse
ones, and Tikhonov's bias keeps the misfit high; either rewards going on for too long.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from soar_fenicsx.regularization.driver import DIVERGED, LIMIT, Run, iterate
from soar_fenicsx.regularization.krylov import Projection, combine
from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array, Diagonal, Indices, Operator, divide
from soar_fenicsx.regularization.pilot import Pilot, Pilots
from soar_fenicsx.regularization.posterior import SOURCE_DECAY
from soar_fenicsx.regularization.state import LeastSquares, State
from soar_fenicsx.regularization.stopping import History, StoppingRule

# The iterates that are compared have counts this factor apart.
_SPACING = 1.03
# The least and the most multiple of the best count to which the search goes on. Across a gap
# between singular values the distance levels off and then falls again.
_LOOK_AHEAD = 2, 12
# Before this count a method may still be far from its course.
_FEWEST = 64
# The probability, at either end, that the plausible stops leave out.
_TAIL = 0.05
# Beyond this spread, a tenth of the tuning trials had several times the best iterate's error.
_TOO_UNCERTAIN = 0.75


@dataclass(frozen=True)
class Choice:
    """The iterates of one data set that were compared.

    Attributes:
        distances: From the pilot, relative to its norm.
        noise: The root mean square of the noise, as the pilot shows it.
        plausible: The earliest and the latest stop that the data leave open.
        spread: How far the sources at those differ from the chosen one, relative to the larger.
    """

    iterations: Indices
    distances: Array
    noise: float
    plausible: tuple[int, int]
    spread: float

    @property
    def doubts(self) -> list[str]:
        if self.spread <= _TOO_UNCERTAIN:
            return []
        return [
            f"The data do not show where to stop: anything from {self.plausible[0]} to "
            f"{self.plausible[1]} iterations is plausible, and those sources differ by up to "
            f"{self.spread:.0%}. State the noise, measure at more points, or narrow the "
            "permissible region."
        ]


class NearestToPilot:
    """The strategy of the fast path that picks the stopping point itself.

    Args:
        monitor: Maps a source to its values at the measurements, unweighted.
        targets: What those values should be, a column for each data set.
        noises: What is known of each data set's noise.
        signs: Columns of random signs at the measurements.
        probes: The data of the least-squares problem, were those signs the measurements.
        weights: If that problem's operator is the monitor times these, they spare its solves.
        decay: The likeliest μ of `posterior`.
    """

    def __init__(
        self,
        monitor: Operator,
        targets: Array,
        noises: Sequence[Noise],
        signs: Array,
        probes: Array,
        weights: Array | None = None,
        decay: float = SOURCE_DECAY,
    ) -> None:
        self.monitor, self.targets, self.noises, self.signs = monitor, targets, noises, signs
        self.probes: Array | None = probes
        self.weights, self.decay = weights, decay
        self.spaces = {"monitor": monitor.data}
        self.memory = {"monitor.traces": monitor.data.zeros(0)}
        self.rough = False
        self.choices: list[Choice] = []

    def solve(self, projection: Projection, basis: Array, method: Method, limit: int) -> Run:
        finder = Pilots(self._traces(projection, basis), self.signs, self.monitor.data, self.decay)
        pilots = [
            finder.find(target, noise).turned(projection.axes.T)
            for target, noise in zip(self.targets.T, self.noises, strict=True)
        ]
        search = _Search(projection.problem, pilots)
        run = iterate(projection.problem, method, search, limit, visit=search.visit)
        if DIVERGED in run.reasons:
            return run
        if not search.done:
            search.keep(run.history.iteration, run.sources)
        steps, path = np.array(list(search.path)), np.array(list(search.path.values()))
        self.choices = [_choice(steps, path[:, :, j], pilot) for j, pilot in enumerate(pilots)]
        self.rough = any(pilot.vast for pilot in pilots)
        best = [choice.distances.argmin() for choice in self.choices]
        return replace(
            run,
            sources=np.column_stack([path[k, :, j] for j, k in enumerate(best)]),
            iterations=steps[best],
            reasons=[LIMIT if step == limit else "auto" for step in steps[best]],
        )

    def _traces(self, projection: Projection, basis: Array) -> Array:
        if self.weights is not None:
            return combine(projection.left, projection.matrix) / self.weights
        known = self.memory["monitor.traces"]
        if basis.shape[1] > known.shape[1]:
            new = self.monitor.apply(basis[:, known.shape[1] :])
            self.memory["monitor.traces"] = np.concatenate([known, new], axis=1)
        return self.memory["monitor.traces"]


class _Search(StoppingRule):
    """Keeps some iterates of a diagonal problem, until no later one can be near a pilot."""

    def __init__(self, problem: LeastSquares, pilots: Sequence[Pilot]) -> None:
        assert isinstance(problem.operator, Diagonal)
        self.ends = divide(problem.data, problem.operator.values)
        self.goals = np.column_stack([pilot.source for pilot in pilots])
        self.radii = np.array([pilot.radius for pilot in pilots])
        self.path = {0: problem.start().source}
        self.least, self.best = np.linalg.norm(self.goals, axis=0), np.zeros(len(pilots))
        self.due, self.done = 1.0, False

    def reached(self, history: History) -> bool:
        return self.done

    def visit(self, state: State) -> None:
        if state.iteration >= self.due and not self.done:
            self.keep(state.iteration, state.source)

    def keep(self, count: int, source: Array) -> None:
        self.path[count], self.due = source, _SPACING * count
        distances = np.linalg.norm(source - self.goals, axis=0)
        self.best[distances < self.least] = count
        self.least = np.minimum(self.least, distances)
        # Each coordinate goes on toward its least-squares value, so later iterates lie in a box.
        corner = self.goals.clip(np.minimum(source, self.ends), np.maximum(source, self.ends))
        hopeless = np.linalg.norm(corner - self.goals, axis=0) > self.least + 2 * self.radii
        self.done = count >= max(_FEWEST, (self.best * np.where(hopeless, *_LOOK_AHEAD)).max())


def _choice(steps: Indices, path: Array, pilot: Pilot) -> Choice:
    """Each hypothesis behind the pilot has a nearest iterate of its own."""
    distances, sizes = np.linalg.norm(path - pilot.source, axis=1), np.linalg.norm(path, axis=1)
    nearest = (sizes[:, None] ** 2 - 2 * path @ pilot.sources).argmin(axis=0)
    early, late = np.searchsorted(np.bincount(nearest, pilot.odds).cumsum(), [_TAIL, 1 - _TAIL])
    best = distances.argmin()
    ends = [min(early, best), max(late, best)]
    spread = divide(np.linalg.norm(path[ends] - path[best], axis=1), sizes[ends].clip(sizes[best]))
    first, last = steps[ends].tolist()
    relative = divide(distances, distances[0])
    return Choice(steps, relative, pilot.noise, (first, last), float(spread.max()))
