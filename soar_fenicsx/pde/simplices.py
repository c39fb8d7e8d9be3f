"""Integrals of a scalar function over some cells or facets, from its values at their points."""

from functools import cached_property
from math import factorial

import basix
import numpy as np
from dolfinx.fem import FunctionSpace

from soar_fenicsx.parallel import lasting
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.regularization.operator import Array, divide

_SHAPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
# Basis functions that vanish at a point are tabulated as this, at most.
_ROUNDING = 1e-12


class Simplices:
    """Some cells or facets of this rank. Its matrices have a few rows for each, in their order.

    Args:
        space: Lagrange elements of any degree, continuous or not.
        cells: The local cell of each.
        facets: If they are facets, their numbers within those cells.

    Attributes:
        nodes: The local nodes of the geometry at their corners.
        corners: The coordinates of those.
        measures: Their lengths, areas or volumes.
    """

    def __init__(
        self, space: FunctionSpace, cells: np.ndarray, facets: np.ndarray | None = None
    ) -> None:
        mesh, top = space.mesh, space.mesh.topology.dim
        self.space, self.cells, self.comm = space, cells, lasting(mesh.comm)
        self.element = space.element.basix_element
        self.dimension = top if facets is None else top - 1
        self._faces = np.array(basix.topology(_SHAPES[top])[self.dimension])
        self._face = np.zeros(len(cells), dtype=np.int64) if facets is None else facets
        self.vertices = self._faces[self._face]
        self.nodes = mesh.geometry.dofmaps[0][cells[:, None], self.vertices]
        self.corners = mesh.geometry.x[self.nodes, : mesh.geometry.dim]
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self._frames = np.linalg.cholesky(edges @ edges.mT)
        self.measures = np.linalg.det(self._frames) / factorial(self.dimension)

    @cached_property
    def mass(self) -> Sparse:
        points, weights = basix.make_quadrature(_SHAPES[self.dimension], 2 * self.element.degree)
        values = self._matrix(self._tabulated(points)[:, 0])
        shares = np.outer(self.measures, weights / weights.sum()).ravel()
        return values.transposed() @ values.scaled_rows(shares)

    @cached_property
    def at_corners(self) -> Sparse:
        return self._matrix(self._tabulated(basix.geometry(_SHAPES[self.dimension]))[:, 0])

    @cached_property
    def slopes(self) -> list[Sparse]:
        """The squares of a simplex's rows add up to its mean |∇p|², with jumps counted in."""
        inside = [self._gradients()] if self.element.degree else []
        return inside + ([self._jumps()] if self.element.discontinuous else [])

    def _gradients(self) -> Sparse:
        shape, degree = _SHAPES[self.dimension], 2 * self.element.degree - 2
        points, weights = basix.make_quadrature(shape, degree)
        along = self._tabulated(points)[:, 1:] * np.sqrt(weights / weights.sum())[:, None]
        square = np.einsum("sij,sjqd->siqd", np.linalg.inv(self._frames), along)
        count, axes, points, dofs = square.shape
        return self._matrix(square.reshape(count, axes * points, dofs))

    def _jumps(self) -> Sparse:
        """Each corner's value less the mean of all that meet there, over the way to the centre.

        Unlike jumps across facets, these need no ghost cells, and exist on a boundary too.
        """
        nodes, count = self.space.mesh.geometry.index_map(), self.nodes.size
        numbers = nodes.local_to_global(self.nodes.ravel())
        rows = Rows(np.arange(count + 1), numbers, np.ones(count))
        spread = Sparse.from_rows(rows, nodes.size_local, self.comm)
        sums = spread.transposed()
        means = sums.scaled_rows(divide(np.ones(1), sums.row_sums())) @ self.at_corners
        ways = np.linalg.norm(self.corners - self.corners.mean(axis=1, keepdims=True), axis=2)
        factors = np.sqrt(self.dimension / (self.dimension + 1)) / ways.ravel()
        return (self.at_corners + -1.0 * (spread @ means)).scaled_rows(factors)

    def _tabulated(self, points: Array) -> Array:
        """By simplex, value or derivative along each edge, reference point and basis function."""
        tables = []
        for corners in basix.geometry(self.element.cell_type)[self._faces]:
            edges = corners[1:] - corners[0]
            table = self.element.tabulate(1, corners[0] + points @ edges)[..., 0]
            tables.append(np.concatenate([table[:1], np.tensordot(edges, table[1:], 1)]))
        return np.where(np.abs(tables) > _ROUNDING, tables, 0.0)[self._face]

    def _matrix(self, weights: Array) -> Sparse:
        return combinations(self.space, self.space.dofmap.list[self.cells, None], weights)


def combinations(space: FunctionSpace, dofs: np.ndarray, weights: Array) -> Sparse:
    """The matrix whose rows each weigh some local entries of a Function, along the last axis."""
    blocks, size, width = space.dofmap.index_map, space.dofmap.index_map_bs, weights.shape[-1]
    block, within = np.divmod(np.broadcast_to(dofs, weights.shape).ravel(), size)
    columns = size * blocks.local_to_global(block.astype(np.int32)) + within
    rows = Rows(np.arange(0, weights.size + 1, width), columns, weights.ravel())
    return Sparse.from_rows(rows, size * blocks.size_local, lasting(space.mesh.comm))
