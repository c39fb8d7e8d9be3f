"""C0: the residual norm that a unit of error in the boundary data can cause."""

import math
from collections.abc import Sequence

import numpy as np

from soar_fenicsx.pde.formulations import Residual
from soar_fenicsx.regularization.operator import Array


def noise_constant(parts: Sequence[Residual], has_flux: Sequence[bool], as_in_paper: bool) -> float:
    """The paper's formula for its CCBM on a ball or an annulus; else a computed bound."""
    equation = parts[0].channel.equation
    surface, formula = equation.surface, 0.0
    if as_in_paper and (radius := outer_radius(surface.all_points, surface.area)):
        formula = max(surface.body.dimension, radius) * math.sqrt(2 * math.pi)
    if formula and equation.has_unit_coefficients:
        return formula
    # A flux that is zero throughout is a boundary condition, and has no noise.
    gains = [
        part.noise_gain(of_flux=False) + (part.noise_gain(of_flux=True) if flux else 0)
        for part, flux in zip(parts, has_flux, strict=True)
    ]
    # The formula is proved for D = c = 1; with other coefficients it stands only if it is a bound.
    return max(formula, float(np.linalg.norm(gains)))


def outer_radius(boundary: Array, area: float) -> float | None:
    """R, if the boundary nodes fill one sphere or two concentric ones."""
    centre, dimension = (boundary.min(axis=0) + boundary.max(axis=0)) / 2, boundary.shape[1]
    distances = np.linalg.norm(boundary - centre, axis=1)
    outer = boundary[distances > 0.9 * distances.max()] - centre
    system = np.column_stack([2 * outer, np.ones(len(outer))])
    centre = centre + np.linalg.lstsq(system, np.vecdot(outer, outer))[0][:-1]
    distances = np.linalg.norm(boundary - centre, axis=1)
    radii = np.array([distances.max(), distances.min()])
    radii = radii[: 1 + (radii[1] < 0.99 * radii[0])]
    on_spheres = (abs(distances[:, None] - radii).min(axis=1) < 1e-3 * radii[0]).all()
    spheres = 2 * (dimension - 1) * math.pi * np.sum(radii ** (dimension - 1))
    return float(radii[0]) if on_spheres and abs(area / spheres - 1) < 0.05 else None
