"""MATLAB and Octave files with iso2mesh's `node`, `elem` and `face`, or with a label volume."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.formats import matlab

from ..limits import MAX_BYTES
from ..raw import UNTAGGED, Block, Kind, RawMesh, is_whole, whole
from .labels import (
    LIKELY,
    by_majority,
    choose_array,
    node_labels,
    node_optics,
    note_optics,
    rank_of,
)
from .nirfast import from_one
from .voxels import Volume, VoxelSize, mesh_of

type Scope = dict[str, NDArray]

NODES = ("node", "nodes", "no", "points", "vertices", "p")
CELLS = ("elem", "elems", "elements", "el", "tet", "tets", "tetra", "t")
FACES = ("face", "faces", "fc")
VOXEL_SIZES = ("unitinmm", "voxel_size", "voxelsize", "spacing")
WIDEST = 11  # columns of `elem`: ten nodes and a label


def read(path: Path, voxel_size: VoxelSize = None) -> RawMesh:
    scopes = list(_scopes(matlab.read_variables(path, MAX_BYTES)))
    meshes = [scope for scope in scopes if _find(scope, NODES).ndim and _find(scope, CELLS).ndim]
    if not meshes or (voxel_size is not None and _volumes(scopes, 3)):
        return mesh_of(_volume(scopes, voxel_size), voxel_size)
    if voxel_size is not None:
        raise InputError("`voxel_size` goes with a labelled volume, but this is a mesh.")
    if len(meshes) > 1 and meshes[0] is not scopes[0]:
        raise InputError("several structs hold a mesh. Save only one.")
    raw, scope = _mesh(meshes[0]), meshes[0]
    return (
        replace(raw, points=raw.points * scope["unitinmm"], unit="mm")
        if "unitinmm" in scope
        else raw
    )


def _scopes(variables: matlab.Variables) -> Iterator[Scope]:
    """The numbers among the file's variables, and among the fields of each struct."""
    arrays = {k.lower(): v for k, v in variables.items() if not isinstance(v, dict)}
    yield {
        name: value for name, value in arrays.items() if value.dtype.kind in "biuf" and value.size
    }
    for value in variables.values():
        if isinstance(value, dict):
            yield from _scopes(value)


def _find(scope: Scope, names: tuple[str, ...]) -> NDArray:
    return next((scope[name] for name in names if name in scope), np.zeros(()))


def _rows(array: NDArray) -> NDArray:
    """The PDE Toolbox has a column for each node or cell."""
    array = np.atleast_2d(array).astype(np.float64)
    return array.T if 1 < len(array) <= WIDEST < array.shape[1] else array


def _mesh(scope: Scope) -> RawMesh:
    node, elem = _rows(_find(scope, NODES)), whole(_rows(_find(scope, CELLS)), "entries of `elem`")
    kind, size = _layout(node[:, :3], elem)
    cells = from_one(elem[:, : kind.corners], len(node))
    blocks = [Block(kind, cells, _tags(scope, node, cells, elem[:, size:]))]
    face = _rows(_find(scope, FACES))
    if kind is Kind.TETRAHEDRON and face.shape[1] in (4, 5):
        blocks.append(Block(Kind.TRIANGLE, from_one(face[:, :3], len(node)), face[:, 3]))
    if kind.dim == 2 and len(edges := scope.get("e", np.zeros(0))) == 7 and edges.ndim == 2:
        blocks.append(Block(Kind.LINE, from_one(edges[:2].T, len(node)), edges[4]))  # PDE Toolbox
    return RawMesh(node[:, :3], blocks, node_optics=node_optics(scope, len(node)))


