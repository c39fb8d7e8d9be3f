"""The fast route for what is not one linear problem: a nonlinear model, total variation, or both.

The model is linearized about the current source, and the method runs on that linear problem from
the first guess, stopping as it would on any other. That is repeated until the answer is the point
that it was linearized about. So neither the way there nor its errors stay in the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from soar_fenicsx.errors import SolverError
from soar_fenicsx.inversion.least_squares import Setting, WeightedMisfit, pose, start_of
from soar_fenicsx.inversion.loops import Outcome, roughly_projected
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.flow import HALVINGS
from soar_fenicsx.regularization.inexact import Demand
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.model import Linearized, Model, is_linear, measured

type Solve = Callable[[Setting, Plan, Watch], Outcome]

# Far from the answer, a linearization is trusted to bring the misfit down to this share.
_FRACTION = 0.2
# A step is taken if it falls short of the promised change of the misfit by at most the first of
# these shares, give or take the second share of the misfit itself.
_SHORTFALL, _SLACK = 0.75, 0.1
# The answer stands once it moves by this share of its distance from the first guess: far less
# than its error.
_SETTLED = 0.02
# Or once the linear model errs by this share of the misfit: less than a fit takes up of noise.
_NEGLIGIBLE = 0.1
# Problems that settle at all took a third of this.
_MOST = 40


@dataclass(frozen=True)
class Settled:
    """The last linear problem and its run, and the source that they led to.

    Attributes:
        misfit: The residual norm there.
        count: Of the linear problems.
    """

    setting: Setting
    outcome: Outcome
    source: Array
    misfit: float
    count: int
    doubts: list[str]


def relinearized(model: Model, plan: Plan, solve: Solve, watch: Watch) -> Settled:
    """With bounds that `solve` does not keep, the point may pass them, and the source is clipped.

    What is clipped off counts as part of the start. In L² that is the bounded problem's optimum.
    """
    start, watch = start_of(model, plan), watch.stage("Linearizing")
    route, l2 = _Route(model, plan, solve, start), model.support.l2
    memory = {"sources.point": start, "sources.step": 0 * start, "pace": np.array([0, 1.0, 0])}
    memory = watch.restore(route.misfit) or memory
    point, last = memory["sources.point"], memory["sources.step"]
    (count, pace, route.steps), doubts = memory["pace"].tolist(), []
    while True:
        setting, outcome, whole = route.run(point)
        step, count = start + outcome.run.sources - point, int(count) + 1
        # A stop that flips between two counts would send the point back and forth for ever.
        turned = l2.inner(step, last)[0] < -0.5 * (l2.norm(step) * l2.norm(last))[0]
        pace = pace / 2 if turned else min(1.0, 1.25 * pace)
        change = l2.norm(route.held(point + pace * step) - route.held(point))[0]
        done = whole and change <= _SETTLED * l2.norm(route.held(point + step) - start)[0]
        share = route.share(setting.model, point, pace * step)
        point, last = point + share * pace * step, step
        done = done or (whole and share * pace == 1 and route.holds(setting.model, point))
        watch.report(count, None)
        if done or not share or count == _MOST:
            break
        if watch.due():
            numbers = np.array([count, pace, route.steps])
            watch.save(
                route.misfit, {"sources.point": point, "sources.step": last, "pace": numbers}
            )
    if not done:
        doubts.append(
            f"The answer still changed after {count} linearizations"
            + ("" if share else ", but no step lowered the misfit")
            + ". Start from a better first guess, or set lower and upper."
        )
    source = route.held(point)
    return Settled(setting, outcome, source, route.norm(model, source), count, doubts)


class _Route:
    """What each linearization does.

    Attributes:
        steps: The size that the last Krylov space needed.
    """

    def __init__(self, model: Model, plan: Plan, solve: Solve, start: Array) -> None:
        self._model, self._plan, self._solve, self._start = model, plan, solve, start
        self.misfit, self.steps = WeightedMisfit(self._about(start)), 0

    def _about(self, source: Array) -> Model:
        return self._model if is_linear(self._model) else Linearized(self._model, source)

    def held(self, point: Array) -> Array:
        return point.clip(self._plan.lower, self._plan.upper)

    def norm(self, model: Model, source: Array) -> float:
        residual = self.misfit.weights * (model.predict(source) - measured(model))
        return float(model.readings.norm(residual)[0])

    def run(self, point: Array) -> tuple[Setting, Outcome, bool]:
        """Also whether the run went on to its own stop."""
        plan, model, source = self._plan, self._model, self.held(point)
        edges = model.support.variation((source - self._start)[:, 0]) if plan.keeps_edges else None
        setting = pose(self._about(source), plan, Watch(), edges)
        setting = replace(setting, start=self._start + source - point)
        if plan.lumped or not plan.projected:
            return setting, self._solve(setting, plan, Watch()), True
        enough = 0.0 if is_linear(model) else _FRACTION * self.norm(model, source)

        def lost(change: Array) -> Array:
            return self._start + change - self.held(self._start + change) - (point - source)

        demand = Demand(enough, int(self.steps), lost if plan.bounded else None)
        outcome, self.steps = roughly_projected(setting, plan, demand)
        return setting, outcome, outcome.run.norms(0)["residual_norm"][-1] > enough

    def holds(self, linear: Model, point: Array) -> bool:
        """Whether the linear problem's answer is as good an answer to the whole problem."""
        if self._plan.keeps_edges or reduce(linear.sources.comm, (point != self.held(point)).any()):
            return False
        error = self.misfit.weights * (self._model.predict(point) - linear.predict(point))
        return bool(linear.readings.norm(error)[0] <= _NEGLIGIBLE * self.norm(linear, point))

    def share(self, linear: Model, point: Array, step: Array) -> float:
        """Of a step: as much as keeps the promise of the linear model, and has a state at all."""
        if linear is self._model:
            return 1.0
        before = self.norm(self._model, self.held(point))
        for share in 0.5 ** np.arange(HALVINGS + 1):
            source = self.held(point + share * step)
            promised = self.norm(linear, source)
            try:
                shortfall = self.norm(self._model, source) - promised
                if shortfall <= _SHORTFALL * abs(before - promised) + _SLACK * promised:
                    self._model.derivative(source)
                    return share
            except SolverError:
                continue
        return 0.0
