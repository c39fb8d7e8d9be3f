"""What all measurements have in common: coordinates, gaps and repeats."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.formats.tables import limits, stated
from soar_fenicsx.formats.tables.headings import vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Indices, Mask, Table

PLACES = ("coord", "coordinate", "pos", "position", "loc", "location", "point", "centroid", "node")
# ParaView numbers the axes: Points:0.
FORMS = [
    *(form for place in PLACES for form in (f"{{0}}{place}", f"{place}{{0}}", f"{place}s{{0}}")),
    *("{0}mm", "{0}cm", "points{1}", "coordinates{1}", "cellcenters{1}"),
]
AXES = vocabulary(**{axis: " ".join(FORMS).format(axis, i) for i, axis in enumerate("xyz")})
LENGTHS = "length|coordinate|position|distance|dimension|[xyz]"
DEVIATIONS = ("sigma", "std", "sd", "stdev", "stddev", "standarddeviation")
# These may or may not be a standard deviation, so they are only pointed out.
UNCERTAINTIES = dict.fromkeys(
    ("sigma", "std", "deviation", "err", "uncertainty", "noise", "variance"), "sigma"
)


def read_points(path: str | Path, dimension: int, *, unit: str | None = None) -> Floats:
    """The x, y[, z] of every row of any table, in the file's order and in the mesh's `unit`."""
    table = load(path, AXES)
    if not table.header:
        bare = dimension <= len(table.cells) <= 3
        names = ["x", "y", "z"][: len(table.cells)]
        table = table.named(names) if bare else by_position(table, dimension, ("g1", "g2"))
    every = np.ones(len(table.rows), dtype=bool)
    return coordinates(table, table.by_role(AXES), dimension, unit, every)


def by_position(table: Table, dimension: int, values: Sequence[str]) -> Table:
    """A table without a header, named as coordinates and then the first of `values` or more."""
    columns = [column.numbers() for column in table.columns]
    axes = ["x", "y", "z"][:dimension]
    flat = dimension == 2 and len(columns) > 3 and _is_constant(columns[2])
    if flat and len(columns) == 3 + len(values):
        axes, flat = [*axes, "z"], False
    counts = len(columns) > len(axes) + 1 and (np.diff(columns[0]) == 1).all()
    if flat or counts or not 1 <= len(columns) - len(axes) <= len(values):
        table.fail(
            f"there is no header, and what the {len(columns)} columns are is not certain. "
            f"Name them, as in '{','.join([*axes, *values])}'."
        )
    header = [*axes, *values][: len(columns)]
    if len(header) > len(axes) + 1:
        warn(f"{table.source} has no header; its columns are read as {', '.join(header)}.")
    return table.named(header)


def coordinates(
    table: Table, found: Mapping[str, Column], dimension: int, unit: str | None, measured: Mask
) -> Floats:
    """The points of the measured rows, in `unit`."""
    table.require(found, "xyz"[:dimension], f"The mesh has {dimension} dimensions.")
    columns = [found[axis] for axis in "xyz"[:dimension]]
    values = [column.numbers() for column in columns]
    for column, numbers in zip(columns, values, strict=True):
        column.refuse(np.isnan(numbers) & measured, "leaves a row without its position.")
    # Adding zero turns -0.0 into 0.0.
    points = np.column_stack(values)[measured] * _scales(columns, unit) + 0.0
    if dimension == 2 and "z" in found:
        size = np.abs(np.column_stack(values)[measured]).max()
        if not _is_constant(found["z"].numbers()[measured], 1e-9 * size):
            table.fail(f"column {found['z']} varies, but the mesh has 2 dimensions.")
    return points


def _is_constant(values: Floats, tolerance: float = 0.0) -> bool:
    known = values[~np.isnan(values)]
    return not known.size or bool(np.ptp(known) <= tolerance)


def _scales(columns: Sequence[Column], unit: str | None) -> list[float]:
    columns = [_with_joined_unit(column) for column in columns]
    headed = any(column.unit for column in columns)
    noted = "" if headed else stated.noted_unit(columns[0].table, LENGTHS, "mm")
    given = stated.units_of(columns, noted)
    if not given[0]:
        return [1.0] * len(columns)
    columns[0].factor(given[0], "mm")
    return [
        column.factor(each, unit or given[0]) for column, each in zip(columns, given, strict=True)
    ]


def _with_joined_unit(column: Column) -> Column:
    """xmm is x in mm."""
    unit = column.heading.name[1:]
    joined = unit in ("mm", "cm") and not column.unit
    return replace(column, heading=replace(column.heading, unit=unit)) if joined else column


def measured_rows(table: Table, values: Floats) -> Mask:
    """The rows that have a measurement in some column of `values`. A warning counts the gaps."""
    missing = np.isnan(values)
    if missing.all():
        table.fail("every measurement is empty or NaN.")
    if missing.any():
        first = table.rows[int(missing.any(axis=1).argmax())]
        warn(
            f"{table.source}: {missing.sum():,} of {missing.size:,} measurements are missing and "
            f"left out (the first in {table.row_word} {first})."
        )
    return ~missing.all(axis=1)


def pivot(
    source: str, points: Floats, keys: Floats, values: Floats, sigma: Floats | None
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """From a row for each point and key to the sorted points and keys, and matrices over them."""
    keyed, values, sigma = merge(np.column_stack([points, keys]), values, sigma)
    starts = run_starts(keyed[:, :-1])
    rows = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keyed)))
    keys, columns = np.unique(keyed[:, -1], return_inverse=True)
    limits.check_shape(source, len(starts), len(keys))

    def spread(column: Floats) -> Floats:
        matrix = np.full((len(starts), len(keys)), np.nan)
        matrix[rows, columns] = column[:, 0]
        return matrix

    return keyed[starts, :-1], keys, spread(values), None if sigma is None else spread(sigma)


def merge(
    points: Floats, values: Floats, sigma: Floats | None
) -> tuple[Floats, Floats, Floats | None]:
    """Sorted distinct points and their mean values, weighted by 1/σ². NaN is a gap."""
    order = np.lexsort(points.T[::-1])
    starts = run_starts(points[order])
    if len(starts) == len(points):
        return points[order], values[order], None if sigma is None else sigma[order]
    spread = np.where(np.isnan(values), np.nan, 1.0 if sigma is None else sigma)
    # Repeats are summed in an order of their own, so that not even rounding depends on the file's.
    order = np.lexsort((*spread.T, *values.T, *points.T[::-1]))
    mean, spread = _weighted_mean(values[order], spread[order], starts)
    return points[order[starts]], mean, None if sigma is None else spread


def file_order(points: Floats) -> Indices:
    """The permutation of the sorted distinct points into the order of their first rows."""
    order = np.lexsort(points.T[::-1])
    return np.argsort(order[run_starts(points[order])])


def run_starts(points: Floats) -> Indices:
    """Where each run of equal points begins."""
    return np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])


def _weighted_mean(values: Floats, sigma: Floats, starts: Indices) -> tuple[Floats, Floats]:
    # Weights relative to the best repeat cannot overflow, and leave a single value as it is.
    least = np.fmin.reduceat(sigma, starts)
    repeats = np.diff(starts, append=len(values))
    weights = np.nan_to_num(np.repeat(least, repeats, axis=0) / sigma) ** 2
    total = np.add.reduceat(weights, starts)
    total[total == 0] = np.nan
    return np.add.reduceat(weights * np.nan_to_num(values), starts) / total, least / np.sqrt(total)
