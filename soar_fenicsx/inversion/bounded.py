"""The problem for a source with bounds, which leaves the Krylov space: K on few data."""

from dataclasses import dataclass, replace

import numpy as np

from soar_fenicsx.inversion.least_squares import Setting
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.regularization.lowrank import Compressed, Dense, dominant_range, tabulated
from soar_fenicsx.regularization.operator import Operator, Reweighted, stack
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import History, StoppingRule, Verdict


@dataclass(frozen=True)
class Proposing(StoppingRule):
    """Stop once the hills of a source have formed, which is long before they sharpen."""

    steps: int = 20

    name = "auto"

    def reached(self, history: History) -> Verdict:
        return np.full(len(history.residual_norms[0]), history.iteration >= self.steps)


def bounded_problem(setting: Setting, plan: Plan, watch: Watch) -> LeastSquares:
    if not plan.kind.binned:
        problem = setting.linear
    elif plan.formulation == "boundary":
        problem = _on_bins(setting, plan)
    elif plan.fast:
        bins = plan.bins_for(setting.model.data[0])
        problem = _on_dominant_range(setting, bins, watch.stage("Factorizing the operator"))
    else:
        problem = setting.linear
    return replace(problem, bounds=(plan.lower - setting.start, plan.upper - setting.start))


def _on_bins(setting: Setting, plan: Plan) -> LeastSquares:
    sensitivity = setting.sensitivity
    assert sensitivity
    operator: Operator = sensitivity.operator
    if plan.fast:
        operator = Dense(sensitivity.columns, setting.operator.sources)
    elif plan.depth_weighting:
        operator = Reweighted(operator, sensitivity.depth_weights)
    return setting.shifted(operator, sensitivity.data[:, None])


def _on_dominant_range(setting: Setting, most: int, watch: Watch) -> LeastSquares:
    operator, whole = setting.operator, setting.linear.data
    parts = [Compressed(part, dominant_range(part, most)) for part in operator.parts]
    data = stack([part.condense(y) for part, y in zip(parts, operator.split(whole), strict=True)])
    unreached = np.sqrt(abs(operator.data.inner(whole, whole) - np.sum(data**2)))
    dense = Dense(tabulated(parts, watch, spare=1), operator.sources)
    return LeastSquares(dense, np.vstack([data, unreached]), setting.velocity)
