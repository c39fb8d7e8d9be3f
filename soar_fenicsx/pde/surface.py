"""The boundary of the body, and where on it a point is nearest."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import forms
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.facets import exterior
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.regularization.operator import Array, Indices, divide

# Nearer than this share of a facet, a point is taken to be at the node: files round coordinates.
_SNAP = 1e-3


@dataclass(frozen=True)
class Location:
    """Points placed on the boundary or in cells. Each belongs to one rank.

    Attributes:
        distances: How far each point, of any rank, was moved.
        rows: The numbers of this rank's points.
        nodes: For each of these, the local nodes that it lies between.
        weights: Its barycentric coordinates there.
        buried: Which points, of any rank, lie inside the body, if any may.
    """

    distances: Array
    rows: Indices
    nodes: np.ndarray
    weights: Array
    buried: np.ndarray | None = None

    def subset(self, kept: np.ndarray) -> "Location":
        own, buried = kept[self.rows], None if self.buried is None else self.buried[kept]
        rows = (np.cumsum(kept) - 1)[self.rows[own]]
        return Location(self.distances[kept], rows, self.nodes[own], self.weights[own], buried)

    def overruled(self, cells: "Location", buried: np.ndarray) -> "Location":
        """With some points in their cells instead of on the boundary."""
        ours, theirs, more = ~buried[self.rows], buried[cells.rows], ((0, 0), (0, 1))
        rows = np.append(self.rows[ours], cells.rows[theirs])
        nodes = np.vstack([np.pad(self.nodes[ours], more), cells.nodes[theirs]])
        weights = np.vstack([np.pad(self.weights[ours], more), cells.weights[theirs]])
        order = np.argsort(rows)
        return Location(self.distances * ~buried, rows[order], nodes[order], weights[order], buried)


class Surface:
    """The exterior facets that this rank owns."""

    def __init__(self, body: Domain) -> None:
        self.body, self.comm, self.facets = body, body.comm, exterior(body)
        self.nodes = self.facets.nodes
        self._last: tuple[np.ndarray, Sparse] | None = None
        self.corners = body.local_points[self.nodes]
        self.centres = self.corners.mean(axis=1)
        self.radii = np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.areas = np.sqrt(abs(np.linalg.det(edges @ edges.mT))) / (body.dimension - 1)
        self.area, count = reduce(self.comm, [self.areas.sum(), len(self.areas)])
        self.spacing = float((body.dimension - 1) * self.area / count) ** (1 / (body.dimension - 1))

    @cached_property
    def cells(self) -> np.ndarray:
        """The body's cell behind each facet."""
        return self.facets.layer.cells[self.facets.cells]

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each facet's in the body's mesh, as tags have them."""
        return self.facets.in_body()

    def mass(self, weights: np.ndarray) -> Sparse:
        """∫ weight u v, for a weight on each facet."""
        layer, facets, last = self.facets.layer, self.facets, self._last
        # All bands of light ask for the same one.
        if reduce(self.comm, not last or not np.array_equal(last[0], weights)) or not last:
            on_layer = self._in_turns(weights, layer.domain, facets.cells, facets.indices)
            matrix = layer.restriction.transposed() @ on_layer @ layer.restriction
            last = self._last = weights.copy(), matrix
        return last[1]

    def _in_turns(
        self, weights: np.ndarray, domain: Domain, cells: np.ndarray, numbers: np.ndarray
    ) -> Sparse:
        """A form takes its weight from the cell, so facets of one cell that differ take turns."""
        left, parts = np.flatnonzero(weights), list[Sparse]()
        while not parts or reduce(self.comm, len(left)):
            on_cells = np.zeros(len(domain.space.dofmap.list))
            on_cells[cells[left]] = weights[left]
            served = on_cells[cells[left]] == weights[left]
            function = forms.cell_function(domain.cells, on_cells)
            facets, left = numbers[left[served]], left[~served]
            parts.append(Sparse.assemble(forms.boundary_mass(domain.space, facets, function)))
        return sum(parts[1:], parts[0])

    @cached_property
    def whole_mass(self) -> Sparse:
        return self.mass(np.ones(len(self.nodes), dtype=bool))

    @cached_property
    def owned_nodes(self) -> Indices:
        return np.flatnonzero(self.whole_mass.row_sums() > 0)

    @cached_property
    def _ids(self) -> Indices:
        return np.concatenate(self.comm.allgather(self.body.ids[self.owned_nodes]))

    def gather(self, values: Array) -> Array:
        """Rows given for `owned_nodes`, from all ranks, in the order of the mesh's input."""
        return np.concatenate(self.comm.allgather(values))[np.argsort(self._ids)]

    @cached_property
    def all_points(self) -> Array:
        return self.gather(self.body.points[self.owned_nodes])

    def locate_nodes(self, points: Array) -> Location | None:
        """The location of points that are `all_points` in some order, which needs no search."""
        if len(points) != len(self._ids):
            return None
        slant = np.sqrt([2, 3, 5])[: self.body.dimension]  # No two nodes are level along it.
        match = np.argsort(points @ slant)[np.argsort(self.all_points @ slant).argsort()]
        distances = np.empty(len(points))
        distances[match] = np.linalg.norm(points[match] - self.all_points, axis=1)
        if distances.max() > _SNAP * reduce(self.comm, self.radii.min(initial=np.inf), MPI.MIN):
            return None
        rows = match[np.searchsorted(np.sort(self._ids), self.body.ids[self.owned_nodes])]
        nodes = self.owned_nodes[np.argsort(rows), None]
        return Location(distances, np.sort(rows), nodes, np.ones(nodes.shape))

    def locate(self, points: Array, within: float) -> Location:
        """The nearest point of the boundary. Beyond `within`, distances are only roughly right."""
        count = len(points)
        distances, facets, corner = self._nearest_nodes(points)
        weights, snapped = np.eye(self.body.dimension)[corner], np.zeros(count, dtype=bool)
        if len(self.nodes):
            snapped = distances <= _SNAP * self.radii[facets]
        bound = reduce(self.comm, distances, MPI.MIN)
        unsettled = np.flatnonzero(reduce(self.comm, snapped) == 0)
        for part in np.array_split(unsettled, len(unsettled) // 20_000 + 1):
            row, facet = self._candidates(points[part], np.minimum(bound[part], within))
            distance, weight = _nearest(points[part[row]], self.corners[facet])
            order = np.lexsort((distance, row))
            best = order[np.unique(row[order], return_index=True)[1]]
            best = best[distance[best] < distances[part[row[best]]]]
            found = part[row[best]]
            distances[found], facets[found], weights[found] = (
                distance[best],
                facet[best],
                weight[best],
            )
        least = reduce(self.comm, distances, MPI.MIN)
        owners = reduce(self.comm, np.where(distances == least, self.comm.rank, np.inf), MPI.MIN)
        rows = np.flatnonzero(owners == self.comm.rank)
        return Location(least, rows, self.nodes[facets[rows]], weights[rows])

    def _nearest_nodes(self, points: Array) -> tuple[Array, Indices, Indices]:
        """Their distances, and a facet and its corner for each; inf if another rank's is near."""
        _, first = np.unique(self.nodes, return_index=True)
        tree = scipy.spatial.KDTree(self.corners.reshape(-1, self.body.dimension)[first])
        # A search from afar is slow, and most points are far from most ranks.
        distances, nearest = tree.query(points, distance_upper_bound=2 * self.spacing)
        far = np.isinf(reduce(self.comm, distances, MPI.MIN))
        distances[far], nearest[far] = tree.query(points[far])
        return distances, *np.divmod(np.append(first, 0)[nearest], self.body.dimension)

    @cached_property
    def _trees(self) -> list[tuple[Indices, "scipy.spatial.KDTree", float]]:
        """A tree for each size of facet, so that a few large ones do not widen every search."""
        sizes = np.floor(np.log2(self.radii))
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        tree = scipy.spatial.KDTree
        return [(group, tree(self.centres[group]), self.radii[group].max()) for group in groups]

    def _candidates(self, points: Array, reach: Array) -> tuple[Indices, Indices]:
        """Every pair of a point and a facet that may lie within its reach."""
        rows, facets = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
        for group, tree, radius in self._trees:
            hits = tree.query_ball_point(points, reach + radius)
            rows.append(np.repeat(np.arange(len(points)), [len(hit) for hit in hits]))
            facets.append(group[np.fromiter(chain.from_iterable(hits), dtype=np.int64)])
        return np.concatenate(rows), np.concatenate(facets)


def _nearest(points: Array, corners: Array) -> tuple[Array, Array]:
    """The distance from each point to its segment or triangle, and the barycentric coordinates."""
    count, width = corners.shape[:2]
    options = []
    for a, b in combinations(range(width), 2):
        edge, weights = corners[:, b] - corners[:, a], np.zeros((count, width))
        along = divide(np.vecdot(points - corners[:, a], edge), np.vecdot(edge, edge)).clip(0, 1)
        weights[:, a], weights[:, b] = 1 - along, along
        options.append(weights)
    if width == 3:
        edges = corners[:, 1:] - corners[:, :1]
        inner = np.linalg.solve(edges @ edges.mT, edges @ (points - corners[:, 0])[..., None])[
            ..., 0
        ]
        weights = np.column_stack([1 - inner.sum(axis=1), inner])
        options.append(np.where((weights >= 0).all(axis=1, keepdims=True), weights, options[0]))
    stacked = np.stack(options, axis=1)
    distances = np.linalg.norm(stacked @ corners - points[:, None], axis=2)
    best = np.arange(count), distances.argmin(axis=1)
    return distances[best], stacked[best]
