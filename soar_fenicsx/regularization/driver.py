"""The one loop that runs every method. It owns the limit and watches for divergence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares, State
from soar_fenicsx.regularization.stopping import History, Plateau, StoppingRule

DIVERGED = "diverged"
LIMIT = "max_iterations"
# Strong explicit damping can amplify the first steps ten thousand times and still converge.
_BLOW_UP = 1e10


@dataclass(frozen=True)
class Run:
    """Where an iteration ended; a column or an entry for each data set."""

    method: Method
    sources: Array
    iterations: Indices
    reasons: list[str]
    history: History

    def norms(self, column: int, until: int | None = None) -> dict[str, Array]:
        """The history of one data set, up to its stop unless told otherwise."""
        end = (self.iterations[column] if until is None else until) + 1
        return {
            "residual_norm": np.array([row[column] for row in self.history.residual_norms[:end]]),
            "velocity_norm": np.array([row[column] for row in self.history.velocity_norms[:end]]),
        }


def iterate(
    problem: LeastSquares,
    method: Method,
    stop: StoppingRule,
    limit: int,
    *,
    visit: Callable[[State], None] | None = None,
    watch: Watch | None = None,
) -> Run:
    """Take at least one step, until the rule has stopped every data set or the limit is reached."""
    state, history, ending = problem.start(), History(), _Ending(problem)
    if watch and (saved := watch.restore(problem.operator)):
        state = _resume(problem, history, ending, saved)
    else:
        _record(state, history)
    with np.errstate(over="ignore", invalid="ignore"):
        while ending.open and state.iteration < limit and (new := method.advance(state)):
            state = new
            _record(state, history)
            ending.judge(state, history, stop)
            if visit:
                visit(state)
            if watch:
                watch.report(state.iteration, None if isinstance(stop, Plateau) else limit)
                if watch.due():
                    watch.save(problem.operator, _snapshot(state, history, ending))
    ending.close(state, history)
    reasons = [(LIMIT, stop.name, DIVERGED)[code] for code in ending.codes]
    return Run(method, ending.sources, ending.iterations, reasons, history)


def _record(state: State, history: History) -> None:
    operator = state.problem.operator
    history.residual_norms.append(operator.data.norm(state.residual))
    history.velocity_norms.append(operator.sources.norm(state.velocity))


class _Ending:
    """Keeps each data set's iterate from the step at which it stopped (code 1) or diverged (2)."""

    def __init__(self, problem: LeastSquares) -> None:
        columns = problem.data.shape[1]
        self.sources = problem.operator.sources.zeros(columns)
        self.iterations = np.zeros(columns, dtype=np.int64)
        self.codes = np.zeros(columns, dtype=np.int64)
        self.running = np.ones(columns, dtype=bool)
        self.open = True

    def judge(self, state: State, history: History, stop: StoppingRule) -> None:
        stopped = self.running & stop.reached(history)
        if np.count_nonzero(stopped):
            self._end(stopped, state, 1)
        if state.iteration % 8 == 0:
            self._end_diverged(state, history, _BLOW_UP)

    def close(self, state: State, history: History) -> None:
        if state.iteration:
            self._end_diverged(state, history, 100 if state.iteration >= 20 else _BLOW_UP)
        self._end(self.running, state, 0)

    def _end_diverged(self, state: State, history: History, growth: float) -> None:
        norms = history.residual_norms
        bounded = norms[-1] <= growth * (norms[0] + norms[1] * (history.velocity_norms[0] > 0))
        if not bounded.all():
            self._end(self.running & ~bounded, state, 2)

    def _end(self, columns: np.ndarray, state: State, code: int) -> None:
        self.sources[:, columns] = state.source[:, columns]
        self.iterations[columns], self.codes[columns] = state.iteration, code
        self.running = self.running & ~columns
        self.open = bool(self.running.any())


def _snapshot(state: State, history: History, ending: _Ending) -> dict[str, np.ndarray]:
    return {
        "sources.position": state.source,
        "sources.velocity": state.velocity,
        "sources.ended": ending.sources,
        "norms": np.array([history.residual_norms, history.velocity_norms]),
        "ended": np.array([ending.iterations, ending.codes]),
    } | state.problem.memory


def _resume(
    problem: LeastSquares, history: History, ending: _Ending, saved: dict[str, np.ndarray]
) -> State:
    history.residual_norms, history.velocity_norms = map(list, saved.pop("norms"))
    ending.sources = saved.pop("sources.ended")
    ending.iterations, ending.codes = saved.pop("ended")
    ending.running = ending.codes == 0
    ending.open = bool(ending.running.any())
    position, velocity = saved.pop("sources.position"), saved.pop("sources.velocity")
    problem.memory.update(saved)
    return State(problem, history.iteration, position, velocity)
