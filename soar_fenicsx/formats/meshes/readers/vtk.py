"""VTK's files, legacy and XML, whole or in pieces, through VTK's own readers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats
from ..limits import check_file
from ..raw import UNTAGGED, Block, Kind, RawMesh, is_whole
from ..scripts import ScriptError, run_script
from . import labels
from .parsing import CUT_SHORT, decode, gather, read_text
from .polygons import runs, triangulated
from .voxels import Volume, VoxelSize, mesh_of

type Piece = dict[str, Any]

# Linear, quadratic, Lagrange and Bézier cells all list their corners first.
TYPES = {
    Kind.POINT: (1, 2),
    Kind.LINE: (3, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, 22, 34, 69, 76),
    Kind.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    Kind.TETRAHEDRON: (10, 24, 71, 78),
    Kind.PYRAMID: (14, 27, 37),
    Kind.PRISM: (13, 26, 31, 32, 73, 80),
    Kind.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
}
KINDS = {code: kind for kind, codes in TYPES.items() for code in codes}
POLYLINE, STRIP, POLYGON, PIXEL, VOXEL = 4, 6, 7, 8, 11
GHOST = 1 | 32  # the bits of vtkGhostType for a neighbour's cell and for a hidden one
# meshio's names for narrow integers in a legacy file, which VTK does not know.
NARROW = {b"8": b"char", b"16": b"short", b"32": b"int"}
ENDS_EARLY = re.compile(
    "premature|EOF|end of file|error reading|cannot read|too short|no element found|unclosed token"
    "|parsing XML|parsing input|compress|crashed",
    re.IGNORECASE,
)


def read(path: Path, voxel_size: VoxelSize = None) -> RawMesh:
    pieces = load(path)
    if any("shape" in piece for piece in pieces):
        if len(pieces) > 1:
            raise InputError("several blocks with an image among them are not read. Save one.")
        return mesh_of(_volume(pieces[0]), voxel_size)
    if voxel_size is not None:
        raise InputError("`voxel_size` goes with a labelled volume, but this is a mesh.")
    arrays: dict[str, list[NDArray]] = {}
    for piece in pieces:
        for name, values in piece["cell"].items():
            arrays.setdefault(name, []).append(values)
    numbered = {
        k: [np.unique(np.concatenate(v), return_inverse=True)[1]] if _is_text(v[0]) else v
        for k, v in arrays.items()
    }
    chosen = labels.choose_array(numbered)
    meshes = [_mesh(piece, chosen, named=len(pieces) > 1) for piece in pieces]
    if len(pieces) == 1 and not _has_pieces(path):
        return meshes[0]
    from ..joining import joined  # loads SciPy's graphs and trees

    return joined(meshes)


def load(path: Path) -> list[Piece]:
    if path.suffix.lower().startswith((".pvt", ".vtm")):
        for name in re.findall(rb'(?:Source|file)="([^"]+)"', read_text(path)):
            check_file(path.parent / decode(name))
    legacy = _legacy(path) if path.suffix.lower() == ".vtk" else None
    if not (pieces := run_vtk("read", source=str(path), legacy=legacy)):
        raise InputError("there are no cells.")
    return pieces


def run_vtk(function: str, **job: object) -> Any:
    try:
        return run_script("load_with_vtk", function, **job)
    except ScriptError as error:
        if ENDS_EARLY.search(str(error)):
            raise InputError(f"the file is damaged or cut short (VTK: {error}).") from None
        raise InputError(f"VTK cannot read it ({error}).") from None


def _legacy(path: Path) -> bytes:
    """Without what other writers allow themselves and VTK's reader does not."""
    data = path.read_bytes()
    if not re.search(rb"(?i)\n\s*BINARY\s", data[:1024]):
        data = read_text(path).lstrip() + b"\n"
    sections = [b""]

    def once(header: re.Match[bytes]) -> bytes:
        sections.append(header[1].upper())
        return b"" if sections[-1] == sections[-2] else header[0]

    def narrow(name: re.Match[bytes]) -> bytes:
        sign = b"unsigned_" if name[1] else b"signed_" * (name[2] == b"8")
        return b" " + sign + NARROW[name[2]]

    data = re.sub(rb"(CELL_DATA|POINT_DATA|cell_data|point_data)[ \t]+\d+[ \t\r]*\n", once, data)
    return re.sub(rb" vtktype(u?)int(8|16|32)\b", narrow, data)


def _has_pieces(path: Path) -> bool:
    suffix = path.suffix.lower()
    several = suffix in (".vtu", ".vtp") and path.read_bytes().count(b"<Piece ") > 1
    return several or suffix.startswith(".pvt")


def _is_text(values: NDArray) -> bool:
    return values.dtype.kind in "US"


