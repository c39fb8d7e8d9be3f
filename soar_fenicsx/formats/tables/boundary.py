"""Dirichlet and Neumann data at points of the boundary."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.formats.tables import points
from soar_fenicsx.formats.tables.headings import vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Floats

ROLES = points.AXES | vocabulary(
    g1="dirichlet",
    g2="neumann",
    sigma=" ".join(f"{name} {name}g1 g1{name} {name}ofg1 {name}1" for name in points.DEVIATIONS),
)
HINTS = points.UNCERTAINTIES | vocabulary(g2="neumann flux dudn gz")


@dataclass(frozen=True)
class BoundaryTable:
    """Measurements at m distinct points, sorted by their coordinates.

    Attributes:
        points: Shape (m, dimension).
        g1: The Dirichlet values.
        g2: The Neumann values, if the table has them.
        sigma: The standard deviation of g1, if the table has it.
    """

    points: Floats
    g1: Floats
    g2: Floats | None = None
    sigma: Floats | None = None


def read_boundary_data(
    path: str | Path, dimension: int, *, unit: str | None = None
) -> BoundaryTable:
    """Read the columns x, y[, z], g1[, g2][, sigma].

    Args:
        path: A text, xlsx, NumPy or MATLAB file.
        dimension: That of the mesh.
        unit: The mesh's unit of length, to which coordinates with a stated unit are converted.
    """
    table = load(path, ROLES)
    if not table.header:
        table = points.by_position(table, dimension, ("g1", "g2"))
    found = table.by_role(ROLES)
    table.require(found, ("x", "y", "g1"), "The columns are x, y[, z], g1[, g2][, sigma].")
    table.warn_of_unused(found.values(), {k: v for k, v in HINTS.items() if v not in found})

    values = np.column_stack([found[role].numbers() for role in ("g1", "g2") if role in found])
    if "g2" in found and np.isnan(values[:, 1]).all():
        table.fail(f"column {found['g2']} is empty. Delete it if g2 is 0.")
    missing = np.isnan(values).any(axis=1, keepdims=True)
    points.report_gaps(table, missing)
    measured = ~missing[:, 0]
    where = points.coordinates(table, found, dimension, unit, measured)
    sigma = None
    if "sigma" in found:
        sigma = points.deviations(found["sigma"], found["g1"], measured)[measured, None]
        # sigma says nothing about g2, whose repeats therefore count equally.
        sigma = np.column_stack([sigma, np.ones_like(sigma)])[:, : values.shape[1]]

    where, values, sigma = points.merge(where, values[measured], sigma)
    return BoundaryTable(
        where,
        values[:, 0].copy(),
        values[:, 1].copy() if "g2" in found else None,
        None if sigma is None else sigma[:, 0].copy(),
    )
