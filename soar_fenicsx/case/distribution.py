"""Hand a mesh to DOLFINx, spread over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from soar_fenicsx.case.topology import create_mesh
from soar_fenicsx.formats.meshes.arrays import Floats, Group, Labels, MeshArrays
from soar_fenicsx.formats.meshes.exchange import Lookup, Route, SizeCheck, partition
from soar_fenicsx.formats.meshes.extensions import FORMATS
from soar_fenicsx.formats.meshes.read import read_mesh
from soar_fenicsx.formats.meshes.rows import find_rows
from soar_fenicsx.parallel import only_root
from soar_fenicsx.pde.planning import require_room


@dataclass(frozen=True, eq=False)
class LoadedMesh:
    """This rank's part of a mesh, which is empty if there are too few cells to go round.

    Attributes:
        mesh: Straight-sided simplices, without ghost cells.
        cell_labels: One for each local cell.
        facets: The tagged local facets in ascending order, those shared with other ranks too.
        node_optics: μa, D and the refractive index for each row of `mesh.geometry.x`, if known.
        unit: Of the coordinates, if the mesh's file states one.
    """

    mesh: dolfinx.mesh.Mesh
    cell_labels: Labels
    regions: tuple[Group, ...]
    facets: Labels
    facet_labels: Labels
    boundaries: tuple[Group, ...]
    node_optics: Floats | None = None
    unit: str | None = None


def load_mesh(
    comm: MPI.Comm,
    path: Path,
    *,
    tags: Path | None = None,
    voxel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
    check_size: SizeCheck = require_room,
) -> LoadedMesh:
    """`read_mesh` for all ranks. Of simplex XDMF with HDF5 arrays, each reads only its share."""
    if voxel_size is None and str(path).lower().endswith(FORMATS["xdmf"]):
        from soar_fenicsx.formats.meshes.slices import read_share  # loads HDF5

        if share := read_share(comm, Path(path), tags and Path(tags), check_size):
            return _assemble(comm, *share)
    return distribute(
        comm, lambda: read_mesh(path, tags=tags, voxel_size=voxel_size).in_unit(unit), check_size
    )


def distribute(
    comm: MPI.Comm, make: Callable[[], MeshArrays], check_size: SizeCheck = require_room
) -> LoadedMesh:
    """Run `make` on rank 0 and spread its mesh. Its errors are raised on every rank."""
    arrays = only_root(comm, make)
    nodes, dimension = comm.bcast(arrays and arrays.points.shape)
    check_size(nodes, dimension, comm)
    nothing = comm.bcast(arrays and _without_rows(arrays))
    share = arrays or nothing
    return _assemble(comm, share, share.points[share.cells[:, 0]])


def _without_rows(arrays: MeshArrays) -> MeshArrays:
    return replace(arrays, **{k: v[:0] for k, v in vars(arrays).items() if hasattr(v, "shape")})


def _assemble(comm: MPI.Comm, share: MeshArrays, positions: Floats) -> LoadedMesh:
    """From each rank's run of the points, and any cells and facets in global node numbers."""
    cells, labels = share.cells, share.cell_labels
    if comm.size > 1:
        route = Route(comm, partition(comm, positions))
        cells, labels = route.send(cells), route.send(labels)
    mesh, rows = create_mesh(comm, cells, share.points)
    labels = labels[rows]
    optics = share.node_optics
    if optics is not None:
        optics = Lookup(comm, len(optics), mesh.geometry.input_global_indices)(optics)
    facets, facet_labels = _local_facets(mesh, share)
    groups = labels, share.regions, facets, facet_labels, share.boundaries
    return LoadedMesh(mesh, *groups, optics, share.unit)


def _local_facets(mesh: dolfinx.mesh.Mesh, share: MeshArrays) -> tuple[Labels, Labels]:
    if not share.boundaries:  # which spares a large mesh the making of its facets
        return np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32)
    dim = mesh.topology.dim - 1
    mesh.topology.create_entities(dim)
    vertices, labels = dolfinx.io.distribute_entity_data(
        mesh, dim, np.ascontiguousarray(share.facets), share.facet_labels
    )
    local = mesh.topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    tagged = np.sort(vertices.reshape(-1, dim + 1), axis=1)
    near = np.flatnonzero(np.isin(local, tagged, kind="table").all(axis=1))
    found = find_rows(np.sort(local[near], axis=1), tagged)
    return near[found >= 0].astype(np.int32), labels[found[found >= 0]]
