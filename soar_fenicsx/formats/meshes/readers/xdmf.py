"""XDMF as DOLFINx, DOLFIN, meshio and ParaView write it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..arrays import Floats, Indices
from ..raw import UNTAGGED, Block, Kind, RawMesh, whole
from ..rows import find_rows
from ..topology import COINCIDENT
from .labels import by_majority, choose_array, is_region_name, node_labels, note_optics, rank_of
from .parsing import gather, record_starts
from .polygons import runs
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
POLYGONS = {3: Kind.TRIANGLE, 4: Kind.QUADRILATERAL}
POLYLINE, POLYGON = 2, 3
COUNTED = (1, POLYLINE, POLYGON)  # codes that are followed by their number of nodes


@dataclass(frozen=True)
class Layout:
    """The grid that is the mesh, and each grid that matters, with its tags if it has some."""

    mesh: Grid
    points: Array
    grids: dict[Grid, Array | None]
    names: dict[tuple[int, int], str]
    node_labels: bool


def read(path: Path, tags: Path | None = None) -> RawMesh:
    layout = find_layout(path, tags)
    top = _dimension(layout.mesh)
    pieces = [
        g
        for g in layout.grids
        if g.piece is not None and g.points is not None and _dimension(g) == top
    ]
    pieces = pieces if layout.mesh in pieces else [layout.mesh]
    meshes = [_piece(grid, layout, named=len(pieces) > 1) for grid in pieces]
    if len(meshes) > 1:
        from ..joining import joined  # loads SciPy's graphs and trees

        meshes = [joined(meshes)]
    points, blocks = meshes[0].points, meshes[0].blocks
    own = tuple(blocks)
    for grid, values in layout.grids.items():
        if grid not in pieces:
            blocks += _on_mesh(list(_blocks(grid, values)), grid, points, own)
    return RawMesh(points, blocks, layout.names)


def _piece(grid: Grid, layout: Layout, named: bool) -> RawMesh:
    points = (layout.points if grid.points is None else grid.points)[:]
    blocks = list(_blocks(grid, layout.grids[grid]))
    if layout.node_labels and (labels := node_labels(grid.node_arrays)) is not None:
        blocks = [Block(b.kind, b.nodes, by_majority(labels, b.nodes)) for b in blocks]
    if named and grid.piece and is_region_name(grid.piece):
        blocks += [Block(block.kind, block.nodes, grid.piece) for block in blocks]
    return RawMesh(points.astype(np.float64, copy=False), blocks)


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
    note_optics(mesh.node_arrays)
    untagged = all(values is None for grid, values in grids.items() if _dimension(grid) == top)
    on_nodes = untagged and any(rank_of(name) <= 1 for name in mesh.node_arrays)
    return Layout(mesh, mesh.points, grids, files[0].names() | files[-1].names(), on_nodes)


def kind_of(grid: Grid) -> Kind:
    if (
        grid.topology == "polygon"
        and (size := grid.nodes_per_cell or grid.cells.shape[-1]) in POLYGONS
    ):
        return POLYGONS[size]
    for kind, (names, _) in TYPES.items():
        if grid.topology.startswith(names):
            return kind
    raise InputError(f"the XDMF topology '{grid.topology}' is not read.")


def _dimension(grid: Grid) -> int:
    if grid.topology == "mixed":
        return max((kind.dim for kind, _, _ in _cells(grid)), default=0)
    return kind_of(grid).dim


def _tags(grids: list[Grid]) -> dict[Grid, Array]:
    names = dict.fromkeys(name for grid in grids for name in grid.cell_arrays)
    name = choose_array({k: [g.cell_arrays[k] for g in grids if k in g.cell_arrays] for k in names})
    return {g: g.cell_arrays[name] for g in grids if name is not None and name in g.cell_arrays}


def _cells(grid: Grid) -> Iterator[tuple[Kind, Indices, Indices]]:
    """For each shape: the cell that each row comes from, and the corners."""
    values = whole(grid.cells[:], "node numbers")
    if grid.topology == "mixed":
        yield from ((kind, own, nodes - grid.base) for kind, own, nodes in _mixed(values.ravel()))
        return
    kind, order = kind_of(grid), grid.topology.partition("_")[2]
    width = values.shape[1] if values.ndim == 2 else grid.nodes_per_cell or order
    nodes = (values - grid.base if grid.base else values).reshape(-1, int(width or kind.corners))
    own = np.arange(len(nodes))
    if grid.topology == "polyline":
        nodes, own = runs(nodes.ravel(), own * nodes.shape[1], np.full_like(own, nodes.shape[1]), 2)
    yield kind, own, nodes[:, : kind.corners]


def _mixed(values: Indices) -> Iterator[tuple[Kind, Indices, Indices]]:
    starts = record_starts(values, lambda head: (0, 1) if head in COUNTED else (0,), _record_length)
    for code in np.unique(values[starts]).tolist():
        own = np.flatnonzero(values[starts] == code)
        firsts, sizes = starts[own] + 1 + (code in COUNTED), values[starts[own] + 1]
        if code == POLYLINE:
            nodes, parents = runs(values, firsts, sizes, 2)
            yield Kind.LINE, own[parents], nodes
        elif code == POLYGON:
            for size in np.unique(sizes).tolist():
                if size not in POLYGONS:
                    raise InputError(
                        f"XDMF polygons of {size} nodes are not read. Save it as .vtu."
                    )
                yield (
                    POLYGONS[size],
                    own[sizes == size],
                    gather(values, firsts[sizes == size], size),
                )
        else:
            yield MIXED[code][0], own, gather(values, firsts, MIXED[code][0].corners)


def _record_length(code: int, count: int = 0) -> int:
    if code in COUNTED:
        return 2 + count
    if code not in MIXED:
        raise InputError(f"the XDMF cell type {code} is not read.")
    return 1 + MIXED[code][1]


def _blocks(grid: Grid, tags: Array | None) -> Iterator[Block]:
    parts = list(_cells(grid))
    values = None if tags is None else tags[:].ravel()
    if values is not None and len(values) != max(
        (own.max(initial=-1) + 1 for _, own, _ in parts), default=0
    ):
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
