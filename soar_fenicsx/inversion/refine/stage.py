"""Split each field into sources; with `focus`, into the few compact ones that the data demand."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.inversion.field import SourceField
from soar_fenicsx.inversion.loops import GAINLESS, plain
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.refine import doubts, intervals, visibility
from soar_fenicsx.inversion.refine.basins import basins
from soar_fenicsx.inversion.refine.exact import Exact
from soar_fenicsx.inversion.refine.explain import Explanation, explain
from soar_fenicsx.inversion.refine.findings import Findings
from soar_fenicsx.inversion.refine.hills import describe, measure_hills
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.stopping import Plateau
from soar_fenicsx.seam.compact import Finer, Refinable
from soar_fenicsx.seam.model import Model, gathered
from soar_fenicsx.seam.support import Support

# So many hills are proposed as sources. The residual proposes any others.
_PROPOSED = 4


def refine(model: Model, fields: Sequence[SourceField], plan: Plan, watch: Watch) -> list[Findings]:
    if plan.focus:  # Each data set then has a model of its own.
        return [_focused(model, field, plan, watch) for field in fields]
    return _as_fields(model, fields, plan, watch)


def _focused(model: Model, field: SourceField, plan: Plan, watch: Watch) -> Findings:
    support, sensitivity, source = model.support, field.sensitivity, field.source
    assert sensitivity
    watch.stage("Fitting compact sources")
    hills = measure_hills(support, source, basins(support, source), True, sensitivity.visibility)
    table, data = sensitivity.table, model.data[0]
    responses = model.responses(table) if isinstance(model, Refinable) else Exact(model, table)
    if isinstance(responses, Finer):
        table, support = responses.table, cast(Support, responses.nodes)
    proposals = hills.positions[:_PROPOSED]
    found = explain(responses, table, support, data, plan.kind.errors, proposals, plan.upper)
    reasons = list(doubts.model_doubts(found, plan.kind.advice))
    # The field of a constant power is no answer where the course is unknown.
    if found.compact or (responses.course and found.fit.spots):
        return _as_spots(model, field, found, reasons, plan)
    warn("No few compact sources explain the data, so the source is left widespread.")
    [wide] = _as_fields(model, [_sharpened(field, plan, watch)], plan, watch)
    return replace(wide, doubts=reasons)


def _as_spots(
    model: Model, field: SourceField, found: Explanation, reasons: list[str], plan: Plan
) -> Findings:
    fit, support, data = found.fit, model.support, model.data[0]
    sources, power = intervals.sources(fit, data), float(fit.powers.sum())
    density, limit = fit.density, visibility.limit_beside_spots(fit.task)
    if isinstance(fit.task.model, Finer):
        nodes = fit.task.model.nodes
        density = nodes.coarsened(density * nodes.volumes) / support.volumes
        limit = nodes.coarsened(limit * nodes.volumes) / nodes.coarsened(nodes.volumes)
    return Findings(
        source=np.minimum(density, plan.upper),
        sources=sources,
        total_power=power,
        predicted=found.readings,
        history=field.history,
        reason=field.reason,
        compact=True,
        detection_limit=limit,
        blind=visibility.blind_parts(support, limit, power),
        doubts=[*reasons, *doubts.answer_doubts(found, sources)],
        summary=intervals.summary(found, data),
        wild=found.screened.wild,
        state=fit.response.state(fit.loads, fit.amplitudes),
        fit=fit,
    )


def _sharpened(field: SourceField, plan: Plan, watch: Watch) -> SourceField:
    """A field that was only to propose sources, iterated as far as an answer needs."""
    if field.stop or field.cut_short:
        return field
    stop = Plateau(plan.kind.plateau or GAINLESS, slack=plan.kind.negligible_misfit)
    run = plain(field.problem, stop, plan, watch, "Sharpening the field").run
    source = (field.start + run.sources)[:, 0].clip(plan.lower, plan.upper)
    reason = run.reasons[0]
    return replace(
        field, source=source, history=run.norms(0), reason=reason, cut_short=reason != stop.name
    )


def _as_fields(
    model: Model, fields: Sequence[SourceField], plan: Plan, watch: Watch
) -> list[Findings]:
    watch.stage("Describing the sources")
    predicted = gathered(model, model.predict(np.column_stack([f.source for f in fields])))
    pairs = zip(fields, predicted.T, strict=True)
    return [_described(model.support, field, column, plan) for field, column in pairs]


def _described(support: Support, field: SourceField, predicted: Array, plan: Plan) -> Findings:
    source, sensitivity = field.source, field.sensitivity
    power = float(reduce(support.comm, source @ support.volumes))
    found = Findings(source, [], power, predicted, field.history, field.reason)
    if plan.kind.unknown != "source":
        return found
    hills = measure_hills(support, source, basins(support, source), plan.lumped)
    found = replace(found, sources=describe(support, hills))
    if sensitivity is None:
        return found
    limit = visibility.limit_beside_field(sensitivity, source, plan.kind)
    return replace(
        found,
        detection_limit=limit,
        blind=visibility.blind_parts(support, limit, power),
        wild=sensitivity.wild,
        summary={"set_aside": int(sensitivity.wild.sum())} if sensitivity.wild.any() else {},
    )
