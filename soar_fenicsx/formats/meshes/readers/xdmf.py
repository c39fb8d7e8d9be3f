"""XDMF as DOLFINx, DOLFIN, meshio and ParaView write it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..arrays import Floats, Indices
from ..raw import UNTAGGED, Block, Kind, RawMesh, is_whole, whole
from ..rows import find_rows
from ..topology import COINCIDENT
from .labels import choose_array
from .parsing import gather, record_starts
from .xdmf_file import Array, Grid, XdmfFile

# By the beginning of a topology's name; then the codes in a mixed one, with their node counts.
TYPES = {
    Kind.POINT: (("polyvertex",), {1: 1}),
    Kind.LINE: (("polyline", "edge"), {2: 2, 34: 3}),
    Kind.TRIANGLE: (("tri",), {4: 3, 36: 6}),
    Kind.QUADRILATERAL: (("quad",), {5: 4, 37: 8, 35: 9}),
    Kind.TETRAHEDRON: (("tet",), {6: 4, 38: 10}),
    Kind.PYRAMID: (("pyr",), {7: 5, 39: 13}),
    Kind.PRISM: (("wedge",), {8: 6, 40: 15, 41: 18}),
    Kind.HEXAHEDRON: (("hex",), {9: 8, 48: 20, 49: 24, 50: 27}),
}
MIXED = {code: (kind, n) for kind, (_, sizes) in TYPES.items() for code, n in sizes.items()}
COUNTED = (1, 2)  # codes that are followed by their number of nodes
CHUNK = 2**20


@dataclass(frozen=True)
class Layout:
    """The grid that is the mesh, and each grid that matters, with its tags if it has some."""

    mesh: Grid
    points: Array
    grids: dict[Grid, Array | None]
    names: dict[tuple[int, int], str]


def read(path: Path, tags: Path | None = None) -> RawMesh:
    layout = find_layout(path, tags)
    points = layout.points[:].astype(np.float64, copy=False)
    blocks = list(_blocks(layout.mesh, layout.grids[layout.mesh]))
    own = tuple(blocks)
    for grid, values in layout.grids.items():
        if grid is not layout.mesh:
            blocks += _on_mesh(list(_blocks(grid, values)), grid, points, own)
    return RawMesh(points, blocks, layout.names)


def find_layout(path: Path, tags: Path | None) -> Layout:
    """The first grid of the highest dimension is the mesh. Tags of the second file come first."""
    files = [XdmfFile(file) for file in dict.fromkeys([path, tags or path])]
    dims = [{grid: _dimension(grid) for grid in file.grids()} for file in files]
    mesh = max(dims[0], key=dims[0].__getitem__, default=None)
    if mesh is None or mesh.points is None:
        raise InputError("no grid has both cells and points. Is this the file for `tags`?")
    top = dims[0][mesh]
    if max(dims[-1].values(), default=0) > top:
        raise InputError("`file` and `tags` are swapped: `file` must hold the volume cells.")
    grids: dict[Grid, Array | None] = {grid: None for grid in dims[0] if dims[0][grid] == top}
    for dim in (top, top - 1):
        choices = (_tags([grid for grid in file if file[grid] == dim]) for file in reversed(dims))
        grids |= next(filter(None, choices), {})
    if len(files) > 1 and not grids.keys() & dims[1].keys():
        raise InputError(f"'{tags}' holds no cell or facet tags.")
    return Layout(mesh, mesh.points, grids, files[0].names() | files[-1].names())


def kind_of(grid: Grid) -> Kind:
    for kind, (names, _) in TYPES.items():
        if grid.topology.startswith(names):
            return kind
    raise InputError(f"the XDMF topology '{grid.topology}' is not read.")


def _dimension(grid: Grid) -> int:
    if grid.topology == "mixed":
        return max((kind.dim for kind, _, _ in _cells(grid)), default=0)
    return kind_of(grid).dim


def _tags(grids: list[Grid]) -> dict[Grid, Array]:
    arrays = {g: {k: v for k, v in g.cell_arrays.items() if _could_be_tags(v)} for g in grids}
    name = choose_array(dict.fromkeys(name for own in arrays.values() for name in own))
    return {grid: own[name] for grid, own in arrays.items() if name is not None and name in own}


def _could_be_tags(values: Array) -> bool:
    if math.prod(values.shape[1:]) != 1:
        return False
    chunks = (values[start : start + CHUNK] for start in range(0, values.shape[0], CHUNK))
    return values[:1].dtype.kind in "iu" or all(map(is_whole, chunks))


def _cells(grid: Grid) -> Iterator[tuple[Kind, Indices, Indices]]:
    """For each shape: which cells have it, and their corners."""
    values = whole(grid.cells[:], "node numbers")
    if grid.topology != "mixed":
        kind, order = kind_of(grid), grid.topology.partition("_")[2]
        width = values.shape[1] if values.ndim == 2 else grid.nodes_per_cell or order
        nodes = values.reshape(-1, int(width or kind.corners))[:, : kind.corners]
        yield kind, np.arange(len(nodes)), nodes - grid.base if grid.base else nodes
        return
    values = values.ravel()
    starts = record_starts(values, (0,), _record_length)
    for code in np.unique(values[starts]).tolist():
        (kind, size), own = MIXED[code], np.flatnonzero(values[starts] == code)
        if code in COUNTED and (values[starts[own] + 1] != size).any():
            raise InputError("polylines of more than two nodes are not read.")
        yield (
            kind,
            own,
            gather(values, starts[own] + 1 + (code in COUNTED), kind.corners) - grid.base,
        )


def _record_length(code: int) -> int:
    if code not in MIXED:
        raise InputError(f"the XDMF cell type {code} is not read.")
    return 1 + (code in COUNTED) + MIXED[code][1]


def _blocks(grid: Grid, tags: Array | None) -> Iterator[Block]:
    parts = list(_cells(grid))
    values = None if tags is None else tags[:].ravel()
    if values is not None and len(values) != sum(len(own) for _, own, _ in parts):
        raise InputError("the tags are not as many as their cells.")
    for kind, own, nodes in parts:
        yield Block(kind, nodes, UNTAGGED if values is None else values[own])


def _on_mesh(
    blocks: list[Block], grid: Grid, points: Floats, mesh: tuple[Block, ...]
) -> Iterator[Block]:
    """The tagged blocks of another grid, in the mesh's node numbers."""
    renumbered = _match_points(points if grid.points is None else grid.points[:], points)
    top = max(block.kind.dim for block in mesh)
    for block in blocks:
        nodes = renumbered[block.nodes]
        foreign = (nodes < 0).any() or (block.nodes < 0).any()
        if foreign or (block.kind.dim == top and not _are_cells(block.kind, nodes, mesh)):
            raise InputError("there are several different meshes, or tags of another mesh.")
        if isinstance(block.tags, np.ndarray):
            yield Block(block.kind, nodes, block.tags)


def _match_points(others: NDArray, points: Floats) -> Indices:
    """The mesh's node at each of the other points, or -1."""
    if np.array_equal(others, points):
        return np.arange(len(points))
    from scipy.spatial import KDTree

    others, points = (np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) for x in (others, points))
    distance, nearest = KDTree(points).query(others)
    return np.where(distance <= COINCIDENT * np.ptp(points, axis=0).max(), nearest, -1)


def _are_cells(kind: Kind, nodes: Indices, mesh: tuple[Block, ...]) -> bool:
    known = np.concatenate([nodes[:0], *(block.nodes for block in mesh if block.kind is kind)])
    return bool((find_rows(np.sort(nodes, axis=1), np.sort(known, axis=1)) >= 0).all())
