"""Optical properties by tissue and band."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.formats.tables import limits
from soar_fenicsx.formats.tables.bands import WAVELENGTH, row_bands
from soar_fenicsx.formats.tables.headings import inverse_length_unit, ratio, vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Table

ROLES = WAVELENGTH | vocabulary(
    region="tag label regionid regiontag regionnumber tissueid tissuelabel labelid",
    name="tissue organ material tissuename regionname tissuetype",
    mua="ua absorption absorptioncoefficient",
    musp="musprime muspr mups usp usprime musr musreduced reducedmus reducedscattering "
    "reducedscatteringcoefficient",
    mus="us scattering scatteringcoefficient",
    g="anisotropy anisotropyfactor",
    n="ri refractiveindex refindex indexofrefraction nrefr",
)
HINTS = vocabulary(wavelength="lambda", n="refract index ior", region="tag label")
ADVICE = "The columns are region or name, [wavelength,] mua, and musp or mus with g."

type Tissue = tuple[int | None, str | None]


@dataclass(frozen=True)
class OpticsRow:
    """One tissue, given by its tag, its name or both, in one band or (None) in all."""

    region: int | None
    name: str | None
    band: str | None
    mua: float
    musp: float
    refractive_index: float | None = None


def read_optics(path: str | Path, *, unit: str) -> tuple[OpticsRow, ...]:
    """Read μa and μs′ in 1/`unit`, sorted by tissue and wavelength."""
    table = load(path, ROLES)
    if not table.header:
        table.fail(f"the columns have no names. {ADVICE}")
    limits.check(table.source, len(table.rows), limits.MAX_OPTICS_ROWS, "rows")
    common = table.by_role(ROLES)
    keys = {column.heading.band for column in table.columns if column.heading.name in ROLES}
    bands = {key: common | table.by_role(ROLES, key) for key in sorted(keys - {""}) or [""]}
    limits.check(table.source, len(table.rows) * len(bands), limits.MAX_OPTICS_ROWS, "rows")
    used = [column for found in bands.values() for column in found.values()]
    table.warn_of_unused(used, {name: role for name, role in HINTS.items() if role not in common})
    rows = [pair for key, found in bands.items() for pair in _rows(table, found, key, unit)]
    return tuple(sorted(_distinct(table, rows), key=_order))


def _rows(
    table: Table, found: Mapping[str, Column], band: str, unit: str
) -> Iterator[tuple[int, OpticsRow]]:
    table.require(found, ["region" if "name" not in found else "name", "mua"], ADVICE)
    scattering = found["musp"] if "musp" in found else _plain_scattering(table, found)
    mua = _coefficient(found["mua"], scattering, unit)
    musp = _coefficient(scattering, found["mua"], unit)
    index = found["n"].numbers() if "n" in found else np.full(len(mua), np.nan)
    filled = np.array([any(c.text(row) for c in found.values()) for row in range(len(mua))])
    if not filled.any():
        table.fail("every row is empty.")
    found["mua"].refuse(~(mua >= 0) & filled, "must be zero or positive.")
    scattering.refuse(~(musp > 0) & filled, "must be positive.")
    if "musp" not in found:
        g = found["g"].numbers()
        found["g"].refuse(~(np.abs(g) < 1) & filled, "must lie between -1 and 1.")
        musp = musp * (1 - g)
    if "n" in found:
        found["n"].refuse((index < 1) | (index > 4), "is not a refractive index from 1 to 4.")
    bands = row_bands(found["wavelength"]) if "wavelength" in found else [""] * len(mua)
    for row in map(int, np.flatnonzero(filled)):
        n = None if np.isnan(index[row]) else float(index[row])
        key = band or str(bands[row]) or None
        yield row, OpticsRow(*_tissue(table, found, row), key, float(mua[row]), float(musp[row]), n)


def _plain_scattering(table: Table, found: Mapping[str, Column]) -> Column:
    if "mus" not in found:
        table.require(found, ["musp"], ADVICE)
    if "g" not in found:
        table.fail(
            f"column {found['mus']} is ambiguous without the anisotropy g. "
            "Add a column g, or name it musp if it is the reduced coefficient μs′."
        )
    return found["mus"]


def _coefficient(column: Column, other: Column, unit: str) -> Floats:
    """The column in 1/`unit`."""
    if not column.heading.unit:
        if inverse_length_unit(other.heading.unit) not in (None, unit):
            column.table.fail(f"column {column} needs a unit, since {other} is not in 1/{unit}.")
        return column.numbers()
    stated = inverse_length_unit(column.heading.unit)
    if stated is None:
        column.table.fail(f"the unit of column {column} is none of 1/mm, 1/cm and 1/m.")
    return column.numbers() * ratio(unit, stated)


def _tissue(table: Table, found: Mapping[str, Column], row: int) -> Tissue:
    """A column that stands alone may hold tags or names, whichever way it is headed."""
    tag, name = (found[role].text(row) if role in found else "" for role in ("region", "name"))
    if not (tag or name):
        table.fail("the row has neither a region nor a name. Fill in every row.", row)
    if whole := re.fullmatch(r"'?([-+]?[0-9]{1,15})(?:[.,]0*)?", tag or name):
        return int(whole[1]), name if tag and name else None
    if tag and (name or re.fullmatch(r"[-+\d.,]+", tag)):
        found["region"].fail(row, "is not a whole number.")
    return None, tag or name


def _distinct(table: Table, rows: list[tuple[int, OpticsRow]]) -> set[OpticsRow]:
    """Several regions may share a name, but one tissue has one set of values in a band."""
    seen: dict[tuple[int | str, str | None], tuple[int, OpticsRow]] = {}
    for row, optics in rows:
        tissue = optics.region if optics.region is not None else (optics.name or "").casefold()
        first, earlier = seen.setdefault((tissue, optics.band), (row, optics))
        if earlier != optics:
            band = f" at {optics.band} nm" if optics.band else ""
            place = f"{table.row_word} {table.rows[first]}"
            table.fail(f"tissue {tissue}{band} contradicts {place}. Keep one of the two.", row)
    return {optics for _, optics in seen.values()}


def _order(row: OpticsRow) -> tuple[bool, int, str, float]:
    return row.region is None, row.region or 0, row.name or "", float(row.band or 0)
