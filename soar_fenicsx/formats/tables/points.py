"""What all measurements have in common: coordinates, standard deviations, gaps and repeats."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import warn
from soar_fenicsx.formats.tables.headings import length_unit, ratio, vocabulary
from soar_fenicsx.formats.tables.table import Column, Floats, Mask, Table

FORMS = "{0}coord {0}coordinate coord{0} {0}pos {0}position pos{0} position{0} {0}mm {0}cm"
AXES = vocabulary(**{axis: FORMS.format(axis) for axis in "xyz"})
DEVIATIONS = ("sigma", "std", "sd", "stdev", "stddev", "standarddeviation")
# These may or may not be a standard deviation, so they are only pointed out.
UNCERTAINTIES = dict.fromkeys(
    ("sigma", "std", "deviation", "err", "uncertainty", "noise", "variance"), "sigma"
)
NO_UNIT = ("", "-", "1", "a.u.", "au")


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
        column.refuse(np.isnan(numbers) & measured, "leaves a measurement without its position.")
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
    """A unit on only some coordinates, as in `x, y, z (mm)`, holds for all of them."""
    units = [_unit(column) for column in columns]
    stated = [each for each in units if each]
    if not stated:
        return [1.0] * len(columns)
    if None in units and len(set(stated)) > 1:
        column = columns[units.index(None)]
        column.table.fail(f"column {column} needs a unit, since the other coordinates differ.")
    return [ratio(each or stated[0], unit or stated[0]) for each in units]


def _unit(column: Column) -> str | None:
    name, stated = column.heading.name, column.heading.unit
    if stated in NO_UNIT:
        return length_unit(name[1:])
    if not length_unit(stated):
        column.table.fail(f"the unit of column {column} is none of µm, mm, cm, m and in.")
    return length_unit(stated)


def deviations(sigma: Column, value: Column, measured: Mask) -> Floats:
    """The standard deviations of a column, which every measured row must have."""
    units = {sigma.heading.unit, value.heading.unit} - {*NO_UNIT, "g1"}
    if len(units) > 1 or (sigma.heading.unit != value.heading.unit and "%" in sigma.heading.unit):
        sigma.table.fail(f"column {sigma} must be in the unit of column {value}.")
    numbers = sigma.numbers()
    sigma.refuse(~(numbers > 0) & measured, "must be a positive standard deviation.")
    return numbers


def report_gaps(table: Table, missing: Mask) -> None:
    """Count the missing measurements, given as a column of `missing` for each band."""
    if missing.all():
        table.fail("every measurement is empty or NaN.")
    if missing.any():
        first = table.rows[int(missing.any(axis=1).argmax())]
        warn(
            f"{table.source}: {missing.sum():,} of {missing.size:,} measurements are missing and "
            f"left out (the first in {table.row_word} {first})."
        )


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


def run_starts(points: Floats) -> NDArray[np.intp]:
    """Where each run of equal points begins."""
    return np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])


def _weighted_mean(
    values: Floats, sigma: Floats, starts: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    # Weights relative to the best repeat cannot overflow, and leave a single value as it is.
    least = np.fmin.reduceat(sigma, starts)
    repeats = np.diff(starts, append=len(values))
    weights = np.nan_to_num(np.repeat(least, repeats, axis=0) / sigma) ** 2
    total = np.add.reduceat(weights, starts)
    total[total == 0] = np.nan
    return np.add.reduceat(weights * np.nan_to_num(values), starts) / total, least / np.sqrt(total)
