"""Light measured on the surface, in one band or several."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.formats.tables import limits, points
from soar_fenicsx.formats.tables.bands import WAVELENGTH, row_bands
from soar_fenicsx.formats.tables.headings import band_key, plain, ratio, vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Mask, Table

VALUES = (
    *("value", "values", "exitance", "fluence", "fluencerate", "intensity", "signal", "light"),
    *("flux", "counts", "radiance", "phi", "data", "measured", "measurement", "g1"),
)
SIGMAS = [form for s in points.DEVIATIONS for v in ("", *VALUES) for form in (s + v, v + s)]
QUANTITIES = vocabulary(value=" ".join(VALUES), sigma=" ".join(SIGMAS))
ROLES = points.AXES | WAVELENGTH | QUANTITIES
HINTS = points.UNCERTAINTIES | vocabulary(wavelength="lambda filter band")
PER_AREA = re.compile(r"(?<![a-z])(um|mm|cm|m)\^?[({]?-?2(?!\d)")
RADIANCE = re.compile(r"(?<![a-z])(?:sr|radiance)(?![a-z])")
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
    """

    points: Floats
    bands: tuple[str, ...]
    values: Floats
    sigma: Floats | None = None


def read_light_data(path: str | Path, dimension: int, *, unit: str | None) -> LightTable:
    """Read x, y[, z] with a column for each band, with wavelength and value, or with value alone.

    Args:
        path: A text, xlsx, NumPy or MATLAB file.
        dimension: That of the mesh.
        unit: The mesh's unit of length. Coordinates with a stated unit are converted to it, and
            so are values that are stated per area.
    """
    table = load(path, ROLES)
    if not table.header:
        table = points.by_position(table, dimension, ("value",))
    found = table.by_role(points.AXES | WAVELENGTH)
    table.require(found, "xy", "The first row must name the columns.")
    bands = _bands(table)
    _warn_of_unused(table, found, bands)

    values = np.column_stack([band["value"].numbers() for band in bands.values()])
    missing = np.isnan(values)
    points.report_gaps(table, missing)
    measured = ~missing.all(axis=1)
    where = points.coordinates(table, found, dimension, unit, measured)
    scale = _scale(table, bands, unit)
    sigma = _deviations(table, bands, missing)
    values, sigma = scale * values[measured], None if sigma is None else scale * sigma[measured]

    if "wavelength" in found and "" in bands:
        return _from_long(found["wavelength"], measured, where, values, sigma)
    where, values, sigma = points.merge(where, values, sigma)
    return _without_empty_bands(table, LightTable(where, tuple(bands), values, sigma))


def _bands(table: Table) -> dict[str, Band]:
    """The columns of each band. One column of standard deviations may serve them all."""
    headings = [column.heading for column in table.columns if column.heading.band]
    # R and MATLAB put an x before a name that begins with a digit.
    roles = QUANTITIES | dict.fromkeys(("", "x", "nm", "band", "wavelength", "lambda"), "value")
    others = {heading.name for heading in headings if roles.get(heading.name) != "sigma"}
    # Any one word will do for all bands, but a second number might be the wavelength instead.
    if len(others) == 1 and min(others).isalpha() and "nm" in headings[0].text.lower():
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


def _scale(table: Table, bands: Mapping[str, Band], unit: str | None) -> float:
    """The factor that brings values per stated area to values per `unit` squared."""
    columns = [band["value"] for band in bands.values()]
    stated = {column.heading.unit: column for column in columns if column.heading.unit}
    if len(stated) > 1:
        table.fail(f"columns {' and '.join(map(str, stated.values()))} differ in their units.")
    text = plain(" ".join(column.heading.text for column in columns))
    if RADIANCE.search(text):
        warn(
            f"{table.source} holds radiance, which is taken as it is. "
            "Multiply it by π for the exitance of a Lambertian surface."
        )
    area = PER_AREA.search(text)
    return ratio(unit, area[1]) ** 2 if area and unit else 1.0


def _deviations(table: Table, bands: Mapping[str, Band], missing: Mask) -> Floats | None:
    without = [key for key, band in bands.items() if "sigma" not in band]
    if len(without) == len(bands):
        return None
    if without:
        table.fail(f"there is no column 'sigma {without[0]}nm'. Give it for all bands or for none.")
    pairs = zip(bands.values(), missing.T, strict=True)
    sigma = [points.deviations(band["sigma"], band["value"], ~gaps) for band, gaps in pairs]
    return np.where(missing, np.nan, np.column_stack(sigma))


def _from_long(
    wavelength: Column, measured: Mask, where: Floats, values: Floats, sigma: Floats | None
) -> LightTable:
    """A row for each point from a row for each point and wavelength."""
    keys = row_bands(wavelength)
    wavelength.refuse((keys == "") & measured, "leaves a measurement without its wavelength.")
    keyed = np.column_stack([where, keys[measured].astype(np.float64)])
    keyed, values, sigma = points.merge(keyed, values, sigma)
    starts = points.run_starts(keyed[:, :-1])
    rows = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keyed)))
    nanometres, columns = np.unique(keyed[:, -1], return_inverse=True)
    limits.check_shape(wavelength.table.source, len(starts), len(nanometres))

    def spread(column: Floats) -> Floats:
        matrix = np.full((len(starts), len(nanometres)), np.nan)
        matrix[rows, columns] = column[:, 0]
        return matrix

    bands = tuple(map(band_key, nanometres))
    sigma = None if sigma is None else spread(sigma)
    return LightTable(keyed[starts, :-1], bands, spread(values), sigma)


def _without_empty_bands(table: Table, light: LightTable) -> LightTable:
    kept = ~np.isnan(light.values).all(axis=0)
    if kept.all():
        return light
    bands = np.array(light.bands)
    warn(f"{table.source} has no measurement at {', '.join(bands[~kept])} nm.")
    sigma = None if light.sigma is None else light.sigma[:, kept]
    return LightTable(light.points, tuple(bands[kept].tolist()), light.values[:, kept], sigma)
