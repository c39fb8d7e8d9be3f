"""Read a mesh file of any supported format."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from soar_fenicsx.errors import InputError, SoarWarning, suggest

from .arrays import MeshArrays
from .clean import clean
from .limits import check_file

# Modules of `formats`, imported on demand because some load large libraries.
FORMATS = {
    "msh": (".msh", ".msh2", ".msh22", ".msh4", ".msh41", ".gmsh"),
    "xdmf": (".xdmf", ".xmf"),
    "vtk": (".vtk", ".vtu", ".vtp", ".vts", ".vtr", ".vti"),
    "abaqus": (".inp",),
    "medit": (".mesh", ".meshb"),
    "nastran": (".bdf", ".nas", ".nastran", ".fem", ".dat"),
    "comsol": (".mphtxt",),
    "nodes": (".node", ".ele", ".elem"),
    "matlab": (".mat",),
    "voxels": (".nii", ".nii.gz", ".npy"),
}
SURFACE = "this format holds only a surface mesh. Mesh the volume inside it, with Gmsh or TetGen."
GEOMETRY = "this is a CAD geometry, not a mesh. Mesh it first, for example with Gmsh."
ADVICE = {
    ".geo": "this is a Gmsh script, and scripts are never run. Mesh it with `gmsh -3` or `-2`.",
    ".h5": "this holds only the arrays. Give the .xdmf file that goes with it.",
    ".mphbin": "COMSOL's binary format is not read. Export the mesh as .mphtxt.",
    **dict.fromkeys((".stl", ".obj", ".ply", ".off"), SURFACE),
    **dict.fromkeys((".step", ".stp", ".iges", ".igs", ".brep"), GEOMETRY),
}


def read_mesh(
    path: Path, *, tags: Path | None = None, voxel_size: float | Sequence[float] | None = None
) -> MeshArrays:
    """Read, split into simplices and check a mesh, on this process alone.

    Args:
        path: The mesh file; its extension tells the format.
        tags: For XDMF, a second file with cell or facet tags.
        voxel_size: For `.npy`, the edge of a voxel, or one edge for each axis.
    """
    path = Path(path)
    with blaming(path):
        name = format_of(check_file(path))
        options: dict[str, object] = {}
        if tags is not None:
            if name != "xdmf":
                raise InputError("`tags` goes with an XDMF mesh only.")
            options["tags"] = Path(tags)
        if voxel_size is not None:
            if path.suffix.lower() != ".npy":
                raise InputError("`voxel_size` goes with a .npy volume only.")
            options["voxel_size"] = voxel_size
        return clean(importlib.import_module(f"{__package__}.readers.{name}").read(path, **options))


def format_of(path: Path) -> str:
    for name, endings in FORMATS.items():
        if path.name.lower().endswith(endings):
            return name
    known = [ending for endings in FORMATS.values() for ending in endings]
    unknown = f"the extension '{path.suffix}' is not a mesh format. {suggest(path.suffix, known)}"
    raise InputError(ADVICE.get(path.suffix.lower(), unknown))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in every error. Libraries meet a damaged file with any kind of exception."""
    try:
        yield
    except (ImportError, MemoryError, SoarWarning):
        raise
    except (InputError, PermissionError) as error:
        raise InputError(f"Mesh {path}: {error}") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"Mesh {path}: the file is damaged or cut short ({cause}).") from error
