"""Check that a problem's derived adjoint and gradient are right."""

from collections.abc import Callable
from typing import NamedTuple, Unpack

import numpy as np

from soar_fenicsx.inversion.least_squares import WeightedMisfit, formulate, start_of
from soar_fenicsx.inversion.plan import Options, make_plan
from soar_fenicsx.regularization.operator import Array, Operator, Stacked, divide
from soar_fenicsx.seam.model import Linearized, is_linear
from soar_fenicsx.seam.problem import Problem

# The longest step of a nonlinear test changes the source and the readings by at most this share.
_SMALL = 0.01


class OperatorCheck(NamedTuple):
    """Two tests of an operator K.

    Attributes:
        adjoint_error: The relative gap between ⟨K p, r⟩ and ⟨p, K* r⟩; rounding if all is well.
        taylor_rate: The order of V(p + h d) − V(p) − h ⟨∇V(p), d⟩ in h; 2 if all is well.
    """

    adjoint_error: float
    taylor_rate: float

    @property
    def passed(self) -> bool:
        return self.adjoint_error < 1e-6 and abs(self.taylor_rate - 2) < 0.05


def check_operator(problem: Problem, **options: Unpack[Options]) -> OperatorCheck:
    """Test the operator that `reconstruct` would use with these options. Collective.

    That of a nonlinear problem is its derivative at the first guess.
    """
    plan = make_plan(problem, None, "none", options)
    model = problem.model([problem], plan.work(problem.data))
    if is_linear(model):
        return examine(Stacked(formulate(model).parts))
    start = start_of(model, plan)
    misfit = WeightedMisfit(Linearized(model, start))
    readings, direction = misfit.weights * model.predict(start), 1 + model.sources.random(1)
    shares = [
        misfit.data.norm(misfit.apply(direction)) / (misfit.data.norm(readings) or 1.0),
        divide(model.support.l2.norm(direction), model.support.l2.norm(start)),
    ]
    direction *= _SMALL / np.max(shares)
    return _examine(misfit, lambda source: misfit.weights * model.predict(source), start, direction)


def examine(operator: Operator) -> OperatorCheck:
    point, direction = np.split(1 + operator.sources.random(2), 2, axis=1)
    return _examine(operator, operator.apply, point, direction)


def _examine(
    operator: Operator, forward: Callable[[Array], Array], point: Array, direction: Array
) -> OperatorCheck:
    """For a map with this derivative at the point."""
    sources, data = operator.sources, operator.data
    image = operator.apply(direction)
    noise = data.random(1)
    residual = image + noise * data.norm(image) / data.norm(noise)
    slope = sources.inner(direction, operator.adjoint(residual))[0]
    gap = abs(data.inner(image, residual)[0] - slope) / (data.norm(image) * data.norm(residual))[0]
    target, steps = forward(point) - residual, 0.1 ** np.arange(3.0)
    moved = np.hstack([forward(point + step * direction) for step in steps]) - target
    rests = abs(data.inner(moved, moved) / 2 - data.inner(residual, residual) / 2 - steps * slope)
    return OperatorCheck(float(gap), float(np.polyfit(np.log(steps), np.log(rests), 1)[0]))