def _layout(node: NDArray, elem: NDArray) -> tuple[Kind, int]:
    """The shape of the cells, and how many columns are nodes."""
    columns = elem.shape[1]
    if columns not in (3, 4, 5, 8, 9, 10, 11) or node.shape[1] < 2:
        shapes = f"`node` is {node.shape} and `elem` is {elem.shape}"
        raise InputError(f"{shapes}, but each needs one row for a node or a cell.")
    planar = node.shape[1] == 2 or not np.ptp(node, axis=0).all()
    # Labels are few, and sooner or later equal one of their cell's nodes.
    few = len(np.unique(elem[:, -1])) <= max(len(node) // 4, 8)
    if planar and (columns > 4 or (columns == 4 and not few)):
        raise InputError("a 2D `elem` must hold triangles: three nodes, and perhaps a label.")
    labelled_surface = columns == 4 and few and (elem[:, :3] == elem[:, 3:]).any()
    if planar or columns == 3 or labelled_surface:
        return Kind.TRIANGLE, 3
    if columns in (8, 9):
        return Kind.HEXAHEDRON, 8
    return Kind.TETRAHEDRON, 10 if columns >= 10 else 4


def _tags(scope: Scope, node: NDArray, cells: NDArray, column: NDArray) -> NDArray | int:
    """From the last column of `elem`, a vector on the cells, or one on the nodes."""
    vectors = {name: np.atleast_1d(v) for name, v in scope.items() if v.ndim <= 1}
    on_cells = {k: [v] for k, v in vectors.items() if len(v) == len(cells) > 1}
    on_nodes = {k: v for k, v in vectors.items() if len(v) == len(node)}
    if len(cells) == len(node):  # NIRFAST's flags and optics are then not the cells'
        on_cells = {k: v for k, v in on_cells.items() if rank_of(k) < len(LIKELY)}
    named = [k for k, v in vectors.items() if rank_of(k) <= 1 and len(v) > 1]
    if column.size and (np.ptp(column) or not on_cells.keys() & named):
        if unused := [k for k in named if k in on_cells and (vectors[k] != column[:, 0]).any()]:
            warn(f"The regions are taken from the last column of `elem`, not from {unused}.")
        return column[:, 0]
    if (
        name := choose_array({k: v for k, v in on_cells.items() if is_whole(v[0]) or k in named})
    ) is not None:
        return vectors[name]
    if (labels := node_labels(on_nodes)) is not None:
        return by_majority(labels, cells)
    if unused := [name for name in named if name not in on_cells]:
        warn(f"The labels in {unused} are not one for each cell or node, and are left out.")
    elif node.shape[1] > 3 and np.ptp(node[:, 3]):
        warn("The fourth column of `node` is not taken for regions. Save them as `region`.")
    return UNTAGGED


def _volumes(scopes: list[Scope], axes: int) -> list[tuple[str, Scope]]:
    return [(name, scope) for scope in scopes for name, v in scope.items() if v.ndim == axes]


def _volume(scopes: list[Scope], voxel_size: VoxelSize) -> Volume:
    """The one array of three axes, or the one whose name says so. MCX gives `unitinmm`."""
    found = _volumes(scopes, 3)
    if not found and any(scope.keys() & FACES for scope in scopes):
        raise InputError("this is only a surface mesh: there is `face` but no `elem`.")
    if not found and voxel_size is not None:
        found = _volumes(scopes, 2)
    if not found:
        held = ", ".join(name for scope in scopes for name in scope) or "no numbers"
        raise InputError(
            "the variables `node` and `elem` are missing, and so is a labelled volume (a 2D one "
            f"needs `voxel_size`). The file holds {held}."
        )
    names = [name for name, _ in found]
    if len(found) > 1:
        likely = [pair for pair in found if rank_of(pair[0]) <= 1]
        found = likely or [pair for pair in found if pair[0] in ("vol", "mask")]
        if len(found) != 1:
            raise InputError(f"the arrays {names} could each be the volume. Name it `labels`.")
        warn(f"Of the arrays {names}, '{found[0][0]}' is taken as the labelled volume.")
    [(name, scope)] = found
    note_optics(scope)
    size, dim = _find(scope, VOXEL_SIZES), scope[name].ndim
    axes = np.eye(dim) * size if size.size in (1, dim) and size.all() else None
    return Volume(scope[name], axes, unit="mm" if "unitinmm" in scope else None)
