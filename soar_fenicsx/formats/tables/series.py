"""Readings in time, and the course of a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from soar_fenicsx.errors import warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import points, readings, times
from soar_fenicsx.formats.tables.headings import vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Table

ROLES = readings.ROLES | times.TIME | vocabulary(g1="p")
COURSE = times.TIME | vocabulary(value="values course power factor amplitude signal")
ADVICE = "Give a column for each time, headed as in '2 s', or the columns t and value."
# Times that agree to this many digits are one: 0.1 ms is 100 µs but for rounding.
DIGITS = 14


@dataclass(frozen=True)
class Series:
    """Readings at m points, in the table's order, and k times.

    Attributes:
        points: Shape (m, dimension).
        times: In seconds, ascending.
        values: Shape (m, k), NaN in gaps. No point and no time is all gaps.
        sigma: The standard deviations of the values, if the table has them.
    """

    points: Floats
    times: Floats
    values: Floats
    sigma: Floats | None = None


@dataclass(frozen=True)
class Course:
    """Values at ascending times, in seconds. A time that is repeated is a jump."""

    times: Floats
    values: Floats

    def __call__(self, t: ArrayLike) -> Floats:
        """Linear between the times, and constant beyond them."""
        return np.asarray(np.interp(np.asarray(t, np.float64), self.times, self.values))


def read_series(
    path: str | Path, dimension: int, *, unit: str | None = None, celsius: bool = False
) -> Series:
    """Read x, y[, z] with a column for each time, or with the columns t and value.

    Args:
        unit: The mesh's unit of length.
        celsius: The values are temperatures, to be given in °C. Otherwise pressures are given in
            Pa, and anything else keeps its unit.
    """
    table = load(path, ROLES)
    # `t (s) = 2` and `sigma 2 s` belong to one time.
    general = [c for c in table.columns if c.heading.name in points.AXES or not times.timed(c)]
    found = table.by_role(points.AXES | times.TIME | readings.SIGMA, among=general)
    table.require(found, "xy", f"The first row must name the columns. {ADVICE}")
    if time := found.get("t") or _capital_t(table):
        return _long(table, found | {"t": time}, dimension, unit, celsius)
    return _wide(table, found, dimension, unit, celsius)


def _capital_t(table: Table) -> Column | None:
    """In X, Y, T, VALUE, T is the time."""
    named = [c for c in table.columns if ROLES.get(c.heading.name) == "g1" and not c.heading.band]
    return next((c for c in named if c.heading.text == "T" and len(named) == 2), None)


def _measurements(
    columns: Sequence[Column], sigmas: Sequence[Column], celsius: bool
) -> tuple[Floats, Floats | None]:
    given, unit = readings.common_unit(columns, celsius)
    pressure = bool(unit) and units.measures(unit, "Pa")
    return readings.measurements(columns, sigmas, given, "Pa" if pressure else unit)


def _wide(
    table: Table, found: Mapping[str, Column], dimension: int, unit: str | None, celsius: bool
) -> Series:
    axes = [column for role, column in found.items() if role != "sigma"]
    timed = {c: pair for c in table.columns if c not in axes and (pair := times.timed(c))}
    if not timed:
        table.require((), ["of a time"], ADVICE)
    deviations = {c: pair for c, pair in timed.items() if pair[1].heading.name in readings.SIGMA}
    chosen = _of_one_quantity({c: pair for c, pair in timed.items() if c not in deviations})
    columns, own = _by_time(chosen or timed), _by_time(deviations)
    ordered = list(columns.values())
    sigmas = readings.each_sigma(ordered, [own.get(time) for time in columns], found.get("sigma"))
    used = {column.heading.text for column in (*axes, *ordered, *sigmas)}
    table.warn_of_unused((c for c in table.columns if c.heading.text in used), points.UNCERTAINTIES)
    if times.is_bare(ordered[-1]):
        warn(f"{table.source}: the headings are taken as seconds. Give their unit, as in '2 s'.")

    values, sigma = _measurements(ordered, sigmas, celsius)
    rows, kept = points.measured_rows(table, values), ~np.isnan(values).all(axis=0)
    return Series(
        points.coordinates(table, found, dimension, unit, rows),
        np.array(list(columns))[kept],
        values[np.ix_(rows, kept)],
        None if sigma is None else sigma[np.ix_(rows, kept)],
    )


def _of_one_quantity(
    timed: dict[Column, tuple[float, Column]],
) -> dict[Column, tuple[float, Column]]:
    """The columns that are named like readings or by their time alone, if there are such."""
    names = {"", "t", *readings.VALUES, "p"}
    known = {c: pair for c, pair in timed.items() if pair[1].heading.name in names}
    return known if 2 * len(known) >= len(timed) else timed


def _by_time(timed: Mapping[Column, tuple[float, Column]]) -> dict[float, Column]:
    found: dict[float, Column] = {}
    for time, column in sorted(timed.values(), key=lambda pair: pair[0]):
        if (first := found.setdefault(float(f"{time:.{DIGITS}g}"), column)) is not column:
            column.table.fail(f"columns {first} and {column} are of the same time. Keep one.")
    return found


def _long(
    table: Table, found: Mapping[str, Column], dimension: int, unit: str | None, celsius: bool
) -> Series:
    others = [c for c in table.columns if c not in found.values() and c.heading.text]
    value = readings.value_column(table, found.values()) or (
        others[0] if len(others) == 1 else None
    )
    if value is None:
        table.fail(
            f"none of the columns {', '.join(map(str, table.columns[:30]))} is 'value'. {ADVICE}"
        )
    table.warn_of_unused([*found.values(), value], points.UNCERTAINTIES)
    values, sigma = _measurements([value], [found["sigma"]] if "sigma" in found else [], celsius)
    rows, seconds = points.measured_rows(table, values), times.seconds(found["t"])
    found["t"].refuse(np.isnan(seconds) & rows, "leaves a measurement without its time.")
    where = points.coordinates(table, found, dimension, unit, rows)
    distinct, moments, values, sigma = points.pivot(
        table.source, where, seconds[rows], values[rows], None if sigma is None else sigma[rows]
    )
    order = points.file_order(where)
    return Series(distinct[order], moments, values[order], None if sigma is None else sigma[order])


def read_course(path: str | Path) -> Course:
    """Read a time and a value in each row. A value in a unit of power is given in W."""
    table = load(path, COURSE)
    time, value = _time_and_value(table)
    table.warn_of_unused([time, value], {})
    (given,), unit = readings.common_unit([value], celsius=False)
    unit = next((like for like in ("W", "1") if given and units.measures(given, like)), unit)
    seconds, values = times.seconds(time), value.converted(given, unit)
    rows = points.measured_rows(table, values[:, None])
    time.refuse(np.isnan(seconds) & rows, "leaves a value without its time.")
    if rows.sum() < 2:
        table.fail("a course needs two rows or more.")
    seconds, values = seconds[rows], values[rows]
    if seconds[0] > seconds[-1]:  # The two sides of a jump are then in reverse order too.
        seconds, values = seconds[::-1], values[::-1]
    order = np.argsort(seconds, kind="stable")
    return Course(seconds[order], values[order])


def _time_and_value(table: Table) -> tuple[Column, Column]:
    found = table.by_role(times.TIME) or (
        {"t": table.columns[0]} if not table.header or table.header[0].strip() == "T" else {}
    )
    table.require(found, "t", "A course has the columns time and value.")
    others = [c for c in table.columns if c is not found["t"] and c.heading.text]
    if len(others) != 1:
        found |= table.by_role(COURSE)
        table.require(found, ["value"], "A course has the columns time and value.")
    return found["t"], found.get("value") or others[0]
