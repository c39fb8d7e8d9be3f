"""MATLAB files, up to version 7.3, with iso2mesh's `node`, `elem` and `face`."""

from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

from soar_fenicsx.errors import InputError

from ..limits import MAX_BYTES, check_count
from ..raw import UNTAGGED, Block, Kind, RawMesh, whole
from .labels import by_majority
from .nirfast import from_one

type Variables = dict[str, NDArray]

NODES, CELLS = ("node", "nodes", "no"), ("elem", "elems", "elements", "el")
OPTICS = ("mua", "kappa", "ri")
WANTED = (*NODES, *CELLS, *OPTICS, "face", "elemprop", "region")


def read(path: Path) -> RawMesh:
    variables = _mesh_variables(_hdf5_scopes(path) if h5py.is_hdf5(path) else _scopes(path))
    node, elem = (next(variables[n] for n in names if n in variables) for names in (NODES, CELLS))
    node, elem = np.atleast_2d(node)[:, :3], whole(np.atleast_2d(elem), "entries of `elem`")
    kind, size = _layout(node, elem)
    cells = from_one(elem[:, : kind.corners], len(node))
    tags = elem[:, size] if elem.shape[1] > size else _other_tags(variables, cells, len(node))
    blocks = [Block(kind, cells, tags)]
    face = np.atleast_2d(variables.get("face", []))
    if kind.dim == 3 and face.shape[1] == 4 and len(face):
        blocks.append(Block(Kind.TRIANGLE, from_one(face[:, :3], len(node)), face[:, 3]))
    optics = [variables[n].ravel() for n in OPTICS if np.size(variables.get(n, [])) == len(node)]
    return RawMesh(node, blocks, node_optics=np.column_stack(optics) if len(optics) == 3 else None)


def _scopes(path: Path) -> list[Variables]:
    """The file's variables, and the fields of each struct among them."""
    top = loadmat(path, simplify_cells=True)
    scopes = [top, *(value for value in top.values() if isinstance(value, dict))]
    return [
        {k.lower(): np.asarray(v, dtype=np.float64) for k, v in scope.items() if _is_wanted(k, v)}
        for scope in scopes
    ]


def _is_wanted(name: str, value: object) -> bool:
    return name.lower() in WANTED and getattr(value, "dtype", np.dtype(object)).kind in "iuf"


def _hdf5_scopes(path: Path) -> list[Variables]:
    def load(dataset: h5py.Dataset) -> NDArray:
        check_count(dataset.nbytes, MAX_BYTES, "bytes in one array")
        return dataset[()].T.astype(np.float64)  # MATLAB stores by columns

    with h5py.File(path, "r") as file:
        groups = [file, *(value for value in file.values() if isinstance(value, h5py.Group))]
        return [{k.lower(): load(v) for k, v in g.items() if _is_wanted(k, v)} for g in groups]


def _mesh_variables(scopes: list[Variables]) -> Variables:
    meshes = [scope for scope in scopes if scope.keys() & NODES and scope.keys() & CELLS]
    if not meshes and any("face" in scope for scope in scopes):
        raise InputError("this is only a surface mesh: there is `face` but no `elem`.")
    if not meshes:
        raise InputError("the variables `node` and `elem` are missing.")
    if len(meshes) > 1 and meshes[0] is not scopes[0]:
        raise InputError("several structs hold a mesh. Save only one.")
    return meshes[0]


def _layout(node: NDArray, elem: NDArray) -> tuple[Kind, int]:
    """The shape of the cells, and how many columns are nodes."""
    columns = elem.shape[1]
    if columns not in (3, 4, 5, 10, 11) or node.shape[1] < 2:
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
    return Kind.TETRAHEDRON, 10 if columns >= 10 else 4


def _other_tags(variables: Variables, cells: NDArray, nodes: int) -> NDArray | int:
    """MMC keeps labels in `elemprop`, and NIRFAST on the nodes in `region`."""
    if np.size(variables.get("elemprop", [])) == len(cells):
        return variables["elemprop"].ravel()
    if np.size(variables.get("region", [])) == nodes:
        return by_majority(whole(variables["region"].ravel(), "regions"), cells)
    return UNTAGGED
