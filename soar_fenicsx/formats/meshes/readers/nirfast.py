"""NIRFAST: .node and .elem, with the nodes' regions in .region and their optics in .param."""

import re
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats, Indices
from ..raw import UNTAGGED, Block, Kind, RawMesh, whole
from .labels import by_majority
from .parsing import beside, decode, read_text, table

KINDS = {3: Kind.TRIANGLE, 4: Kind.TETRAHEDRON}
# By the number of columns, the kinds of .param that begin with μa, D and the refractive index.
PARAMETERS = {3: b"stnd", 8: b"fluor"}


def read(path: Path) -> RawMesh:
    nodes, elements = _load(beside(path, ".node")), _load(beside(path, ".elem"))
    if nodes.shape[1] not in (3, 4) or not np.isin(nodes[:, 0], (0, 1)).all():
        raise InputError("a line of NIRFAST's .node file must be a flag, 0 or 1, then x y z.")
    if elements.shape[1] not in KINDS:
        raise InputError("a line of NIRFAST's .elem file must be 3 or 4 node numbers.")
    cells = from_one(elements, len(nodes))
    optics = _optics(beside(path, ".param"), len(nodes))
    tags = _regions(beside(path, ".region"), cells, len(nodes))
    return RawMesh(nodes[:, 1:], [Block(KINDS[cells.shape[1]], cells, tags)], node_optics=optics)


def from_one(numbers: Floats | Indices, count: int) -> Indices:
    """Positions from MATLAB's node numbers."""
    cells = whole(numbers, "node numbers")
    if cells.min() < 1 or cells.max() > count:
        span = f"{cells.min()} to {cells.max()}"
        raise InputError(f"node numbers must run from 1 to {count}, but run from {span}.")
    return cells - 1


def _load(path: Path) -> Floats:
    return table(read_text(path), f"'{path.name}'")


def _per_node(rows: Floats, path: Path, count: int) -> Floats:
    if len(rows) != count:
        raise InputError(f"'{path.name}' has {len(rows):,} lines, but there are {count:,} nodes.")
    return rows


def _regions(path: Path, cells: Indices, count: int) -> Indices | int:
    if not path.exists():
        return UNTAGGED
    return by_majority(whole(_per_node(_load(path), path, count)[:, 0], "regions"), cells)


def _optics(path: Path, count: int) -> Floats | None:
    if not path.exists():
        return None
    text = read_text(path).lstrip()
    kind = re.split(rb"(?<![\w])[\d.+-]|\s", text, maxsplit=1)[0]  # early files name none
    if kind.endswith(b"_bem"):
        raise InputError("this is only a surface mesh, for NIRFAST's boundary element method.")
    if kind and kind not in PARAMETERS.values():
        _note_unused(path, f"of the kind `{decode(kind)}`")
        return None
    rows = _per_node(table(text[len(kind) :], f"'{path.name}'"), path, count)
    expected = PARAMETERS.get(rows.shape[1])
    if kind and kind != expected:
        raise InputError(f"'{path.name}' has the wrong number of columns for {kind.decode()}.")
    if not expected:
        _note_unused(path, f"in {rows.shape[1]} columns")
    return rows[:, :3].copy() if expected else None


def _note_unused(path: Path, what: str) -> None:
    warn(
        f"'{path.name}' holds optics {what}, which are not used: only `stnd` and `fluor` are. "
        "Light needs `model.optics`."
    )
