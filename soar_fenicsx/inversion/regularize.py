"""The second stage: from readings to a source field, by SOAR or a rival."""

from dataclasses import replace

import numpy as np

from soar_fenicsx.inversion.bounded import Proposing, bounded_problem
from soar_fenicsx.inversion.field import SourceField
from soar_fenicsx.inversion.flow import flow
from soar_fenicsx.inversion.least_squares import Setting, pose
from soar_fenicsx.inversion.loops import GAINLESS, Outcome, good_enough, plain, projected
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.relinearize import relinearized
from soar_fenicsx.regularization.driver import LIMIT, iterate
from soar_fenicsx.regularization.methods import SOAR
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.stopping import Never, Plateau
from soar_fenicsx.seam.model import Model, is_linear


def regularize(model: Model, plan: Plan, watch: Watch) -> list[SourceField]:
    """A field for each data set."""
    if is_linear(model) and plan.one_norm:
        setting = pose(model, plan, watch)
        return _fields(setting, _solve(setting, plan, watch), plan)
    # Weights of the norm that follow the source cannot change in the course of a flow.
    reweighted = plan.keeps_edges or plan.depth_weighting or plan.focus
    flows = not (plan.projected or is_linear(model) or reweighted)
    if flows and plan.stop:
        return _fields(*flow(model, plan, plan.stop, watch), plan)
    # The fast route tells the flow at which misfit to stop.
    fast = replace(plan, method=SOAR(), fast=True, velocity=None) if flows else plan
    end = relinearized(model, fast, _solve, watch)
    if flows:
        [field] = _fields(*flow(model, plan, Plateau(GAINLESS, end.misfit), watch), plan)
        return [replace(field, doubts=end.doubts)]
    [field] = _fields(end.setting, end.outcome, plan)
    field = replace(field, source=end.source[:, 0], amplification=0.0)
    return [replace(field, doubts=end.doubts, linearizations=end.count)]


def _solve(setting: Setting, plan: Plan, watch: Watch) -> Outcome:
    return (_within_bounds if plan.bounded and plan.lumped else _unbounded)(setting, plan, watch)


def _fields(setting: Setting, outcome: Outcome, plan: Plan) -> list[SourceField]:
    sources = (setting.start + outcome.run.sources).clip(plan.lower, plan.upper)
    # In H¹, roughness would pass for size.
    sizes = setting.model.support.l2.norm(outcome.run.sources)
    return [
        _field(setting, outcome, column, sources[:, column], sizes[column])
        for column in range(len(setting.model.data))
    ]


def _unbounded(setting: Setting, plan: Plan, watch: Watch) -> Outcome:
    method, stop = plan.method, setting.stop
    if method.krylov and plan.fast:
        return projected(setting, method, stop, plan.max_iterations, watch)
    if method.krylov and stop is None:
        # The plain loop, up to the iterate that the automatic rule chose on the fast path.
        chosen = projected(setting, method, None, plan.max_iterations, watch)
        steps, watch = int(chosen.run.iterations[0]), watch.stage("Iterating")
        run = iterate(setting.linear, chosen.run.method, Never(), steps, watch=watch)
        return replace(chosen, run=replace(run, reasons=chosen.run.reasons))
    stop = stop or Plateau(GAINLESS, good_enough(setting, setting.linear, plan, watch))
    return plain(setting.linear, stop, plan, watch)


def _within_bounds(setting: Setting, plan: Plan, watch: Watch) -> Outcome:
    problem, stop = bounded_problem(setting, plan, watch), setting.stop
    if plan.focus:
        stop = stop or Proposing()
    elif gain := plan.kind.plateau:
        stop = stop or Plateau(gain, slack=plan.kind.negligible_misfit)
    stop = stop or Plateau(GAINLESS, good_enough(setting, problem, plan, watch))
    return plain(problem, stop, plan, watch)


def _field(
    setting: Setting, outcome: Outcome, column: int, source: np.ndarray, size: float
) -> SourceField:
    run, choice = outcome.run, outcome.choices[column] if outcome.choices else None
    history, reason = run.norms(column), run.reasons[column]
    signal = history["residual_norm"][0]
    # Bounds and weights make norms incomparable; an explicit rule is the user's own choice.
    judged = choice and signal and not setting.sensitivity
    return SourceField(
        source=source,
        history=history,
        reason=reason,
        cut_short=reason == LIMIT and not isinstance(setting.stop, Never),
        method=run.method,
        stop=setting.stop,
        norm=outcome.norm,
        choice=choice,
        amplification=size * (outcome.norm or 0.0) / signal if judged else 0.0,
        sensitivity=setting.sensitivity,
        problem=outcome.problem,
        start=setting.start,
    )
