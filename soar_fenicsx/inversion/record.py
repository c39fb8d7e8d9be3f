"""The last stage: a result that holds arrays, and no solver."""

import math
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from soar_fenicsx.inversion.field import SourceField
from soar_fenicsx.inversion.judge import Verdict
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.refine.courses import fitted_courses, known_courses, seen_spans
from soar_fenicsx.inversion.refine.findings import Findings
from soar_fenicsx.inversion.result import Nodal, Result
from soar_fenicsx.inversion.state import BodyState
from soar_fenicsx.regularization.methods import Tikhonov
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Columns
from soar_fenicsx.seam.model import Model
from soar_fenicsx.seam.problem import Problem
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.series import Driven


@dataclass(frozen=True)
class Costs:
    """Each data set's share of a model's work, and the settings with which it was done."""

    solves: int
    timings: dict[str, float]
    settings: dict[str, Any]


def costs(model: Model, seconds: float) -> Costs:
    cost = model.cost()
    shares = model.support.comm.bcast(np.array([seconds, cost.seconds, cost.solves]))
    seconds, in_solvers, solves = (shares / len(model.data)).tolist()
    return Costs(round(solves), {"solve": seconds, "linear_solvers": in_solvers}, model.settings())


def record(
    problem: Problem,
    field: SourceField,
    found: Findings,
    state: BodyState | None,
    verdict: Verdict,
    plan: Plan,
    spent: Costs,
) -> Result:
    steps, choice = np.arange(len(found.history["residual_norm"])), field.choice
    arrays = {"source": found.source, "detection_limit": found.detection_limit}
    course, facts = _course(problem, found), problem.facts()
    if course:
        facts["time"]["seen"] = seen_spans(course)
    return Result(
        sources=found.sources,
        total_power=found.total_power,
        iterations=len(steps) - 1,
        stop_reason=found.reason,
        pde_solves=spent.solves,
        misfit=verdict.misfit,
        noise={"inferred": verdict.inferred, "stated": verdict.stated},
        doubts=verdict.doubts,
        settings=_settings(plan, field, found, problem.data) | spent.settings,
        history={"iteration": steps, **found.history},
        fit=_fit(problem.data, found.predicted) | _set_aside(found),
        course=course,
        timings=spent.timings,
        blind=found.blind,
        _nodal=Nodal(problem.support, {name: a for name, a in arrays.items() if a is not None}),
        _state=Nodal(state.body, state.arrays) if state else None,
        _more=found.summary | ({"peak": state.peak} if state else {}),
        _facts=facts,
        _compared={"iteration": choice.iterations, "distance": choice.distances} if choice else {},
    )


def _fit(data: DataSet, predicted: Array) -> dict[str, np.ndarray]:
    tables = []
    for readings, values in zip(data.channels, data.split(predicted), strict=True):
        table = readings.places.columns()
        if readings.band:
            table["band"] = np.full(len(values), readings.band)
        if readings.inside is not None:
            table["inside"] = readings.inside.astype(np.int64)
        table["measured"] = readings.scale * readings.values + readings.offset
        table["predicted"] = readings.scale * values + readings.offset
        tables.append(table)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _set_aside(found: Findings) -> Columns:
    wild = found.wild
    return {"set_aside": wild.astype(np.int64)} if wild is not None and wild.any() else {}


def _course(problem: Problem, found: Findings) -> Columns:
    if found.fit and found.fit.task.model.course:
        return fitted_courses(found.fit)
    known = problem.known_course() if isinstance(problem, Driven) else None
    return known_courses(*known, found.sources) if known and found.sources else {}


def _settings(plan: Plan, field: SourceField, found: Findings, data: DataSet) -> dict[str, Any]:
    settings = {
        "formulation": plan.formulation,
        "method": plan.method_name,
        **_parameters(field.method),
        "stop": field.stop.name if field.stop else "auto",
        **_parameters(field.stop),
        **{name: getattr(plan, name) for name in ("max_iterations", "fast", "source_space")},
        "lower": plan.lower if math.isfinite(plan.lower) else None,
        "upper": plan.upper if math.isfinite(plan.upper) else None,
        "depth_weighting": plan.depth_weighting,
        "focus": found.compact,
        "bins": plan.bins_for(data) if plan.lumped and plan.kind.binned else None,
        **plan.spelled,
        "petsc_options": {name: str(value) for name, value in plan.petsc_options.items()},
        "operator_norm": field.norm,
    }
    if field.linearizations:
        settings["linearizations"] = field.linearizations
    if isinstance(field.method, Tikhonov):
        settings["regularization"] = field.method.parameter(len(field.history["residual_norm"]) - 1)
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in settings.items()}


def _parameters(owner: object) -> dict[str, Any]:
    if not is_dataclass(owner):
        return {}
    values = {item.name: getattr(owner, item.name) for item in fields(owner)}
    return {name: value for name, value in values.items() if np.isscalar(value)}
