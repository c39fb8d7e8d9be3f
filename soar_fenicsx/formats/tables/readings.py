"""Columns of measured values with their standard deviations, in one unit."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import points, stated
from soar_fenicsx.formats.tables.headings import vocabulary
from soar_fenicsx.formats.tables.table import Column, Floats, Mask, Table

CELSIUS = "°C"
ABSOLUTE_ZERO = -273.15
# Unlabelled readings that are all above this are more often kelvins than degrees Celsius.
LIKE_KELVINS = 250
TEMPERATURES = ("temperature", "temperatures", "temp", "temperatur", "surfacetemperature")
# What readings are called, from the most definite name to the least.
NAMES = (
    ("g1", "dirichlet"),
    TEMPERATURES,
    ("potential", "voltage", "pressure"),
    ("u", "value", "values", "reading", "readings", "measured", "measurement", "signal", "data"),
)
VALUES = [name for names in NAMES for name in names]
SIGMAS = [
    form
    for s in points.DEVIATIONS
    for v in ("", "1", "t", *VALUES)
    for form in (s + v, v + s, f"{s}of{v}")
]
SIGMA = vocabulary(sigma=" ".join(SIGMAS))
ROLES = points.AXES | SIGMA | vocabulary(g1=" ".join(VALUES))


def value_column(table: Table, taken: Collection[Column]) -> Column | None:
    """The column of readings, by its name or else as the only one in a unit of temperature."""
    free = [column for column in table.columns if column not in taken]
    for names in NAMES:
        if found := table.by_role(dict.fromkeys(names, "g1"), among=free):
            return found["g1"]
    others = [column for column in free if units.is_everyday(column.unit, "K")]
    return others[0] if len(others) == 1 else None


def common_unit(columns: Sequence[Column], celsius: bool) -> tuple[list[str], str]:
    """The unit of each column, and that in which all are given: °C, or else the first one's."""
    table = columns[0].table
    if not celsius:
        given = stated.units_of(columns)
        if given[0] and not units.is_understood(given[0]):
            warn(
                f"{table.source}: the unit '{given[0]}' of column {columns[0]} is not understood, "
                "and its numbers are taken as they are."
            )
        return given, given[0]
    if any(column.unit for column in columns):
        return stated.units_of(columns), CELSIUS
    noted = stated.noted_unit(table, "temperature|temp|value|reading|data", CELSIUS)
    if not noted and not any((column.numbers() < LIKE_KELVINS).any() for column in columns):
        warn(
            f"{table.source}: column {columns[0]} has no unit and is read in °C. "
            "If these are kelvins, add '(K)' to its heading."
        )
    return [noted or CELSIUS] * len(columns), CELSIUS


def measurements(
    columns: Sequence[Column],
    sigmas: Sequence[Column],
    given: Sequence[str],
    unit: str,
    gaps: Mask | None = None,
) -> tuple[Floats, Floats | None]:
    """The values and standard deviations in `unit`, with NaN in the gaps of both.

    Args:
        sigmas: None, or one for each of the columns.
        given: The unit of each column.
        gaps: Rows that are gaps for another reason.
    """
    values = [_values(column, each, unit) for column, each in zip(columns, given, strict=True)]
    if gaps is not None:
        values = [np.where(gaps, np.nan, numbers) for numbers in values]
    sigma = [
        _deviations(sigma, column, each, unit, ~np.isnan(numbers))
        for sigma, column, each, numbers in zip(sigmas, columns, given, values, strict=False)
    ]
    return np.column_stack(values), np.column_stack(sigma) if sigma else None


def _values(column: Column, given: str, unit: str) -> Floats:
    values = column.converted(given, unit)
    if unit == CELSIUS:
        column.refuse(values < ABSOLUTE_ZERO, "is below absolute zero. Leave a gap empty.")
    return values


def _deviations(sigma: Column, value: Column, given: str, unit: str, measured: Mask) -> Floats:
    own = sigma.unit or given
    relative = [bool(re.search(r"%|\brel", c.heading.text, re.I)) for c in (sigma, value)]
    if relative == [True, False] or (given and own != given and not units.measures(own, given)):
        sigma.table.fail(f"column {sigma} must be in the unit of column {value}.")
    numbers = sigma.numbers()
    sigma.refuse(~(numbers > 0) & measured, "must be a positive standard deviation.")
    scale = units.factor(own, unit) if unit and own != unit else 1.0
    return np.where(measured, scale * numbers, np.nan)


def each_sigma(
    columns: Sequence[Column], own: Sequence[Column | None], shared: Column | None
) -> list[Column]:
    """Each column's own standard deviations, or else the shared ones; for all or for none."""
    sigmas = [sigma or shared for sigma in own]
    if any(sigmas) and not all(sigmas):
        column = columns[sigmas.index(None)]
        column.table.fail(
            f"there is no column 'sigma {column.heading.text}'. Give it for all or for none."
        )
    return [sigma for sigma in sigmas if sigma]
