"""Find the facets on the boundary, or between regions, without making those of the whole mesh.

Counting at the nodes shows where such facets can lie. DOLFINx then makes the facets of the thin
layer of cells there, in a small share of the time and the memory.
"""

from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.regularization.operator import Array


class Facets:
    """Some owned facets of a layer of cells.

    Attributes:
        indices: Their numbers in the layer's mesh.
        nodes: Their local nodes in the body.
    """

    def __init__(self, layer: Subdomain, indices: np.ndarray) -> None:
        self.layer, self.indices, part = layer, indices, layer.domain
        node_of_vertex = np.zeros(len(part.local_points), dtype=np.int32)
        node_of_vertex[_table(part, part.dimension, 0)] = layer.body.cell_nodes[layer.cells]
        self.nodes = node_of_vertex[_table(part, part.dimension - 1, 0)[indices]]

    @cached_property
    def cells(self) -> np.ndarray:
        """For exterior facets, the layer's cell behind each."""
        part = self.layer.domain
        links = part.mesh.topology.connectivity(part.dimension - 1, part.dimension)
        return links.array[links.offsets[self.indices]]

    def in_body(self) -> np.ndarray:
        """The numbers of exterior facets in the body's mesh, which makes all of its facets."""
        body, part, top = self.layer.body, self.layer.domain, self.layer.body.dimension
        body.mesh.topology.create_entities(top - 1)
        numbers = np.zeros(len(_table(part, top - 1, 0)), dtype=np.int32)
        numbers[_table(part, top, top - 1)] = _table(body, top, top - 1)[self.layer.cells]
        return numbers[self.indices]


def exterior(body: Domain) -> Facets:
    neighbours = np.diff(body.mass.rows().pointers) - 1
    cells = _sums(body.nodes, body.cell_nodes, np.ones(body.owned_cells))
    # By Euler's formula, so many cells close around a node. On the boundary there are fewer.
    closed = neighbours if body.dimension == 2 else 2 * neighbours - 4
    marked = body.with_ghosts(cells != closed) > 0
    layer = _layer(body, marked)
    found = Facets(layer, dolfinx.mesh.exterior_facet_indices(layer.domain.mesh.topology))
    # The layer's inner side is exterior to it too, but no facet there has all nodes marked.
    return Facets(layer, found.indices[marked[found.nodes].all(axis=1)])


def interfaces(body: Domain, labels: Array) -> np.ndarray:
    """The local nodes of the owned facets between owned cells whose labels differ."""
    marked = body.with_ghosts(_mixed(body.nodes, body.cell_nodes, labels)) > 0
    layer, top = _layer(body, marked), body.dimension
    index_map = layer.domain.mesh.topology.index_map(top - 1)
    table = _table(layer.domain, top, top - 1)
    return Facets(layer, np.flatnonzero(_mixed(index_map, table, labels[layer.cells]))).nodes


def _layer(body: Domain, marked: np.ndarray) -> Subdomain:
    """The cells on both sides of every facet whose nodes are all marked."""
    counts = sum(marked.view(np.int8)[corner] for corner in body.cell_nodes.T)
    layer = Subdomain(body, np.flatnonzero(counts >= body.dimension))
    layer.domain.mesh.topology.create_connectivity(body.dimension - 1, body.dimension)
    return layer


def _table(domain: Domain, of: int, to: int) -> np.ndarray:
    """The vertices of each cell or facet, or the facets of each cell."""
    return domain.mesh.topology.connectivity(of, to).array.reshape(-1, of + 1)


def _mixed(index_map: IndexMap, table: np.ndarray, labels: Array) -> np.ndarray:
    """Which owned entities touch cells with different labels."""
    count, first, second = (_sums(index_map, table, labels**power) for power in range(3))
    return count * second != first**2


def _sums(index_map: IndexMap, table: np.ndarray, values: Array) -> Array:
    """Add each owned cell's value to the entities in its row of a table, whoever owns those."""
    vector = dolfinx.la.vector(index_map, dtype=np.float64)
    for column in table.T:
        vector.array[:] += np.bincount(column, values, len(vector.array))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: index_map.size_local].copy()
