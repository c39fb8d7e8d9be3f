"""Some cells of the body, as a mesh of their own: the permissible region Ω0, or a layer."""

from functools import cached_property

import dolfinx
import numpy as np
import ufl
from dolfinx import cpp
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh

from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.spaces import submesh_space
from soar_fenicsx.regularization.operator import Array


class Subdomain:
    """A part of a body.

    Args:
        body: The whole.
        cells: Owned cells in ascending order. With None, the part is the body itself.
    """

    def __init__(self, body: Domain, cells: np.ndarray | None) -> None:
        self.body = body
        self.cells = np.arange(body.owned_cells) if cells is None else cells
        self.domain = body
        if cells is not None:
            space = submesh_space(body.mesh, cells, lambda: _submesh(body.mesh, cells))
            self.domain = Domain(space.mesh)

    @cached_property
    def restriction(self) -> Sparse:
        parents = np.zeros(len(self.domain.local_points), dtype=np.int32)
        parents[self.domain.cell_nodes] = self.body.cell_nodes[self.cells]
        return self.body.selection(parents[: self.domain.owned, None])

    def restrict(self, values: Array) -> Array:
        """From the nodes of the body to those of the part."""
        return values if self.domain is self.body else self.restriction(values)

    def extend(self, values: Array) -> Array:
        """From the nodes of the part to those of the body, by zero."""
        return values if self.domain is self.body else self.restriction.transposed_times(values)


def _submesh(mesh: Mesh, cells: np.ndarray) -> Mesh:
    """The cells keep their order, and that of their corners.

    DOLFINx's `create_submesh` first numbers and orients all edges and facets of the parent. That
    takes longer than assembling its matrices, and a submesh of cells has no use for it.
    """
    topology, geometry, dimension = mesh.topology, mesh.geometry, mesh.topology.dim
    corners = topology.connectivity(dimension, 0).array.reshape(-1, dimension + 1)
    vertex_map, _, corners = _renumbered(topology.index_map(0), corners[cells])
    node_map, nodes, dofmap = _renumbered(geometry.index_map(), geometry.dofmaps[0][cells])
    links = dolfinx.graph.adjacencylist(corners)._cpp_object
    own = cpp.mesh.Topology(
        topology.cell_type, vertex_map, IndexMap(mesh.comm, len(cells)), links, None
    )
    points, ids = geometry.x[nodes, : geometry.dim], geometry.input_global_indices[nodes]
    shape = dolfinx.mesh.create_geometry(node_map, dofmap, geometry.cmaps[0], points, ids)
    domain = ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element())
    return Mesh(cpp.mesh.Mesh_float64(mesh.comm, own, shape._cpp_object), domain)


def _renumbered(index_map: IndexMap, table: np.ndarray) -> tuple[IndexMap, np.ndarray, np.ndarray]:
    """A map of the indices that a table uses, their old numbers, and the table in the new ones."""
    numbers = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    numbers[table] = 1
    used = np.flatnonzero(numbers).astype(np.int32)
    # A rank may own a node of the submesh, but none of the cells around it.
    smaller, old = cpp.common.create_sub_index_map(index_map, used, allow_owner_change=True)
    numbers[old] = np.arange(len(old))
    return smaller, old, numbers[table]
