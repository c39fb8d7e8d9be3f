"""Put points onto the boundary or into cells, and refuse those of another frame or unit."""

from typing import Literal

from mpi4py import MPI

import dolfinx
import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.surface import Location, Surface
from soar_fenicsx.regularization.operator import Array

type Burial = Literal["never", "if deep", "if inside"]
"""When points within the body stay there. "if deep" asks that one be too deep to be moved."""

_STRAY_SHARE = 0.01
_UNIT_FACTORS = (10.0, 25.4, 100.0, 1e3, 1e4, 1e6)
# The facets of a curved wall stand off it by about this share of their size.
_FACETING = 0.05
# An error of registration moves points outwards about as far as inwards.
_SCATTER = 3


def reach(surface: Surface) -> float:
    """How far a point may be moved onto the boundary."""
    return max(0.75 * surface.spacing, 0.1 * surface.body.radius)


def place(surface: Surface, points: Array, burial: Burial = "never") -> tuple[Location, np.ndarray]:
    """Where measured points lie, and which are near enough to be used."""
    if at_nodes := surface.locate_nodes(points):
        return at_nodes, np.ones(len(points), dtype=bool)
    limit = reach(surface)
    location = surface.locate(points, limit)
    _refuse_other_unit(surface, points, location.distances)
    if burial == "if inside" or (burial == "if deep" and location.distances.max() > limit):
        location = _with_buried(surface, points, location, burial)
    near = location.distances <= limit
    far = (
        f"{np.count_nonzero(~near)} of {len(points)} measurement points lie far from the boundary "
        f"(up to {location.distances.max():.3g}; at most {limit:.3g} is accepted)"
    )
    if np.mean(~near) > _STRAY_SHARE:
        raise InputError(
            f"{far}. Are data and mesh in the same frame and unit? {_boxes(surface, points)}"
        )
    if not near.all():
        warn(f"{far}, and are left out.")
    if (median := np.median(location.distances)) > 0.4 * limit:
        warn(
            f"Half of the measurement points lie more than {median:.3g} off the boundary. "
            "Check that data and mesh are registered."
        )
    return location, near


def locate_probes(surface: Surface, points: Array) -> Location:
    """Points within the body stay there, and those just outside go to its boundary."""
    limit = reach(surface)
    cells, inside = _in_cells(surface.body, points, np.ones(len(points), dtype=bool))
    if inside.all():
        return cells
    location = surface.locate(points, limit).overruled(cells, inside)
    if count := np.count_nonzero(location.distances > limit):
        raise InputError(
            f"{count} of {len(points)} points lie outside the body, by up to "
            f"{location.distances.max():.3g}. {_boxes(surface, points)}"
        )
    return location


def _with_buried(surface: Surface, points: Array, nearest: Location, burial: Burial) -> Location:
    depths, limit = nearest.distances, reach(surface)
    off = depths > _FACETING * surface.spacing
    if not off.any():
        return nearest
    cells, inside = _in_cells(surface.body, points, off)
    deep = inside & (depths > limit)
    if burial == "if deep" and not deep.any():
        return nearest
    buried = deep | (
        inside & (depths > _SCATTER * depths[~inside & (depths <= limit)].max(initial=0))
    )
    if burial == "if deep" and buried.mean() <= _STRAY_SHARE:
        warn(
            f"{buried.sum()} of {len(points)} measurement points lie deep inside the body, such as "
            f"{points[buried][0].tolist()}. They are taken for buried sensors."
        )
    return nearest.overruled(cells, buried)


def _in_cells(body: Domain, points: Array, asked: np.ndarray) -> tuple[Location, np.ndarray]:
    """The location of those of the asked points that lie in a cell, and which these are."""
    rows, geometry = np.flatnonzero(asked), dolfinx.geometry
    own = np.arange(body.owned_cells, dtype=np.int32)
    tree = geometry.bb_tree(body.mesh, body.dimension, padding=1e-9 * body.radius, entities=own)
    hits = geometry.compute_collisions_points(
        tree, np.pad(points[rows], ((0, 0), (0, 3 - body.dimension)))
    )
    rows, cells = np.repeat(rows, np.diff(hits.offsets)), hits.array
    weights = body.barycentric(cells, points[rows])
    within = np.flatnonzero(weights.min(axis=1, initial=1) > -1e-9)
    within = within[np.unique(rows[within], return_index=True)[1]]
    owners = np.full(len(points), np.inf)
    owners[rows[within]] = body.comm.rank
    owners = reduce(body.comm, owners, MPI.MIN)
    mine = within[owners[rows[within]] == body.comm.rank]
    inside = np.isfinite(owners)
    nodes = body.cell_nodes[cells[mine]]
    return Location(np.zeros(len(points)), rows[mine], nodes, weights[mine], inside), inside


def _refuse_other_unit(surface: Surface, points: Array, distances: Array) -> None:
    """A tiny cloud can lie close to the boundary, if that passes through the origin."""
    if not (factor := _unit_factor(points, surface.all_points)):
        return
    # A small survey that really lies there is on the boundary, and no denser than the mesh.
    size, lower, upper = (
        np.linalg.norm(np.ptp(points, axis=0)),
        points.min(axis=0),
        points.max(axis=0),
    )
    around = (
        abs(surface.all_points - (lower + upper) / 2) <= (upper - lower) / 2 + surface.spacing
    ).all(axis=1)
    sparse = size > 0.5 * surface.spacing and len(points) <= 4 * around.sum()
    if factor > 1 and sparse and distances.max() < min(0.05 * size, reach(surface)):
        warn(
            f"The data cover a small part of the boundary, and would also fit it if multiplied by "
            f"{factor:g}. Check their unit of length."
        )
        return
    raise InputError(
        f"The data lie far from the boundary, and seem to be in another unit of length than "
        f"the mesh: they would fit if multiplied by {factor:g}. {_boxes(surface, points)}"
    )


def _unit_factor(points: Array, boundary: Array) -> float | None:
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


def _boxes(surface: Surface, points: Array) -> str:
    """With the digits that a body far from the origin needs, as in map coordinates."""
    remoteness = abs(surface.all_points).max() / surface.body.radius
    digits = 4 + max(int(np.log10(remoteness)), 0)

    def box(cloud: Array) -> str:
        return " × ".join(f"[{axis.min():.{digits}g}, {axis.max():.{digits}g}]" for axis in cloud.T)

    return f"The points span {box(points)} and the mesh {box(surface.all_points)}."
