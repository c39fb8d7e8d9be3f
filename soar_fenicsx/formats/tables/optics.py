"""Optical properties by tissue and band."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import limits, stated
from soar_fenicsx.formats.tables.bands import WAVELENGTH, row_bands
from soar_fenicsx.formats.tables.headings import plain, split_unit, vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Table

ROLES = WAVELENGTH | vocabulary(
    region="tag label regionid regiontag regionnumber tissueid tissuelabel labelid",
    name="tissue organ material tissuename regionname tissuetype",
    mua="ua absorption absorptioncoefficient absorptioncoeff absorptionmua",
    musp="musprime muspr mups usp usprime musr musreduced reducedmus reducedscattering "
    "reducedscatteringcoefficient reducedscatteringcoeff reducedscatteringmusp",
    mus="us scattering scatteringcoefficient",
    g="anisotropy anisotropyfactor",
    n="ri refractiveindex refindex indexofrefraction nrefr",
)
HINTS = vocabulary(wavelength="lambda", n="refract index ior", region="tag label")
ADVICE = "The columns are region or name, [wavelength,] mua, and musp or mus with g."
# R and MATLAB turn the prime of a name into a point or an underscore.
STRAY_MARK = re.compile(r"s ?[^\w\s,/:]$|s_$", re.IGNORECASE)
COEFFICIENTS = "coefficient|optic|propertie|absorption|scattering|(?:mu|μ)_?(?:a|sp?'?)"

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
    bands = {key: _needed(found, key) for key, found in bands.items()}
    used = [column for found in bands.values() for column in found.values()]
    table.warn_of_unused(used, {name: role for name, role in HINTS.items() if role not in common})
    rows = [pair for key, found in bands.items() for pair in _rows(table, found, key, unit)]
    return tuple(sorted(_distinct(table, rows), key=_order))


def _needed(found: Mapping[str, Column], band: str) -> dict[str, Column]:
    """Without the columns that others make needless."""
    needless = {"mus", "g"} if "musp" in found else set()
    return {
        r: c for r, c in found.items() if r not in needless | ({"wavelength"} if band else set())
    }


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
    if STRAY_MARK.search(split_unit(plain(found["mus"].heading.text))[0]):
        table.fail(
            f"column {found['mus']} is ambiguous: its last sign may once have been a prime. "
            "Name it musp if it is the reduced coefficient μs′, and mus if it is not."
        )
    return found["mus"]


def _coefficient(column: Column, other: Column, unit: str) -> Floats:
    """The column in 1/`unit`."""
    inverse = f"1/{unit}"
    if column.unit:
        # mua/cm and mua_cm mean 1/cm, but mua (cm) may be a mean free path.
        per_length = column.heading.text[-1] not in ")]}" and units.is_everyday(column.unit, "m")
        return column.converted(f"1/{column.unit}" if per_length else column.unit, inverse)
    if noted := stated.noted_unit(column.table, COEFFICIENTS, inverse):
        return column.converted(noted, inverse)
    if other.unit and not np.allclose(
        _coefficient(other, other, unit), other.numbers(), 1e-9, 0, True
    ):
        column.table.fail(f"column {column} needs a unit, since {other} is not in {inverse}.")
    return column.numbers()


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
