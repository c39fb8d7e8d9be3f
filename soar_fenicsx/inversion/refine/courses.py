"""The power of each source in time, as the columns of course.csv."""

from collections.abc import Sequence

import numpy as np

from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.inversion.refine.intervals import HALF_WIDTH
from soar_fenicsx.inversion.refine.lumps import lumps
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Columns, Source

_COLUMNS = ("power", "lower", "upper", "seen")
# The data see a time if they fix the power then to this share of its highest: a judgement.
_SEEN = 0.2


def known_courses(times: Array, factors: Array, sources: Sequence[Source]) -> Columns:
    """If all follow one course that was given."""
    rows = []
    for source in sources:
        limits = np.sort(np.outer(source.power_interval or [np.nan] * 2, factors), axis=0)
        rows.append((source.power * factors, *limits, np.ones(len(times), dtype=np.int64)))
    return _table(times, rows)


def fitted_courses(fit: Fit) -> Columns:
    """If each has its own."""
    rows, designs = [], np.split(fit.design, len(fit.spots), axis=1)
    for lump in lumps(fit):
        powers, variances = lump.amplitudes, np.diag(lump.covariances()[1])
        spreads = np.hypot(np.sqrt(variances), fit.task.covariance.errors.power * powers)
        # A smooth course passes for known even where the data are silent. What they would not
        # notice there, over a step and its two neighbours, is as uncertain.
        near = abs(np.subtract.outer(*[np.arange(len(powers))] * 2)) <= 1
        signals = np.linalg.norm(lump.mean(designs) @ near, axis=0)
        reach = HALF_WIDTH * np.maximum(spreads, 1 / np.maximum(signals, 1e-6 * signals.max()))
        seen = reach < _SEEN * (powers - reach).max()
        rows.append((powers, (powers - reach).clip(0), powers + reach, seen.astype(np.int64)))
    return _table(fit.task.course.times, rows)


def seen_spans(course: Columns) -> list[list[list[float]]]:
    """For each source, the first and the last time of each stretch that the data see."""
    spans = []
    for seen in (column for name, column in course.items() if name.startswith("seen")):
        changes = np.flatnonzero(np.diff(seen, prepend=0, append=0)).reshape(-1, 2)
        spans.append(course["time"][changes - np.arange(2)].tolist())
    return spans


def _table(times: Array, rows: Sequence[Sequence[np.ndarray]]) -> Columns:
    """All the powers come first."""
    return {"time": times} | {
        f"{name}_{number}": row[place]
        for place, name in enumerate(_COLUMNS)
        for number, row in enumerate(rows, 1)
    }
