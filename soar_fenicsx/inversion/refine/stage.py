"""Split each field into sources; with `focus`, into the few compact ones that the data demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.inversion.bounded import restricted
from soar_fenicsx.inversion.field import SourceField
from soar_fenicsx.inversion.loops import GAINLESS, plain
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.refine import uncertainty
from soar_fenicsx.inversion.refine.basins import basins
from soar_fenicsx.inversion.refine.findings import Findings
from soar_fenicsx.inversion.refine.focus import focus
from soar_fenicsx.inversion.refine.hills import describe, measure_hills
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.stopping import Plateau
from soar_fenicsx.seam.model import Model, gathered
from soar_fenicsx.seam.support import Support


def refine(model: Model, fields: Sequence[SourceField], plan: Plan, watch: Watch) -> list[Findings]:
    support = model.support
    pairs = [_focused(support, f, plan, watch) if plan.focus else (f, None) for f in fields]
    watch.stage("Describing the sources")
    predicted = gathered(model, model.predict(np.column_stack([f.source for f, _ in pairs])))
    return [
        _described(support, field, labels, column, plan)
        for (field, labels), column in zip(pairs, predicted.T, strict=True)
    ]


def _focused(
    support: Support, wide: SourceField, plan: Plan, watch: Watch
) -> tuple[SourceField, Indices | None]:
    """The field within a few balls, and the ball that each node belongs to."""
    sensitivity, source = wide.sensitivity, wide.source
    assert sensitivity
    watch.stage("Separating the sources")
    hills = measure_hills(support, source, basins(support, source), True, sensitivity.visibility)
    residual = sensitivity.residual(source)
    balls = focus(sensitivity, hills.positions, float(residual @ residual), plan.upper, plan.kind)
    if balls is None:
        warn("No few compact sources explain the data, so the source is left widespread.")
        return wide, None
    labels = balls.label(support.centres)
    inside = np.flatnonzero(labels >= 0)
    narrow = restricted(wide.problem, wide.start, inside, plan.upper)
    stop = wide.stop or Plateau(GAINLESS, slack=plan.kind.negligible_misfit)
    run, source = plain(narrow, stop, plan, watch, "Focusing").run, np.zeros_like(source)
    source[inside] = run.sources[:, 0] if plan.fast else run.sources[inside, 0]
    norms = run.norms(0)
    history = {name: np.append(wide.history[name], norms[name][1:]) for name in norms}
    steps = [len(wide.history["residual_norm"]), run.iterations[0]]
    history["stage"] = np.repeat([1, 2], steps)
    return replace(wide, source=source, history=history, reason=run.reasons[0]), labels


def _described(
    support: Support, field: SourceField, balls: Indices | None, predicted: Array, plan: Plan
) -> Findings:
    source, sensitivity = field.source, field.sensitivity
    labels = basins(support, source) if balls is None else balls
    hills = measure_hills(support, source, labels, plan.lumped)
    sources, power = describe(support, hills), float(reduce(support.comm, source @ support.volumes))
    found = Findings(source, sources, power, predicted, field.history, field.reason)
    if sensitivity is None:
        return found
    if balls is not None:
        sources = uncertainty.with_intervals(sensitivity, source, sources, hills.sizes, plan.kind)
    limit = uncertainty.detection_limit(sensitivity, source, plan.kind)
    blind = uncertainty.blind_parts(support, limit, power)
    return replace(
        found, sources=sources, compact=balls is not None, detection_limit=limit, blind=blind
    )
