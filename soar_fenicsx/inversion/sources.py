"""Distinct sources: where each is, how strong and how wide."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.operator import Array, Indices, divide

_LEAST_SHARE = 0.01
_MOST = 20


@dataclass(frozen=True)
class Source:
    """One hill of the reconstructed source.

    Attributes:
        position: Its centroid.
        power: Its integral.
        extent: The root-mean-square distance of its power from the centroid.
        tissue: The region at the centroid, if the mesh has regions.
        position_uncertainty: The radius of a 90 % interval around the position, where estimated.
        power_interval: A 90 % interval for the power, likewise.
    """

    position: tuple[float, ...]
    power: float
    extent: float
    tissue: str | None = None
    position_uncertainty: float | None = None
    power_interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Hills:
    """The moments of the labelled parts of a source, strongest first."""

    labels: Indices
    powers: Array
    positions: Array
    extents: Array
    sizes: Indices


def measure_hills(
    space: SourceSpace, source: Array, labels: Indices, weights: Array | float = 1.0
) -> Hills:
    """Parts that hold a noticeable share, ranked by their power times `weights`."""
    domain = space.region.domain
    count = int(reduce(domain.comm, labels.max(initial=-1), MPI.MAX)) + 1
    powers = source * domain.volumes

    def total(values: Array) -> Array:
        return reduce(domain.comm, np.bincount(labels + 1, values, count + 1)[1:])

    power, rank = total(powers), abs(total(powers * weights))
    position = np.column_stack([divide(total(powers * x), power) for x in space.centres.T])
    offsets = space.centres - np.vstack([position, np.zeros(domain.dimension)])[labels]
    # A basis function of width h has the variance h²/6 along each axis.
    own = domain.dimension / 6 * domain.volumes ** (2 / domain.dimension)
    extent = np.sqrt(abs(divide(total(powers * (np.vecdot(offsets, offsets) + own)), power)))
    order = np.argsort(-rank, kind="stable")[:_MOST]
    order = order[rank[order] > _LEAST_SHARE * rank.sum()]
    sizes = total(1.0 * (source != 0)).astype(np.int64)
    return Hills(order, power[order], position[order], extent[order], sizes[order])


def describe(problem: Problem, hills: Hills) -> list[Source]:
    labels = problem.cell_labels() if problem.cell_tags is not None else None
    return [
        Source(tuple(x.tolist()), float(power), float(extent), _tissue(problem, labels, x))
        for x, power, extent in zip(hills.positions, hills.powers, hills.extents, strict=True)
    ]


def _tissue(problem: Problem, labels: np.ndarray | None, point: Array) -> str | None:
    """The region of the cell that holds a point, or that it is least outside of."""
    if labels is None:
        return None
    body, best = problem.body, (-np.inf, 0)
    if len(labels):
        distances = np.linalg.norm(body.local_points - point, axis=1)
        near = distances <= np.partition(distances, min(15, len(distances) - 1))[:16].max()
        nodes = body.space.dofmap.list
        cells = np.unique(np.flatnonzero(near[nodes.ravel()]) // nodes.shape[1])
        corners = body.local_points[nodes[cells]]
        edges, offset = corners[:, 1:] - corners[:, :1], point - corners[:, 0]
        inner = np.linalg.solve(edges.mT, offset[..., None])[..., 0]
        depth = np.minimum(inner.min(axis=1), 1 - inner.sum(axis=1))
        best = (float(depth.max()), int(labels[cells[depth.argmax()]]))
    label = max(body.comm.allgather(best))[1]
    return problem.region_names.get(label, str(label))
