"""Make a DOLFINx mesh of the cells that each rank already has.

`dolfinx.mesh.create_mesh` builds the graph of the cells, to reorder them and to find the nodes that
ranks share. That takes ten times as long as asking the nodes' holders, and sorting along a curve.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.common import IndexMap
from dolfinx.mesh import CellType, Mesh

from soar_fenicsx.formats.meshes.arrays import Floats, Indices
from soar_fenicsx.formats.meshes.exchange import Lookup, offset
from soar_fenicsx.formats.meshes.rows import used_nodes

_BITS = 21  # of each coordinate in a key of 64


def create_mesh(comm: MPI.Comm, cells: Indices, points: Floats) -> tuple[Mesh, Indices]:
    """From this rank's simplices in global node numbers, and its run of all points.

    Returns:
        The mesh, without ghost cells, and the row of `cells` for each of its cells.
    """
    ids, corners = used_nodes(cells)
    lookup = Lookup(comm, len(points), ids)
    own_points = lookup(points)
    owners = lookup.least(np.full(len(ids), comm.rank, dtype=np.int32))
    order = np.argsort(_along_curve(own_points) | (owners != comm.rank).astype(np.uint64) << 63)
    local, owned = np.empty(len(ids), dtype=np.int32), int(np.sum(owners == comm.rank))
    local[order] = np.arange(len(ids))
    unknown = np.iinfo(np.int64).max
    numbers = lookup.least(np.where(local < owned, np.int64(offset(comm, owned)) + local, unknown))
    nodes = IndexMap(comm, owned, numbers[order[owned:]], owners[order[owned:]], 1)

    corners = local[corners]
    rows = np.argsort(corners[:, 0])
    corners, dimension = corners[rows], points.shape[1]
    shape = CellType.triangle if dimension == 2 else CellType.tetrahedron
    links = dolfinx.graph.adjacencylist(corners)._cpp_object
    originals = rows + offset(comm, len(rows))
    topology = dolfinx.cpp.mesh.Topology(shape, nodes, IndexMap(comm, len(rows)), links, originals)
    element = basix.ufl.element("Lagrange", shape.name, 1, shape=(dimension,), dtype=np.float64)
    mapping = dolfinx.fem.coordinate_element(element.basix_element)
    geometry = dolfinx.mesh.create_geometry(nodes, corners, mapping, own_points[order], ids[order])
    whole = dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    return Mesh(whole, ufl.Mesh(element)), rows


def _along_curve(points: Floats) -> np.ndarray:
    """Morton's keys, by which points that are near in space become near in memory."""
    keys = np.zeros(len(points), dtype=np.uint64)
    if len(points):
        scale = (2**_BITS - 1) / np.ptp(points, axis=0).max()
        steps = ((points - points.min(axis=0)) * scale).astype(np.uint64)
        for axis, column in enumerate(steps.T.copy()):
            for bit in range(_BITS):
                keys |= (column >> bit & 1) << (3 * bit + axis)
    return keys
