"""Light measured on the surface, in one band or several."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import points, readings, stated
from soar_fenicsx.formats.tables.bands import WAVELENGTH, row_bands
from soar_fenicsx.formats.tables.headings import band_key, vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Indices, Table

VALUES = (
    *("value", "values", "exitance", "fluence", "fluencerate", "intensity", "signal", "light"),
    *(
        "flux",
        "counts",
        "radiance",
        "avgradiance",
        "irradiance",
        "emittance",
        "phi",
        "data",
        "measured",
        "measurement",
        "g1",
    ),
)
SIGMAS = [form for s in points.DEVIATIONS for v in ("", *VALUES) for form in (s + v, v + s)]
QUANTITIES = vocabulary(value=" ".join(VALUES), sigma=" ".join(SIGMAS))
ROLES = points.AXES | WAVELENGTH | QUANTITIES
HINTS = points.UNCERTAINTIES | vocabulary(wavelength="lambda filter band")
POWERS = ("photons/s", "W", "counts/s", "photons", "J", "counts")
ADVICE = "Name the measurements by band, as in '600nm', or 'value' if there is only one."

# The columns of one band by role: "value" and perhaps "sigma".
type Band = dict[str, Column]


@dataclass(frozen=True)
class LightTable:
    """Measurements at m distinct points, sorted by their coordinates.

    Attributes:
        points: Shape (m, dimension).
        bands: Keys as from `band_key`, by wavelength; `("",)` if the table names no wavelength.
        values: Shape (m, bands), NaN in gaps. No point and no band is all gaps.
        sigma: The standard deviations of the values, if the table has them.
        power_unit: One of `POWERS`, of which the values are a density; the first if none is stated.
        order: If the points were sorted, `points[order]` is in the order of the file.
    """

    points: Floats
    bands: tuple[str, ...]
    values: Floats
    sigma: Floats | None = None
    power_unit: str | None = None
    order: Indices | None = None


def read_light_data(path: str | Path, dimension: int, *, unit: str | None) -> LightTable:
    """Read x, y[, z] with a column for each band, with wavelength and value, or with value alone.

    Args:
        path: A text, xlsx, NumPy or MATLAB file.
        dimension: That of the mesh.
        unit: The mesh's unit of length. Coordinates with a stated unit are converted to it, and
            so are values that are stated per area. Radiance is converted to exitance.
    """
    table = load(path, ROLES)
    if not table.header:
        table = points.by_position(table, dimension, ("value",))
    found = table.by_role(points.AXES | WAVELENGTH)
    table.require(found, "xy", "The first row must name the columns.")
    bands = _bands(table)
    if "" not in bands:
        found.pop("wavelength", None)
    _warn_of_unused(table, found, bands)

    values, sigma, power = _exitance(table, bands, unit)
    rows = points.measured_rows(table, values)
    where = points.coordinates(table, found, dimension, unit, rows)
    values, sigma = values[rows], None if sigma is None else sigma[rows]
    order = points.file_order(where)
    if "wavelength" in found:
        keys = row_bands(found["wavelength"])
        found["wavelength"].refuse(
            (keys == "") & rows, "leaves a measurement without its wavelength."
        )
        where, nanometres, values, sigma = points.pivot(
            table.source, where, keys[rows].astype(np.float64), values, sigma
        )
        return LightTable(where, tuple(map(band_key, nanometres)), values, sigma, power, order)
    where, values, sigma = points.merge(where, values, sigma)
    return _without_empty_bands(table, LightTable(where, tuple(bands), values, sigma, power, order))


def _bands(table: Table) -> dict[str, Band]:
    """The columns of each band. One column of standard deviations may serve them all."""
    headings = [column.heading for column in table.columns if column.heading.band]
    # R and MATLAB put an x before a name that begins with a digit.
    roles = QUANTITIES | dict.fromkeys(("", "x", "nm", "band", "wavelength", "lambda"), "value")
    others = {heading.name for heading in headings if roles.get(heading.name) != "sigma"}
    # Any one word will do for all bands, but a second number might be the wavelength instead.
    # A quotient is a unit that has not been understood.
    words = [h.text.lower() for h in headings if h.name in others and h.name not in roles]
    quotient = any(not h.unit and re.search(r"/|\bper\b|_per_", h.text) for h in headings)
    if len(others) == 1 and min(others).isalpha() and "nm" in "".join(words[:1]) and not quotient:
        roles |= dict.fromkeys(others, "value")
    keys = sorted({heading.band for heading in headings if heading.name in roles}, key=float)
    if not keys:
        keys, shared = [""], {}
    else:
        shared = table.by_role(dict.fromkeys(SIGMAS, "sigma"))
    bands = {key: shared | table.by_role(roles if key else QUANTITIES, key) for key in keys}
    for key, band in bands.items():
        table.require(band, ["value"], f"It is needed for {key} nm." if key else ADVICE)
    return bands


def _warn_of_unused(table: Table, found: Mapping[str, Column], bands: Mapping[str, Band]) -> None:
    used = [*found.values(), *(column for band in bands.values() for column in band.values())]
    for column in table.columns:
        banded = column.heading.band or re.search(r"\d\W*[nuµμ]m", column.heading.text.lower())
        if column not in used and (banded or QUANTITIES.get(column.heading.name) == "value"):
            warn(f"{table.source}: column {column} is not used. {ADVICE}")
            used.append(column)
    table.warn_of_unused(used, HINTS)


def _exitance(
    table: Table, bands: Mapping[str, Band], unit: str | None
) -> tuple[Floats, Floats | None, str | None]:
    """The values and their standard deviations, as a power per `unit` squared, and that power."""
    columns = [_with_slashes(band["value"]) for band in bands.values()]
    for key, band in bands.items():
        if "sigma" not in band and any("sigma" in other for other in bands.values()):
            table.fail(f"there is no column 'sigma {key}nm'. Give it for all bands or for none.")
    sigmas = [_with_slashes(band["sigma"]) for band in bands.values() if "sigma" in band]
    densities = {f"{p}/{unit or 'mm'}²{sr}": p for p in POWERS for sr in ("", "/sr")}
    given = stated.units_of(columns, _unit_elsewhere(table, columns, sigmas, list(densities)))
    density = next((each for each in densities if given[0] and units.measures(given[0], each)), "")
    if given[0] and not density:
        _without_area(columns[0], given[0])
    values, sigma = readings.measurements(columns, sigmas, given, density or given[0])
    if re.search(r"(?<![a-z])radiance|(?<![a-z])sr\b", f"{columns[0]} {density}".lower()):
        warn(
            f"{table.source} holds radiance, which is multiplied by π to give the exitance of a "
            "Lambertian surface."
        )
        values, sigma = np.pi * values, None if sigma is None else np.pi * sigma
    return values, sigma, densities.get(density) if given[0] else POWERS[0]


def _with_slashes(column: Column) -> Column:
    """MATLAB and R turn photons/s/cm2 into photons_s_cm2 and photons.s.cm2."""
    if not re.fullmatch(r"[^\W\d_]+(?:[_.][^\W\d_]+2?)+", column.unit) or "per" in column.unit:
        return column
    return replace(column, heading=replace(column.heading, unit=re.sub("[_.]", "/", column.unit)))


def _unit_elsewhere(
    table: Table, columns: Sequence[Column], sigmas: Sequence[Column], densities: Sequence[str]
) -> str:
    if any(column.unit for column in columns):
        return ""
    of_sigma = next((sigma.unit for sigma in sigmas if sigma.unit and "%" not in sigma.unit), "")
    return of_sigma or stated.noted_unit(table, "|".join(VALUES), *densities)


def _without_area(column: Column, unit: str) -> None:
    """A detector's own unit will do for the shape of a source, but not for its power."""
    if not units.is_understood(unit) or units.lengths_in(unit):
        column.table.fail(
            f"the unit '{unit}' of column {column} is not understood as light per area. "
            "Write it as in photons/s/cm2, W/mm2 or p/s/cm2/sr, or as a.u."
        )
    if not any(units.measures(unit, like) for like in ("counts", "counts/s")):
        warn(
            f"{column.table.source}: the unit '{unit}' of column {column} is not per area, so the "
            "source's power is right only up to a factor."
        )


def _without_empty_bands(table: Table, light: LightTable) -> LightTable:
    kept = ~np.isnan(light.values).all(axis=0)
    if kept.all():
        return light
    bands = np.array(light.bands)
    warn(f"{table.source} has no measurement at {', '.join(bands[~kept])} nm.")
    sigma = None if light.sigma is None else light.sigma[:, kept]
    return replace(
        light, bands=tuple(bands[kept].tolist()), values=light.values[:, kept], sigma=sigma
    )
