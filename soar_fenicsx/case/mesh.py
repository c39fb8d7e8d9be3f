"""The [mesh] table of a case: a file to read, or a body to mesh."""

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
    body = _part("mesh", table, folder)
    if isinstance(body, Path) and table.size is None and not table.regions:
        tags = folder / table.tags if table.tags else None
        return load_mesh(
            comm,
            body,
            tags=tags,
            voxel_size=table.voxel_size,
            unit=table.unit,
            check_size=check_size,
        )
    if extra := list(table.given("tags", "voxel_size")):
        raise InputError(f"mesh.{extra[0]} goes with a mesh file, not with a body to be meshed.")
    parts = {k: _part(f"mesh.regions.{k}", part, folder) for k, part in table.regions.items()}
    if not isinstance(body, Path):
        require_room(*meshes.expected_nodes(body, table.size), comm, "Raise mesh.size.")
    return distribute(
        comm, lambda: meshes.mesh_body(body, parts, table.size, table.unit), check_size
    )


def _part(key: str, table: schema.Shape, folder: Path) -> meshes.Shape | Path:
    given = table.given(*_SHAPES)
    if table.file is not None:
        if given:
            shape = next(iter(given))
            raise InputError(
                f"{key}.{shape} describes a shape to mesh, but {key}.file is given too."
            )
        return folder / table.file
    if len(given) != 1:
        raise InputError(f"[{key}] needs file, or one of {', '.join(_SHAPES)}.")
    [(kind, shape)] = given.items()
    values = {
        name: tuple(v) if isinstance(v, list) else v for name, v in shape.model_dump().items()
    }
    with naming(f"{key}.{kind}"):
        return _SHAPES[kind](**values)
