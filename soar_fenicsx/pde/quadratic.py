"""Quadratic elements for the state, while sources stay linear.

Linear tetrahedra lock where the conductivity is far higher along some axes than across them, and a
thin wall has too few of them. Either moves a source by a good part of a cell.
"""

import copy
from functools import cached_property
from itertools import combinations

import basix
import dolfinx
import numpy as np

from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array


class QuadraticDomain(Domain):
    """Its nodes are the corners and the middles of the edges of a linear domain's cells."""

    def __init__(self, linear: Domain) -> None:
        self.linear, self.mesh, self.comm = linear, linear.mesh, linear.comm
        self.dimension, self.owned_cells = linear.dimension, linear.owned_cells
        self.space = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 2))
        self.nodes, table = self.space.dofmap.index_map, self.space.dofmap.list
        self.owned, self.cell_nodes = self.nodes.size_local, table[: self.owned_cells]
        self.to_global = self.nodes.local_to_global(np.arange(self.owned + self.nodes.num_ghosts))
        corners, edges = basix.topology(self.mesh.basix_cell())[:2]
        # The two linear nodes that each node lies between; at a corner they are the same.
        self._ends = np.zeros((len(self.to_global), 2), dtype=np.int64)
        self._ends[table] = linear.space.dofmap.list[:, [2 * c for c in corners] + edges]
        self.local_points = linear.local_points[self._ends].mean(axis=1)
        self.on_edges = np.ptp(self._ends[: self.owned], axis=1) > 0
        self.points = self.local_points[: self.owned]
        names = np.sort(linear.with_ghosts(linear.ids)[self._ends[: self.owned]]).astype(np.int64)
        self.ids = names[:, 1] * (names[:, 1] + 1) // 2 + names[:, 0]

    def lift(self, loads: Array) -> Array:
        return self._lifting(loads)

    def lower(self, block: Array) -> Array:
        return self._lifting.transposed_times(block)

    def at_corners(self, block: Array) -> Array:
        return self._corners(block)

    @cached_property
    def interpolation(self) -> Sparse:
        """From the linear nodes to these."""
        ends = self._ends[: self.owned]
        weights = np.where(ends[:, :1] == ends[:, 1:], [1.0, 0.0], 0.5)
        return self.linear.selection(ends, weights)

    @cached_property
    def _corners(self) -> Sparse:
        own = np.arange(self.linear.owned)
        return self.selection(self.between(own, own)[:, None])

    @cached_property
    def _lifting(self) -> Sparse:
        """Each node's power is spread as its basis function; corners restore the centroid."""
        linear, injection = self.linear, self._corners.transposed()
        hats = self.interpolation.transposed().scaled_rows(1 / linear.volumes).transposed()
        spread = self.mass @ hats
        return spread + injection + -1.0 * (injection @ self.interpolation.transposed() @ spread)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The local node between two linear ones. If they share no edge, it is any."""
        size = len(self.linear.local_points)
        keys = np.sort(self._ends) @ [size, 1]
        order, wanted = (
            np.argsort(keys),
            np.minimum(first, second) * np.int64(size) + np.maximum(first, second),
        )
        return order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]

    def sampling(self, nodes: np.ndarray, weights: Array) -> Sparse:
        """Evaluates a state at points, from their linear nodes and barycentric coordinates."""
        pairs = [(i, i) for i in range(nodes.shape[1])] + [*combinations(range(nodes.shape[1]), 2)]
        first, second = np.array(pairs).T
        a, b = weights[:, first], weights[:, second]
        values = np.where(first == second, a * (2 * a - 1), 4 * a * b)
        return self.selection(self.between(nodes[:, first], nodes[:, second]), values)


class QuadraticSurface(Surface):
    """The same facets, for integrals of quadratic elements."""

    body: QuadraticDomain

    def __init__(self, linear: Surface) -> None:
        self.linear, self.body, self.comm = linear, QuadraticDomain(linear.body), linear.comm
        self.facets, self.area, self.spacing = linear.facets, linear.area, linear.spacing
        self.areas, self.nodes = linear.areas, linear.nodes

    def mass(self, weights: np.ndarray) -> Sparse:
        return self._in_turns(weights, self.body, self.linear.cells, self.linear.numbers)


def quadratic_sensors(sensors: Sensors, domain: Domain) -> Sensors:
    """They sample a state, but cannot couple to it as CCBM needs."""
    assert isinstance(domain, QuadraticDomain)
    other = copy.copy(sensors)
    other.sample = domain.sampling(sensors.location.nodes, sensors.location.weights)
    return other
