"""The plain loop on a nonlinear model: a state solve and an adjoint solve at every step."""

from dataclasses import replace

from soar_fenicsx.errors import InputError
from soar_fenicsx.inversion.least_squares import Setting, WeightedMisfit, resolved, start_of
from soar_fenicsx.inversion.loops import Outcome, finite
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.regularization.driver import iterate
from soar_fenicsx.regularization.flow import NonlinearMisfit, Retuned
from soar_fenicsx.regularization.methods import CGLS, Tikhonov
from soar_fenicsx.regularization.operator import Array, Stacked
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.stopping import StoppingRule
from soar_fenicsx.seam.model import Linearized, Model


def flow(model: Model, plan: Plan, stop: StoppingRule, watch: Watch) -> tuple[Setting, Outcome]:
    if isinstance(plan.method, CGLS | Tikhonov):
        raise InputError(
            f"{plan.method_name} solves linear problems only, so it needs fast = true."
        )
    start = start_of(model, plan)
    first = WeightedMisfit(tangent := Linearized(model, start))
    weights, base = first.weights, tangent.predict(start)
    velocity = None if plan.velocity is None else plan.velocity[:, None]

    def held(change: Array) -> Array:
        """Clipping projects only in a lumped norm. In others the iterate may pass the bounds."""
        return (start + change).clip(plan.lower, plan.upper)

    problem = NonlinearMisfit(
        first,
        first.right_side() - first.apply(start),
        velocity,
        (plan.lower - start, plan.upper - start) if plan.lumped else None,
        forward=lambda change: weights * (model.predict(held(change)) - base),
        derivative=lambda change: first.at(model.derivative(held(change))),
    )
    stop = resolved(stop, first) or stop
    run = iterate(
        problem, Retuned(plan.method), stop, plan.max_iterations, watch=watch.stage("Iterating")
    )
    norm = float(problem.memory["norm"][0]) if problem.memory else None
    run = finite(replace(run, method=plan.method.tuned(norm or 1.0)), norm or 1.0)
    rule = plan.stop and stop
    setting = Setting(model, first, Stacked([first]), start, velocity, rule, None, plan.kind.decay)
    return setting, Outcome(problem, run, norm)
