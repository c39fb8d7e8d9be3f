"""The problem for a source with bounds, which leaves the Krylov space: K on few data."""

from dataclasses import replace

import numpy as np

from soar_fenicsx.inversion.least_squares import Setting
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.regularization.lowrank import Compressed, Dense, dominant_range, tabulated
from soar_fenicsx.regularization.operator import Array, Indices, Operator, Reweighted, Space, stack
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares


def bounded_problem(setting: Setting, plan: Plan, watch: Watch) -> LeastSquares:
    if plan.formulation == "boundary":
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


def restricted(problem: LeastSquares, start: Array, nodes: Indices, upper: float) -> LeastSquares:
    """The problem for a source on some nodes, from rest at zero. A dense one has no others."""
    operator, data = problem.operator, problem.data + problem.operator.apply(start)
    if isinstance(operator, Dense):
        weights = operator.weights[nodes]
        space = Space(operator.sources.ids[nodes], lambda x: weights * x, operator.sources.comm)
        bounds = (np.zeros(1), np.array([upper]))
        return LeastSquares(Dense(operator.columns[nodes], space), data, None, bounds)
    highest = np.zeros_like(start)
    highest[nodes] = upper
    return LeastSquares(operator, data, None, (np.zeros(1), highest))
