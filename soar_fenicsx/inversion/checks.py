"""Check that a problem's derived adjoint and gradient are right."""

from typing import NamedTuple, Unpack

import numpy as np

from soar_fenicsx.inversion.least_squares import formulate
from soar_fenicsx.inversion.plan import Options, make_plan
from soar_fenicsx.regularization.operator import Operator, Stacked
from soar_fenicsx.seam.problem import Problem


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
    """Test the operator that `reconstruct` would use with these options. Collective."""
    plan = make_plan(problem, None, "none", options)
    model = problem.model([problem], plan.work(problem.data))
    return examine(Stacked(formulate(model).parts))


def examine(operator: Operator) -> OperatorCheck:
    sources, data = operator.sources, operator.data
    point, direction = np.split(1 + sources.random(2), 2, axis=1)
    image = operator.apply(direction)
    noise = data.random(1)
    residual = image + noise * data.norm(image) / data.norm(noise)
    slope = sources.inner(direction, operator.adjoint(residual))[0]
    gap = abs(data.inner(image, residual)[0] - slope) / (data.norm(image) * data.norm(residual))[0]
    target, steps = operator.apply(point) - residual, 0.1 ** np.arange(3.0)
    moved = operator.apply(point + steps * direction) - target
    rests = abs(data.inner(moved, moved) / 2 - data.inner(residual, residual) / 2 - steps * slope)
    return OperatorCheck(float(gap), float(np.polyfit(np.log(steps), np.log(rests), 1)[0]))
