"""Legacy and XML VTK files, through VTK's own readers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..raw import UNTAGGED, Block, Kind, RawMesh, is_whole, whole
from ..scripts import ScriptError, run_script
from .labels import by_majority, choose_array
from .parsing import CUT_SHORT, gather

type Arrays = dict[str, NDArray]

# Linear, quadratic, Lagrange and Bézier cells all list their corners first.
TYPES = {
    Kind.POINT: (1, 2),
    Kind.LINE: (3, 4, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, 22, 34, 69, 76),
    Kind.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    Kind.TETRAHEDRON: (10, 24, 71, 78),
    Kind.PYRAMID: (14, 27, 37),
    Kind.PRISM: (13, 26, 31, 32, 73, 80),
    Kind.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
}
KINDS = {code: kind for kind, codes in TYPES.items() for code in codes}
POLYGON, PIXEL, VOXEL = 7, 8, 11


def read(path: Path) -> RawMesh:
    grid = load(path)
    on_cells = {k: v for k, v in _whole_arrays(grid, "cell").items() if v.ndim == 1}
    tags = on_cells[name] if (name := choose_array(on_cells)) is not None else None
    if tags is not None and len(tags) != len(grid["types"]):
        raise InputError(CUT_SHORT)
    # NIRFAST writes its regions on the nodes.
    on_nodes = [v for k, v in _whole_arrays(grid, "point").items() if re.match(r"region\b", k)]
    blocks = []
    for kind, own, nodes in _cells(grid):
        if tags is None and on_nodes:
            blocks.append(Block(kind, nodes, by_majority(whole(on_nodes[0], "regions"), nodes)))
        else:
            blocks.append(Block(kind, nodes, UNTAGGED if tags is None else tags[own]))
    return RawMesh(grid["points"].astype(np.float64), blocks, _names(grid))


def load(path: Path) -> Arrays:
    try:
        return run_script("load_with_vtk", "read", source=str(path))
    except ScriptError as error:
        raise InputError(f"the file is damaged or cut short (VTK: {error}).") from None


def _cells(grid: Arrays) -> Iterator[tuple[Kind, NDArray, NDArray]]:
    """For each type of cell: its shape, which cells have it, and their corners."""
    offsets, connectivity = grid["offsets"], grid["connectivity"]
    codes, sizes = grid["types"].astype(int), np.diff(offsets)
    codes = np.select([(codes == POLYGON) & (sizes == n) for n in (3, 4)], [5, 9], codes)
    for code in np.unique(codes[codes > 0]).tolist():
        if code not in KINDS:
            raise InputError(
                f"VTK's cell type {code} is not read. Apply ParaView's Tetrahedralize."
            )
        kind, own = KINDS[code], np.flatnonzero(codes == code)
        if sizes[own].min() < kind.corners:
            raise InputError(f"a {kind.name.lower()} has only {sizes[own].min()} nodes.")
        nodes = gather(connectivity, offsets[own], kind.corners)
        if code in (PIXEL, VOXEL):
            nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: kind.corners]]
        yield kind, own, nodes.astype(np.int64, copy=False)


def _whole_arrays(grid: Arrays, owner: str) -> Arrays:
    own = {k.partition(":")[2]: v for k, v in grid.items() if k.startswith(f"{owner}:")}
    return {name: values for name, values in own.items() if is_whole(values)}


def _names(grid: Arrays) -> dict[tuple[int, int], str]:
    """meshio's convention: an array of tag and dimension, under the group's name."""
    pairs = {name: v.ravel() for name, v in _whole_arrays(grid, "field").items() if v.size == 2}
    return {(int(dim), int(tag)): name for name, (tag, dim) in pairs.items()}
