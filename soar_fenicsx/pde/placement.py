"""Put measured points onto the boundary, and refuse those of another frame or unit."""

import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.pde.surface import Location, Surface
from soar_fenicsx.regularization.operator import Array

_STRAY_SHARE = 0.01
_UNIT_FACTORS = (10.0, 25.4, 100.0, 1e3, 1e4, 1e6)


def place(surface: Surface, points: Array) -> tuple[Location, np.ndarray]:
    """Where the points lie, and which are near enough to be used."""
    if np.array_equal(points, surface.all_points):
        return surface.locate_nodes(), np.ones(len(points), dtype=bool)
    limit = max(0.75 * surface.spacing, 0.1 * surface.body.radius)
    boxes = f"The data span {_box(points)} and the mesh {_box(surface.all_points)}."
    if factor := _unit_factor(points, surface.all_points):
        raise InputError(
            f"The data lie far from the boundary, and seem to be in another unit of length than "
            f"the mesh: they would fit if multiplied by {factor:g}. {boxes}"
        )
    location = surface.locate(points, limit)
    near = location.distances <= limit
    far = (
        f"{np.count_nonzero(~near)} of {len(points)} measurement points lie far from the boundary "
        f"(up to {location.distances.max():.3g}; at most {limit:.3g} is accepted)"
    )
    if np.mean(~near) > _STRAY_SHARE:
        raise InputError(f"{far}. Are data and mesh in the same frame and unit? {boxes}")
    if not near.all():
        warn(f"{far}, and are left out.")
    if (median := np.median(location.distances)) > 0.4 * limit:
        warn(
            f"Half of the measurement points lie more than {median:.3g} off the boundary. "
            "Check that data and mesh are registered."
        )
    return location, near


def _unit_factor(points: Array, boundary: Array) -> float | None:
    """A tiny cloud can lie close to the boundary, if that passes through the origin."""
    ours, theirs = (
        np.array([cloud.min(axis=0), cloud.max(axis=0)]) for cloud in (points, boundary)
    )
    size = np.linalg.norm(theirs[1] - theirs[0])
    for factor in (*_UNIT_FACTORS, *(1 / factor for factor in _UNIT_FACTORS)):
        lower, upper = factor * ours
        inside = (lower >= theirs[0] - 0.02 * size).all() and (
            upper <= theirs[1] + 0.02 * size
        ).all()
        if inside and np.linalg.norm(upper - lower) > 0.7 * size:
            return factor
    return None


def _box(points: Array) -> str:
    return " × ".join(f"[{axis.min():.4g}, {axis.max():.4g}]" for axis in points.T)
