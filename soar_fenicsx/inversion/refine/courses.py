"""The power of each source in time, as the columns of course.csv."""

from collections.abc import Sequence

import numpy as np

from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Columns, Source

_COLUMNS = ("power", "lower", "upper", "seen")


def known_courses(times: Array, factors: Array, sources: Sequence[Source]) -> Columns:
    """If all follow one course that was given."""
    rows = []
    for source in sources:
        limits = np.sort(np.outer(source.power_interval or [np.nan] * 2, factors), axis=0)
        rows.append((source.power * factors, *limits, np.ones(len(times), dtype=np.int64)))
    return _table(times, rows)


def _table(times: Array, rows: Sequence[Sequence[np.ndarray]]) -> Columns:
    """All the powers come first."""
    return {"time": times} | {
        f"{name}_{number}": row[place]
        for place, name in enumerate(_COLUMNS)
        for number, row in enumerate(rows, 1)
    }
