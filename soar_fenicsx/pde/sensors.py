"""Measurements at points of the boundary: sampling a state there, and coupling it to their values.

Values at all nodes of a facet stand for their linear interpolant on it, exactly. Any other point
couples by itself, with the area around it as its weight. So g1 is never interpolated, and the
data can be denser or sparser than the mesh, or cover a part of it.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.surface import Location, Surface
from soar_fenicsx.regularization.operator import Array, Space, divide
from soar_fenicsx.seam.readings import Places


class Sensors:
    """A set of measurement points.

    Attributes:
        points: All of them, on every rank.
        rows: The numbers of those that this rank owns.
        sample: The matrix P that evaluates a state at them.
    """

    def __init__(self, surface: Surface, points: Array, location: Location) -> None:
        if len(points) < 2:
            raise InputError(f"There are {len(points)} usable measurements; at least 2 are needed.")
        self.surface, self.points, self.location = surface, points, location
        self.places = Places(points)
        self.rows, body = location.rows, surface.body
        self.space = Space(self.rows, comm=body.comm)
        self.sample = body.selection(location.nodes, location.weights)
        at_node = location.weights.max(axis=1, initial=0) == 1
        self._repeats = self.sample.transposed_times(at_node[:, None].astype(float))[:, 0]
        self._complete = (body.with_ghosts(self._repeats)[surface.nodes] > 0).all(axis=1)
        self._at_node = at_node
        self._everywhere = not reduce(body.comm, np.count_nonzero(~self._complete))

    @cached_property
    def _facet_mass(self) -> Sparse:
        return self.surface.whole_mass if self._everywhere else self.surface.mass(self._complete)

    @cached_property
    def nodal(self) -> np.ndarray:
        """Which of this rank's points are nodes of a facet whose nodes are all measured."""
        return self._at_node & (self.sample(self._facet_mass.row_sums()[:, None])[:, 0] > 0)

    @cached_property
    def all_nodal(self) -> bool:
        return not reduce(self.space.comm, np.count_nonzero(~self.nodal))

    @cached_property
    def spread(self) -> Sparse:
        """The matrix J with (J g)ᵢ ≈ ∫ g vᵢ over the measured boundary. J P is symmetric."""
        share = divide(1.0 * self.nodal, self.sample(self._repeats[:, None])[:, 0])
        spread = self._facet_mass @ self.sample.scaled_rows(share).transposed()
        if self.all_nodal:
            return spread
        return spread + self.sample.scaled_rows(self.areas * ~self.nodal).transposed()

    def coupling(self, ties: Array) -> Sparse:
        """J diag(ties) P: a Robin term's matrix, as the measurements see it."""
        return self.spread @ self.sample.scaled_rows(ties)

    @cached_property
    def _neighbours(self) -> int:
        return min(4 * self.surface.body.dimension, len(self.points) - 1)

    def _reach(self, points: Array) -> Array:
        """The radius around each measured point that holds a fixed number of others."""
        return self.places.tree.query(points, k=[self._neighbours + 1])[0][:, 0]

    @cached_property
    def areas(self) -> Array:
        """The share of the measured boundary that belongs to each of this rank's points."""
        body = self.surface.body
        reach = np.maximum(self._reach(self.points[self.rows]), 1e-6 * self.surface.spacing)
        areas = (2 * reach if body.dimension == 2 else math.pi * reach**2) / self._neighbours
        covered, total = reduce(body.comm, [self.surface.areas[self.measured].sum(), areas.sum()])
        return areas * (covered / total if covered > 0.5 * total else 1.0)

    @cached_property
    def measured(self) -> np.ndarray:
        """The facets that the data cover: all but those in gaps much wider than their spacing."""
        if self._everywhere:
            return self._complete
        centres = self.surface.centres
        distance, nearest = self.places.tree.query(centres)
        far = distance > np.maximum(self._reach(self.points[nearest]), self.surface.radii)
        gaps = np.concatenate(self.space.comm.allgather(np.column_stack([centres, distance])[far]))
        if not len(gaps):
            return np.ones(len(centres), dtype=bool)
        # The empty ball around each far facet reaches right up to the edge of the data.
        to_gap, gap = scipy.spatial.KDTree(gaps[:, :-1]).query(centres)
        return self._complete | (to_gap > gaps[gap, -1])

    @cached_property
    def measured_mass(self) -> Sparse:
        return self.surface.whole_mass if self._everywhere else self.surface.mass(self.measured)

    def to_nodes(self, values: Array) -> Array:
        """Interpolate values at all points to the nodes of the measured facets."""
        body = self.surface.body
        nodal = self.sample.transposed_times(values[self.rows] * self._at_node[:, None])
        nodal = divide(nodal, self._repeats[:, None])
        others = np.flatnonzero((self.measured_mass.row_sums() > 0) & (self._repeats == 0))
        for part in np.array_split(others, len(others) // 5000 + 1):
            nodal[part] = _spline(self.places.tree, values, body.points[part])
        return nodal

    def gather(self, values: Array) -> Array:
        """From this rank's points to all, on every rank."""
        whole = np.zeros((len(self.points), *values.shape[1:]))
        whole[self.rows] = values
        return reduce(self.space.comm, whole)


def _spline(tree: "scipy.spatial.KDTree", values: Array, targets: Array) -> Array:
    """A slightly smoothing cubic spline through the points nearest to each target.

    SciPy's needs points that span space, which those on a flat face do not.
    """
    count, dimension = min(6 * tree.m, tree.n), tree.m
    distances, nearest = tree.query(targets, k=count)
    offsets = (tree.data[nearest] - targets[:, None]) / distances[:, -1:, None]
    affine = np.concatenate([np.ones((len(targets), count, 1)), offsets], axis=2)
    kernel = np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3) ** 3
    ridge = np.broadcast_to(
        -1e-8 * np.eye(dimension + 1), (len(targets), dimension + 1, dimension + 1)
    )
    system = np.block([[kernel + 1e-3 * np.eye(count), affine], [affine.mT, ridge]])
    right = np.zeros((len(targets), count + dimension + 1, 1))
    right[:, :count, 0], right[:, count] = np.linalg.norm(offsets, axis=2) ** 3, 1
    return (np.linalg.solve(system, right)[:, :count].mT @ values[nearest])[:, 0]
