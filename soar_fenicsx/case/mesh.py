"""The [mesh] table of a case: a file to read, or a shape to mesh."""

from pathlib import Path

from mpi4py import MPI

from soar_fenicsx.case import schema
from soar_fenicsx.case.distribution import LoadedMesh, distribute, load_mesh
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats import meshes
from soar_fenicsx.formats.meshes.exchange import SizeCheck
from soar_fenicsx.pde.planning import require_room

_SHAPES = {
    "sphere": meshes.Ball,
    "box": meshes.Box,
    "ellipsoid": meshes.Ellipsoid,
    "cylinder": meshes.Cylinder,
}


def case_mesh(
    table: schema.Mesh, folder: Path, comm: MPI.Comm, check_size: SizeCheck = require_room
) -> LoadedMesh:
    if table.file is None:
        body = _shape("mesh", table, "file, or one of ")
        parts = {
            name: _shape(f"mesh.regions.{name}", shape) for name, shape in table.regions.items()
        }
        require_room(*meshes.expected_nodes(body, table.size), comm, "Raise mesh.size.")
        return distribute(comm, lambda: meshes.mesh_shape(body, parts, table.size), check_size)
    if extra := [*table.given(*_SHAPES, "size"), *(["regions"] if table.regions else [])]:
        raise InputError(f"mesh.{extra[0]} describes a shape to mesh, but mesh.file is given too.")
    tags = folder / table.tags if table.tags else None
    return load_mesh(
        comm, folder / table.file, tags=tags, voxel_size=table.voxel_size, check_size=check_size
    )


def _shape(key: str, table: schema.Shape, other: str = "one of ") -> meshes.Shape:
    if len(given := table.given(*_SHAPES)) != 1:
        raise InputError(f"[{key}] needs {other}{', '.join(_SHAPES)}.")
    [(kind, shape)] = given.items()
    values = {
        name: tuple(v) if isinstance(v, list) else v for name, v in shape.model_dump().items()
    }
    with naming(f"{key}.{kind}"):
        return _SHAPES[kind](**values)
