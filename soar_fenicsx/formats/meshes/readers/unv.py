"""I-DEAS universal files, of Salome, NX and Gmsh. Gmsh's own reader loses Salome's groups."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Indices
from ..raw import Block, Kind, Numbering, RawMesh
from .parsing import CUT_SHORT, decode, gather, numbers, read_text, record_starts
from .sides import free_sides, on_nodes

NODES, ELEMENTS, UNITS = (b"2411", b"781"), b"2412", b"164"
# The datasets of groups, and how many numbers they give for each member.
GROUPS = dict.fromkeys((b"2435", b"2452", b"2467", b"2477"), 4)
GROUPS |= dict.fromkeys((b"2417", b"2429", b"2430", b"2432"), 2)
NODE, ELEMENT = 7, 8  # kinds of member
LAST_BEAM, LAST_PLANE, LAST_SOLID = 35, 96, 119  # element types; springs and masses follow
# By dimension and number of nodes, the shape and its corners. Middle nodes stand between them.
SHAPES = {
    (1, 2): (Kind.LINE, [0, 1]),
    (1, 3): (Kind.LINE, [0, 2]),
    (2, 3): (Kind.TRIANGLE, [0, 1, 2]),
    (2, 6): (Kind.TRIANGLE, [0, 2, 4]),
    (2, 4): (Kind.QUADRILATERAL, [0, 1, 2, 3]),
    (2, 8): (Kind.QUADRILATERAL, [0, 2, 4, 6]),
    (3, 4): (Kind.TETRAHEDRON, [0, 1, 2, 3]),
    (3, 10): (Kind.TETRAHEDRON, [0, 2, 4, 9]),
    (3, 5): (Kind.PYRAMID, [0, 1, 2, 3, 4]),
    (3, 6): (Kind.PRISM, [0, 1, 2, 3, 4, 5]),
    (3, 15): (Kind.PRISM, [0, 2, 4, 9, 11, 13]),
    (3, 8): (Kind.HEXAHEDRON, [0, 1, 2, 3, 4, 5, 6, 7]),
    (3, 20): (Kind.HEXAHEDRON, [0, 2, 4, 6, 12, 14, 16, 18]),
}
PYRAMID = 312


def read(path: Path) -> RawMesh:
    pieces, data = (
        re.split(rb"\n {0,4}-1 *(?=\n)", b"\n" + read_text(path) + b"\n"),
        defaultdict(list),
    )
    for piece in pieces[1:]:
        name, _, body = piece.strip().partition(b"\n")
        data[name.strip()].append(body)
    if not data[ELEMENTS] or not any(data[name] for name in NODES):
        raise InputError("there are no nodes and elements (datasets 2411 and 2412).")
    if pieces[-1].strip():
        raise InputError("the file is cut short: its last dataset has no end.")
    nodes = numbers(b" ".join(body for name in NODES for body in data[name])).reshape(-1, 7)
    position = Numbering(nodes[:, 0])
    tables = list(_elements(numbers(b" ".join(data[ELEMENTS]), np.int64), position))
    blocks, sets = [block for _, block in tables], {}
    for name, members in (g for key in GROUPS for b in data[key] for g in _groups(b, GROUPS[key])):
        cells = members[members[:, 0] == ELEMENT, 1]
        blocks += [Block(b.kind, b.nodes[np.isin(own, cells)], name) for own, b in tables]
        if not cells.size and NODE in members[:, 0]:
            sets[name] = position(members[members[:, 0] == NODE, 1])
    if sets:
        blocks += on_nodes(free_sides(blocks[: len(tables)]), sets)
    scale, unit = _unit(data[UNITS])
    return RawMesh(nodes[:, 4:] * scale, _without_idle_properties(blocks), unit=unit)


def _elements(values: Indices, position: Numbering) -> Iterator[tuple[Indices, Block]]:
    """The elements' numbers, and blocks tagged with their physical property."""
    starts = record_starts(values, (1, 5), lambda code, size: 6 + 3 * (code <= LAST_BEAM) + size)
    for code, size in np.unique(values[np.add.outer(starts, (1, 5))], axis=0).tolist():
        dim = 1 + (code > LAST_BEAM) + (code > LAST_PLANE)
        if code > LAST_SOLID and code != PYRAMID and size < 3:
            continue
        if (dim, size) not in SHAPES or LAST_SOLID < code != PYRAMID:
            raise InputError(f"the I-DEAS element type {code} with {size} nodes is not read.")
        kind, corners = SHAPES[dim, size]
        own = starts[(values[starts + 1] == code) & (values[starts + 5] == size)]
        nodes = gather(values, own + 6 + 3 * (dim == 1), size)[:, corners]
        yield values[own], Block(kind, position(nodes), values[own + 2])


def _groups(body: bytes, width: int) -> Iterator[tuple[str, Indices]]:
    lines, at = body.split(b"\n"), 0
    while at + 1 < len(lines):
        count = int(lines[at].split()[-1])
        end = at + 2 + -(-count * width // 8)
        members = numbers(b" ".join(lines[at + 2 : end]), np.int64)
        if len(members) != count * width:
            raise InputError(CUT_SHORT)
        yield decode(lines[at + 1]).strip(), members.reshape(count, width)
        at = end


def _without_idle_properties(blocks: list[Block]) -> list[Block]:
    """Properties are tags only where they differ and no group says more."""
    said = defaultdict[int, set[object]](set)
    for block in (block for block in blocks if len(block.nodes)):
        said[block.kind.dim] |= set(np.unique(block.tags).tolist())
    idle = [dim for dim, own in said.items() if len(own) == 1 or str in map(type, own)]
    return [
        Block(b.kind, b.nodes) if b.kind.dim in idle and not isinstance(b.tags, str) else b
        for b in blocks
    ]


def _unit(datasets: list[bytes]) -> tuple[float, str | None]:
    """The second line begins with how many of the file's lengths make a metre."""
    if not datasets:
        return 1, None
    if (per_metre := numbers(datasets[0].split(b"\n")[1])[0]) != 1:
        return 1000 / per_metre, "mm"
    warn("The file says metres, as Salome's do in any unit, which is not used. State `mesh.unit`.")
    return 1, None
