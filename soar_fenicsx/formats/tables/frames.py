"""Many frames as the columns of one table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import suggest, warn
from soar_fenicsx.formats.tables import points, readings
from soar_fenicsx.formats.tables.boundary import HINTS, BoundaryTable
from soar_fenicsx.formats.tables.headings import name_of, plain, split_unit
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Table


@dataclass(frozen=True)
class Frames:
    """k frames at m points, both in the table's order.

    Attributes:
        points: Shape (m, dimension).
        names: The headings without their units.
        values: Shape (m, k), NaN in gaps. No point and no frame is all gaps.
        sigma: The standard deviations of the values, if the table has them.
    """

    points: Floats
    names: tuple[str, ...]
    values: Floats
    sigma: Floats | None = None

    def table(self, frame: int) -> BoundaryTable:
        """One frame without its gaps."""
        rows = ~np.isnan(self.values[:, frame])
        sigma = None if self.sigma is None else self.sigma[rows, frame]
        return BoundaryTable(self.points[rows], self.values[rows, frame], None, sigma)


def read_frames(
    path: str | Path,
    dimension: int,
    columns: str | Sequence[str],
    *,
    unit: str | None = None,
    celsius: bool = False,
) -> Frames:
    """Read x, y[, z] and the columns that match a name or a pattern like `frame*`, or one of many.

    Args:
        unit: The mesh's unit of length.
        celsius: The values are temperatures, to be given in °C. Otherwise they keep their unit.
    """
    table = load(path, readings.ROLES)
    found = table.by_role(points.AXES | readings.SIGMA)
    table.require(found, "xy", "The first row must name the columns.")
    others = {_key(column): column for column in table.columns if column not in found.values()}
    picked = _pick(table, found, [columns] if isinstance(columns, str) else columns)
    own = {column: _own_sigma(column, others) for column in table.columns}
    deviations = set(own.values())
    picked = [column for column in picked if column not in deviations] or picked
    sigmas = readings.each_sigma(picked, [own[column] for column in picked], found.get("sigma"))
    axes = [column for role, column in found.items() if role != "sigma"]
    table.warn_of_unused([*axes, *picked, *sigmas], HINTS, chosen=True)

    values, sigma = readings.measurements(picked, sigmas, *readings.common_unit(picked, celsius))
    rows, kept = points.measured_rows(table, values), ~np.isnan(values).all(axis=0)
    names = np.array(_names(picked))
    if not kept.all():
        warn(f"{table.source} has no measurement in {', '.join(names[~kept])}.")
    return Frames(
        points.coordinates(table, found, dimension, unit, rows),
        tuple(names[kept].tolist()),
        values[np.ix_(rows, kept)],
        None if sigma is None else sigma[np.ix_(rows, kept)],
    )


def _pick(table: Table, found: dict[str, Column], patterns: Sequence[str]) -> list[Column]:
    others = [c for c in table.columns if c not in found.values() and c.heading.text]
    spellings = {c: {plain(c.heading.text).lower(), _label(c).lower()} for c in others}
    picked: set[Column] = set()
    for pattern in patterns:
        # Brackets are those of a unit before they are a set of characters.
        wanted = plain(pattern).lower()
        matches = (
            [c for c in others if pattern == c.heading.text]
            or _matching(spellings, wanted.replace("[", "[[]"))
            or _matching(spellings, wanted)
        )
        if not matches:
            headings = [column.heading.text for column in others]
            table.fail(f"no column matches '{pattern}'. {suggest(pattern, headings)}")
        picked.update(matches)
    if not picked:
        table.fail("no column is asked for.")
    return [column for column in others if column in picked]


def _matching(spellings: dict[Column, set[str]], pattern: str) -> list[Column]:
    return [c for c, names in spellings.items() if any(fnmatchcase(n, pattern) for n in names)]


def _label(column: Column) -> str:
    return split_unit(plain(column.heading.text))[0]


def _key(column: Column) -> str:
    return name_of(_label(column))


def _own_sigma(column: Column, others: dict[str, Column]) -> Column | None:
    key = _key(column)
    forms = (form for word in points.DEVIATIONS for form in (word + key, key + word))
    return next((others[form] for form in forms if form in others), None)


def _names(columns: Sequence[Column]) -> list[str]:
    names = [_label(column) for column in columns]
    if len(set(names)) < len(names):
        names = [column.heading.text for column in columns]
    for name, count in Counter(names).items():
        if count > 1:
            columns[0].table.fail(f"{count} columns are named '{name}'. Give each its own name.")
    return names
