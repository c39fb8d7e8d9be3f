"""COMSOL's text meshes, versions 1 to 8 of its Mesh class, with selections as named groups."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..arrays import Floats, Indices
from ..raw import UNTAGGED, Block, Kind, RawMesh, whole
from .parsing import CUT_SHORT, Stream, decode, numbers, read_text, without_comments

# COMSOL lists the corners of a quadrilateral face row by row, not round it.
SHAPES = {
    b"vtx": (Kind.POINT, [0]),
    b"edg": (Kind.LINE, [0, 1]),
    b"tri": (Kind.TRIANGLE, [0, 1, 2]),
    b"quad": (Kind.QUADRILATERAL, [0, 1, 3, 2]),
    b"tet": (Kind.TETRAHEDRON, [0, 1, 2, 3]),
    b"pyr": (Kind.PYRAMID, [0, 1, 3, 2, 4]),
    b"prism": (Kind.PRISM, [0, 1, 2, 3, 4, 5]),
    b"hex": (Kind.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}
OBJECT = re.compile(rb"\n0 0 1\s+(?:#.*\s+)*\d+ ([A-Z]\w+)")
LABEL = re.compile(rb"(?:\s|#.*)*\d+(?:\s|#.*)+(\d+) ")


def read(path: Path) -> RawMesh:
    pieces = OBJECT.split(read_text(path))
    objects = list(zip(pieces[1::2], pieces[2::2], strict=True))
    meshes = [body for name, body in objects if name == b"Mesh"]
    if len(meshes) != 1:
        raise InputError(
            f"there are {len(meshes)} meshes, not one. Export from COMSOL's Mesh node, not from "
            "Geometry, and form a union rather than an assembly."
        )
    points, blocks = _mesh(without_comments(meshes[0]))
    selections = [body for name, body in objects if name == b"Selection"]
    named = [block for body in selections for block in _selection(body, blocks)]
    return RawMesh(points, [_as_shown(block, points.shape[1]) for block in blocks] + named)


def _mesh(text: bytes) -> tuple[Floats, list[Block]]:
    head, *pieces = re.split(rb"\s\d ([a-z]{3,5})2?(?=\s)", text)
    values = numbers(head)
    version, dim = int(values[0]), int(values[1])
    points, lowest = _points(values[2:-1], version, dim)
    if len(pieces) != 2 * values[-1]:
        raise InputError(CUT_SHORT)
    blocks = []
    for name, data in zip(pieces[::2], pieces[1::2], strict=True):
        if name not in SHAPES:
            raise InputError(f"the COMSOL element type '{decode(name)}' is not read.")
        stream, (kind, corners) = Stream(numbers(data)), SHAPES[name]
        width, count = stream.integer(), stream.integer()
        nodes = whole(stream.rows(count, width)[:, corners], "node numbers") - lowest
        entities = _entities(stream.rest, count)
        blocks.append(Block(kind, nodes, entities if entities.size else UNTAGGED))
    return points, blocks


def _points(values: Floats, version: int, dim: int) -> tuple[Floats, int]:
    """The coordinates, and the number of the first. They are all that follows their count."""
    if version <= 4:
        starts, header = np.arange(1), 2
    else:  # after a geometric model of variable length, and numbered from 0
        starts, header = np.arange(1, len(values)), 1
    fitting = starts[values[starts] * dim == len(values) - starts - header]
    if not fitting.size:
        raise InputError(CUT_SHORT)
    lowest = int(values[1]) if header == 2 else 0
    return values[fitting[0] + header :].reshape(-1, dim), lowest


def _entities(tail: NDArray, count: int) -> Indices:
    """The entity of each element, if given.

    Early versions put parameters before them and up/down pairs after. A parameter is one to
    three numbers, which only the length of the whole tells.
    """
    if tail.size and len(tail) == 1 + tail[0] and tail[0] in (0, count):
        return whole(tail[1:], "entity numbers")
    for size in (1, 2, 3) if len(tail) > 3 else ():
        rest = tail[2 + size * int(tail[0] * tail[1]) :]
        if rest.size and rest[0] in (0, count):
            entities, pairs = np.split(rest[1:], [int(rest[0])])
            if pairs.size and len(pairs) == 1 + 2 * pairs[0]:
                return whole(entities, "entity numbers")
    raise InputError(CUT_SHORT)


def _as_shown(block: Block, dim: int) -> Block:
    """The file counts boundaries from 0; COMSOL's windows count them from 1."""
    if block.kind.dim == dim or not isinstance(block.tags, np.ndarray):
        return block
    return Block(block.kind, block.nodes, block.tags + 1)


def _selection(body: bytes, blocks: list[Block]) -> Iterator[Block]:
    """The label is counted in characters, for it may hold blanks and #."""
    match = LABEL.match(body)
    if match is None:
        raise InputError("a selection has no label.")
    text, length = decode(body[match.end() :]), int(match[1])
    _, _, dim, count, *entities = without_comments(text[length:].encode()).split()
    if len(entities) != int(count):
        raise InputError(CUT_SHORT)
    for block in blocks:
        if block.kind.dim == int(dim) and isinstance(block.tags, np.ndarray):
            chosen = np.isin(block.tags, [int(entity) for entity in entities])
            yield Block(block.kind, block.nodes[chosen], text[:length])
