"""Pose the least-squares problem of a model, as a plan asks for it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.sensitivity import Sensitivity, tabulate
from soar_fenicsx.regularization.operator import (
    Array,
    Metric,
    Operator,
    Renormed,
    Reweighted,
    Stacked,
)
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import Discrepancy, StoppingRule
from soar_fenicsx.seam.model import Formulated, Formulation, Model, measured
from soar_fenicsx.seam.readings import normalized_weights


@dataclass(frozen=True, eq=False)
class Setting:
    """A formulation in the inner product of a plan. Its unknown is the correction to `start`.

    Attributes:
        stop: The plan's rule, with its constant resolved.
        decay: See `Kind`.
    """

    model: Model
    formulation: Formulation
    operator: Stacked[Operator]
    start: Array
    velocity: Array | None
    stop: StoppingRule | None
    sensitivity: Sensitivity | None
    decay: float

    @cached_property
    def linear(self) -> LeastSquares:
        return self.shifted(self.operator, self.formulation.right_side())

    def shifted(self, operator: Operator, data: Array) -> LeastSquares:
        if operator.sources.norm(self.start)[0]:
            data = data - operator.apply(self.start)
        return LeastSquares(operator, data, self.velocity)


def pose(model: Model, plan: Plan, watch: Watch, metric: Metric | None = None) -> Setting:
    """For a linear model. A metric replaces its own inner product."""
    sensitivity, kind = None, plan.kind
    if plan.lumped and (kind.binned or plan.depth_weighting or plan.focus):
        sensitivity = tabulate(model, plan.bins_for(model.data[0]), watch, kind.errors)
    watch.stage("Setting up the solver")
    formulation = formulate(model)
    parts: Sequence[Operator] = formulation.parts
    if sensitivity and plan.depth_weighting:
        parts = [Reweighted(part, sensitivity.depth_weights) for part in parts]
    if metric:
        parts = [Renormed(part, metric) for part in parts]
    start, stop = start_of(model, plan), resolved(plan.stop, formulation)
    velocity = None if plan.velocity is None else plan.velocity[:, None]
    decay = plan.kind.decay
    return Setting(model, formulation, Stacked(parts), start, velocity, stop, sensitivity, decay)


def start_of(model: Model, plan: Plan) -> Array:
    start = model.sources.zeros(1) if plan.initial is None else plan.initial[:, None]
    return start.clip(plan.lower, plan.upper)


def resolved(stop: StoppingRule | None, formulation: Formulation) -> StoppingRule | None:
    if isinstance(stop, Discrepancy) and stop.c0 is None:
        return replace(stop, c0=formulation.noise_constant())
    return stop


def formulate(model: Model) -> Formulation:
    return model.formulation() if isinstance(model, Formulated) else WeightedMisfit(model)


class WeightedMisfit(Operator):
    """The `boundary` formulation of any linear model: its misfit over the noise's deviation."""

    def __init__(self, model: Model) -> None:
        self._model, self._zero = model, model.sources.zeros(1)
        self._operator, self.sources = model.derivative(self._zero), model.sources
        self.weights = normalized_weights(model.data[0].deviations())[model.rows, None]
        self.data = model.readings

    def at(self, derivative: Operator) -> Operator:
        """Another derivative of the same readings, with these weights."""
        other = copy.copy(self)
        other._operator = derivative
        return other

    @property
    def parts(self) -> list[Operator]:
        return [self]

    @property
    def accuracy(self) -> float:
        return self._operator.accuracy

    def apply(self, sources: Array) -> Array:
        return self.weights * self._operator.apply(sources)

    def adjoint(self, data: Array) -> Array:
        return self._operator.adjoint(self.weights * data)

    def right_side(self) -> Array:
        return self.weights * (measured(self._model) - self._model.predict(self._zero))

    def right_side_of(self, errors: Array) -> Array:
        return self.weights * errors

    def noise_constant(self) -> float:
        return float(self.data.norm(np.abs(self.weights))[0])
