"""Read a mesh file of any supported format."""

import importlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from soar_fenicsx.errors import InputError, SoarWarning, naming

from .arrays import MeshArrays
from .clean import clean
from .extensions import WITH_VOXELS, format_of
from .limits import check_file
from .raw import RawMesh
from .shapes import Shape, mesh_shape

# What libraries raise when data end too early.
ENDS_EARLY = re.compile(
    "EOF|truncated|Expected \\d+ bytes|could not read bytes|no element found|unclosed token"
    "|greater than file size|Size of the data does not equal|failed to read"
)


def read_mesh(
    path: Path, *, tags: Path | None = None, voxel_size: float | Sequence[float] | None = None
) -> MeshArrays:
    """Read, split into simplices and check a mesh, on this process alone.

    Args:
        path: The mesh file; its extension tells the format.
        tags: For XDMF, a second file with cell or facet tags.
        voxel_size: For a labelled volume, the edge of a voxel, or one edge for each axis.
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
            if name not in WITH_VOXELS:
                raise InputError("`voxel_size` goes with a labelled volume only.")
            options["voxel_size"] = voxel_size
        if name not in ("surfaces", "cad"):
            return clean(_read(path, **options))
    return mesh_body(path, {}, None)


def mesh_body(
    body: Shape | Path,
    regions: Mapping[str, Shape | Path],
    size: float | None,
    unit: str | None = None,
) -> MeshArrays:
    """Mesh a shape, a CAD solid or the inside of a closed surface, with regions of those kinds.

    Args:
        body: The domain.
        regions: Named parts of it.
        size: The length of an edge; shorter on tightly curved surfaces. `None` picks one.
        unit: Of the mesh, the size and all that states none. By default that of the first CAD file.
    """
    if not any(isinstance(part, Path) for part in (body, *regions.values())):
        return mesh_shape(body, regions, size)  # type: ignore[arg-type]
    from .solids.assembly import Closed, mesh_parts  # loads SciPy's graphs and trees

    def load(part: Shape | Path) -> Any:
        if not isinstance(part, Path):
            return part
        with blaming(part):
            found = _read(check_file(part))
            return (
                Closed.of(found, format_of(part) == "surfaces")
                if isinstance(found, RawMesh)
                else found
            )

    whole, parts = load(body), {name: load(part) for name, part in regions.items()}
    with naming(f"Mesh {body}") if isinstance(body, Path) else nullcontext():
        return clean(mesh_parts(whole, parts, size, unit))


def _read(path: Path, **options: object) -> Any:
    return importlib.import_module(f"{__package__}.readers.{format_of(path)}").read(path, **options)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in every error. Libraries meet what they cannot read with any exception."""
    try:
        yield
    except (ImportError, MemoryError, SoarWarning):
        raise
    except (InputError, PermissionError) as error:
        raise InputError(f"Mesh {path}: {error}") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        if ENDS_EARLY.search(cause):
            raise InputError(f"Mesh {path}: the file is cut short ({cause}).") from error
        raise InputError(
            f"Mesh {path}: its content is not understood ({cause}). If the program that wrote it "
            "can open it, export it in another format."
        ) from error
