"""The two ways to run a method: in a Krylov space, or by the plain loop."""

from dataclasses import dataclass, field, replace

from soar_fenicsx.errors import SolverError
from soar_fenicsx.inversion.automatic_stop import automatic_rule
from soar_fenicsx.inversion.least_squares import Setting
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.regularization.automatic import Choice, NearestToPilot
from soar_fenicsx.regularization.driver import DIVERGED, Run, iterate
from soar_fenicsx.regularization.fast import UntilStopped, iterate_projected
from soar_fenicsx.regularization.inexact import Demand, iterate_roughly
from soar_fenicsx.regularization.krylov import operator_norm
from soar_fenicsx.regularization.lowrank import screened
from soar_fenicsx.regularization.methods import SOAR, Method, depends_on_norm
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import Never, StoppingRule

# A run has levelled off once four times the steps gain under 1 % of the residual norm.
GAINLESS = 0.02
# A constrained run nears the misfit of a free one only in the limit, so it gets this much room.
_NEARLY = 1.03


@dataclass(frozen=True)
class Outcome:
    """Where a loop ended.

    Attributes:
        norm: ‖K‖, where it was needed.
        choices: The automatic rule's, if it chose.
    """

    problem: LeastSquares
    run: Run
    norm: float | None
    choices: list[Choice] = field(default_factory=list)


def projected(
    setting: Setting, method: Method, stop: StoppingRule | None, limit: int, watch: Watch
) -> Outcome:
    """The fast path. Without a rule, it stops automatically."""
    automatic = None if stop else _automatic(setting)
    strategy, problem = automatic or UntilStopped(stop or Never()), setting.linear
    watch = watch.stage("Growing the Krylov space")
    run, norm = iterate_projected(problem, method, strategy, limit, watch)
    return Outcome(problem, finite(run, norm), norm, automatic.choices if automatic else [])


def roughly_projected(setting: Setting, plan: Plan, demand: Demand) -> tuple[Outcome, int]:
    """`projected` for one of many linear problems; see `iterate_roughly`."""
    stop, problem = setting.stop, setting.linear
    automatic = None if stop else _automatic(setting)
    strategy = automatic or UntilStopped(stop or Never())
    run, norm, steps = iterate_roughly(problem, plan.method, strategy, plan.max_iterations, demand)
    return Outcome(problem, finite(run, norm), norm, automatic.choices if automatic else []), steps


def _automatic(setting: Setting) -> NearestToPilot:
    return automatic_rule(setting.model, setting.formulation, setting.start, setting.decay)


def plain(
    problem: LeastSquares, stop: StoppingRule, plan: Plan, watch: Watch, title: str = "Iterating"
) -> Outcome:
    method, operator = plan.method, problem.operator
    norm = operator_norm(operator) if depends_on_norm(method) else None
    quick = replace(problem, operator=screened(operator, problem.bounds))
    tuned, watch = method.tuned(norm or 1.0), watch.stage(title)
    run = iterate(quick, tuned, stop, plan.max_iterations, watch=watch)
    if DIVERGED in run.reasons:
        finite(run, norm or operator_norm(operator))
    return Outcome(problem, run, norm)


def good_enough(setting: Setting, problem: LeastSquares, plan: Plan, watch: Watch) -> float:
    """Nearly the residual norm at which SOAR, without bounds, would stop automatically."""
    sources = projected(setting, SOAR(), None, plan.max_iterations, watch).run.sources
    operator = problem.operator
    return _NEARLY * float(operator.data.norm(operator.apply(sources) - problem.data)[0])


def finite(run: Run, norm: float) -> Run:
    if DIVERGED not in run.reasons:
        return run
    step = getattr(run.method, "step", None)
    advice = "Check the method's step."
    if step is not None:
        stable = 2 / norm if run.method.has_velocity else 1 / norm**2
        advice = f"Lower step from {step:g} to below {stable:.3g}, or leave it out."
        if step < stable:
            advice = "Lower damping or step: step × damping must stay below 4. Or leave both out."
    raise SolverError(f"The iteration diverged by step {run.iterations.max()}. {advice}")