def _mesh(piece: Piece, chosen: str | None, named: bool) -> RawMesh:
    points, count = piece["points"].astype(np.float64), len(piece["types"])
    tags, on_points = (
        piece["cell"].get(chosen),
        {k: v for k, v in piece["point"].items() if not _is_text(v)},
    )
    if tags is not None and len(tags) != count:
        raise InputError(CUT_SHORT)
    on_nodes = labels.node_labels(on_points) if tags is None else None
    if tags is None and on_nodes is None and piece["structured"]:
        _note_box([name for name, values in on_points.items() if is_whole(values)])
    ghosts = piece["cell"].get("vtkGhostType", np.zeros(count)).astype(int) & GHOST
    name = piece["name"] if named and labels.is_region_name(piece["name"]) else None
    blocks = []
    for kind, own, nodes in cells_of(piece, points):
        own, nodes = own[ghosts[own] == 0], nodes[ghosts[own] == 0]
        if tags is not None and _is_text(tags):
            blocks += [
                Block(kind, nodes[tags[own] == t], str(t) or UNTAGGED) for t in np.unique(tags[own])
            ]
        elif on_nodes is not None:
            blocks.append(Block(kind, nodes, labels.by_majority(on_nodes, nodes)))
        else:
            blocks.append(Block(kind, nodes, UNTAGGED if tags is None else tags[own]))
        if name:
            blocks.append(Block(kind, nodes, name))
    return RawMesh(points, blocks, _names(piece), labels.node_optics(on_points, len(points)))


def cells_of(piece: Piece, points: Floats) -> Iterator[tuple[Kind, NDArray, NDArray]]:
    """For each type of cell: its shape, the cell that each row comes from, and the corners."""
    offsets, connectivity = piece["offsets"], piece["connectivity"].astype(np.int64, copy=False)
    codes, sizes = piece["types"].astype(int), np.diff(offsets)
    codes = np.select([(codes == POLYGON) & (sizes == n) for n in (3, 4)], [5, 9], codes)
    for code in np.unique(codes[codes > 0]).tolist():
        own = np.flatnonzero(codes == code)
        if code in (POLYLINE, STRIP):
            kind = Kind.LINE if code == POLYLINE else Kind.TRIANGLE
            nodes, parents = runs(connectivity, offsets[own], sizes[own], kind.corners)
            proper = np.diff(np.sort(nodes, axis=1)).all(axis=1)
            yield kind, own[parents[proper]], nodes[proper]
        elif code == POLYGON:
            polygons = [connectivity[offsets[k] : offsets[k + 1]].tolist() for k in own]
            block = triangulated(points, polygons, own.tolist())
            yield block.kind, np.asarray(block.tags), block.nodes
        elif code not in KINDS:
            raise InputError(
                f"VTK's cell type {code} is not read. Apply ParaView's Tetrahedralize."
            )
        elif sizes[own].min() < (kind := KINDS[code]).corners:
            raise InputError(f"a {kind.name.lower()} has only {sizes[own].min()} nodes.")
        else:
            order = (
                [0, 1, 3, 2, 4, 5, 7, 6][: kind.corners] if code in (PIXEL, VOXEL) else slice(None)
            )
            yield kind, own, gather(connectivity, offsets[own], kind.corners)[:, order]


def _names(piece: Piece) -> dict[tuple[int, int], str]:
    """meshio's convention: an array of tag and dimension, under the group's name."""
    pairs = {name: v.ravel() for name, v in piece["field"].items() if v.size == 2 and is_whole(v)}
    return {(int(dim), int(tag)): name for name, (tag, dim) in pairs.items()}


def _volume(image: Piece) -> Volume:
    """A label on a point is that of a voxel round it. An image without labels is a box."""
    spans = np.greater(image["shape"], 1)
    points, axes = np.array(image["shape"])[spans], image["axes"][:, spans]
    on_cells, on_points = (
        {k: v for k, v in image[owner].items() if v.ndim == 1 and not _is_text(v)}
        for owner in ("cell", "point")
    )
    cells = Volume(np.full(points - 1, UNTAGGED), axes, image["first"] + axes.sum(axis=1) / 2)
    if (name := _image_array(on_cells)) is not None:
        if not on_cells[name].all():
            warn(f"The voxels of the image whose '{name}' is 0 are taken as outside the body.")
        return replace(cells, labels=on_cells[name].reshape(points - 1, order="F"))
    if (name := _image_array(on_points)) is not None:
        return Volume(on_points[name].reshape(points, order="F"), axes, image["first"])
    _note_box([*image["cell"], *image["point"]])
    return cells


def _image_array(arrays: dict[str, NDArray]) -> str | None:
    """A single array is not judged here: the voxels' own test tells grey values better."""
    whole = {name: [values] for name, values in arrays.items() if is_whole(values) and values.any()}
    return next(iter(whole)) if len(whole) == 1 else labels.choose_array(whole)


def _note_box(unused: list[str]) -> None:
    if unused:
        warn(
            f"The whole box of the grid is the body: its arrays {unused} are not taken as labels. "
            "If it is an image, segment it and save the labels as .vti."
        )
