"""Dirichlet and Neumann data at points: of any quantity, or temperatures and heat fluxes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import points, readings
from soar_fenicsx.formats.tables.headings import Vocabulary, vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Column, Floats, Indices

NEUMANN = vocabulary(g2="neumann")
FLUXES = ("q", "flux", "heatflux", "heatfluxdensity", "normalheatflux", "wallheatflux")
INWARD, OUTWARD = (
    [form for flux in FLUXES for word in words for form in (flux + word, word + flux)]
    for words in (("in", "inward", "incoming"), ("out", "outward", "outgoing", "loss"))
)
HEAT_FLUX = NEUMANN | vocabulary(g2=" ".join([*FLUXES, *INWARD, *OUTWARD]))
HINTS = points.UNCERTAINTIES | vocabulary(g2="neumann flux dudn gz")
ADVICE = "The columns are x, y[, z], g1 or a temperature[, g2][, sigma]."


@dataclass(frozen=True)
class BoundaryTable:
    """Measurements at m points.

    Attributes:
        points: Shape (m, dimension).
        g1: The Dirichlet values.
        g2: The Neumann values, if the table has them.
        sigma: The standard deviation of g1, if the table has it.
        order: If the points were sorted, `points[order]` is in the order of the file.
    """

    points: Floats
    g1: Floats
    g2: Floats | None = None
    sigma: Floats | None = None
    order: Indices | None = None


def read_boundary_data(
    path: str | Path, dimension: int, *, unit: str | None = None
) -> BoundaryTable:
    """Read x, y[, z], g1[, g2][, sigma] as they are, at distinct points sorted by coordinates.

    Args:
        path: A text, xlsx, NumPy or MATLAB file.
        dimension: That of the mesh.
        unit: The mesh's unit of length, to which coordinates with a stated unit are converted.
    """
    rows = _read(path, dimension, unit, heat=False)
    values = np.column_stack([column for column in (rows.g1, rows.g2) if column is not None])
    sigma = None
    if rows.sigma is not None:
        # sigma says nothing about g2, whose repeats therefore count equally.
        sigma = np.column_stack([rows.sigma, np.ones_like(rows.sigma)])[:, : values.shape[1]]
    where, values, sigma = points.merge(rows.points, values, sigma)
    return BoundaryTable(
        where,
        values[:, 0].copy(),
        None if rows.g2 is None else values[:, 1].copy(),
        None if sigma is None else sigma[:, 0].copy(),
        points.file_order(rows.points),
    )


def read_temperatures(
    path: str | Path, dimension: int, *, unit: str | None = None
) -> BoundaryTable:
    """Read g1 in °C, sigma in K and g2, the heat flux into the body, in W/m², row by row."""
    return _read(path, dimension, unit, heat=True)


def _read(path: str | Path, dimension: int, unit: str | None, heat: bool) -> BoundaryTable:
    fluxes: Vocabulary = HEAT_FLUX if heat else NEUMANN
    table = load(path, {**readings.ROLES, **fluxes})
    if not table.header:
        table = points.by_position(table, dimension, ("g1", "g2"))
    found = table.by_role({**points.AXES, **readings.SIGMA, **fluxes})
    if value := readings.value_column(table, found.values()):
        found["g1"] = value
    table.require(found, ("x", "y", "g1"), ADVICE)
    table.warn_of_unused(found.values(), {k: v for k, v in HINTS.items() if v not in found})

    columns, sigmas = [found["g1"]], [found["sigma"]] if "sigma" in found else []
    g2 = None if "g2" not in found else _heat_flux(found["g2"]) if heat else _g2(found["g2"], unit)
    if g2 is not None and np.isnan(g2).all():
        table.fail(f"column {found['g2']} is empty. Delete it if g2 is 0.")
    gaps = None if g2 is None else np.isnan(g2)
    g1, sigma = readings.measurements(columns, sigmas, *readings.common_unit(columns, heat), gaps)
    measured = points.measured_rows(table, g1)
    return BoundaryTable(
        points.coordinates(table, found, dimension, unit, measured),
        g1[measured, 0],
        None if g2 is None else g2[measured],
        None if sigma is None else sigma[measured, 0],
    )


def _g2(column: Column, unit: str | None) -> Floats:
    """The coefficients of an elliptic case have no units, so there is none to convert to."""
    if column.unit and not (
        units.is_understood(column.unit) and (not unit or units.lengths_in(column.unit) <= {unit})
    ):
        warn(
            f"{column.table.source}: the unit of column {column} is not converted. g2 must be "
            "D ∂u/∂n in the units of g1, of the diffusion coefficient and of the mesh."
        )
    return column.numbers()


def _heat_flux(column: Column) -> Floats:
    flux = column.converted(column.unit or "W/m²", "W/m²")
    if column.heading.name in FLUXES and np.nan_to_num(flux).any():
        warn(
            f"{column.table.source}: column {column} is taken as the heat that enters the body. "
            "Name it 'inward heat flux' or 'outward heat flux' to say which it is."
        )
    return -flux if column.heading.name in OUTWARD else flux
