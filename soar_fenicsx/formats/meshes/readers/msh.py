"""Gmsh 2, 4.0 and 4.1, text and binary.

The Gmsh library would run what it takes for a script, and meshio loses every physical group of
an entity but the first, so neither is used.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..raw import UNTAGGED, Block, Kind, Numbering, RawMesh
from .msh_file import MshFile, Section
from .parsing import CUT_SHORT, decode, gather, numbers, record_starts

type Physicals = dict[tuple[int, int], list[int]]

# For each shape, Gmsh's element types and their numbers of nodes.
TYPES = {
    Kind.POINT: {15: 1},
    Kind.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    Kind.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Kind.QUADRILATERAL: {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 37: 25, 41: 20, 38: 36},
    Kind.TETRAHEDRON: {4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 30: 35, 33: 28, 31: 56},
    Kind.PYRAMID: {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
    Kind.PRISM: {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    Kind.HEXAHEDRON: {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125},
}


def read(path: Path) -> RawMesh:
    file = MshFile(path)
    node_numbers, points = _nodes_2(file) if file.version < 4 else _nodes_4(file)
    position = Numbering(node_numbers)
    blocks = [
        Block(block.kind, position(block.nodes[:, : block.kind.corners]), block.tags)
        for block in (_elements_2(file) if file.version < 4 else _elements_4(file))
    ]
    entries = re.findall(rb'(\d) +(\d+) +"(.+)"', file.bodies.get("PhysicalNames", b""))
    return RawMesh(points, blocks, {(int(dim), int(tag)): decode(n) for dim, tag, n in entries})


def _element(code: int) -> tuple[Kind, int]:
    for kind, sizes in TYPES.items():
        if code in sizes:
            return kind, sizes[code]
    raise InputError(f"Gmsh's element type {code} is not read. Save a mesh of lower order.")


def _nodes_2(file: MshFile) -> tuple[NDArray, NDArray]:
    count = file.bodies["Nodes"].partition(b"\n")[0]
    section = file.section("Nodes", skip=len(count) + 1)
    nodes = section.numbered_points(int(count), 3)
    section.finish()
    return nodes


def _elements_2(file: MshFile) -> Iterator[Block]:
    count, _, body = file.bodies["Elements"].partition(b"\n")
    if file.types:
        values = np.frombuffer(body, file.types["int"], len(body) // 4)
        codes, tag_counts, starts = _binary_records(values)
    else:
        values = numbers(body, np.int64)
        starts = record_starts(values, (1, 2), lambda code, tags: 3 + tags + _element(code)[1])
        codes, tag_counts, starts = values[starts + 1], values[starts + 2], starts + 3
    if len(starts) != int(count):
        raise InputError(CUT_SHORT)
    physical = np.where(tag_counts > 0, np.abs(values[starts]), 0)
    for code in np.unique(codes):
        kind, own = _element(code)[0], codes == code
        nodes = gather(values, (starts + tag_counts)[own], kind.corners)
        yield Block(kind, nodes, np.where(physical[own] == 0, UNTAGGED, physical[own]))


def _binary_records(values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each element's type, number of tags and first tag's position. A header may serve many."""

    def width(code: int, tags: int) -> int:
        return 1 + tags + _element(code)[1]

    heads = record_starts(values, (0, 1, 2), lambda code, n, tags: 3 + n * width(code, tags))
    counts = values[heads + 1]
    widths = (np.diff(heads, append=len(values)) - 3) // np.maximum(counts, 1)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    own = np.repeat(heads, counts)
    return values[own], values[own + 2], own + 4 + within * np.repeat(widths, counts)


def _block_headers(file: MshFile, section: Section) -> Iterator[tuple[int, int, int, int]]:
    """The dimension, entity, type and length of each block; the caller reads what follows."""
    for _ in range(section.integers("size", 2 if file.version == 4 else 4)[0]):
        dim, entity, code = section.integers("int", 3)
        if file.version == 4:
            dim, entity = entity, dim
        yield dim, entity, code, section.integers("size", 1)[0]
    section.finish()


def _nodes_4(file: MshFile) -> tuple[NDArray, NDArray]:
    section = file.section("Nodes")
    parts = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    for dim, _, parametric, count in _block_headers(file, section):
        width = 3 + (dim if parametric else 0)
        if file.version == 4:
            parts.append(section.numbered_points(count, width))
        else:
            own = section.take("size", count)
            parts.append((own, section.take("real", count * width).reshape(count, width)[:, :3]))
    node_numbers, points = zip(*parts, strict=True)
    return np.concatenate(node_numbers), np.concatenate(points)


def _elements_4(file: MshFile) -> Iterator[Block]:
    physicals = _physicals(file, "Entities") | _physicals(file, "PartitionedEntities")
    section = file.section("Elements")
    for dim, entity, code, count in _block_headers(file, section):
        kind, size = _element(code)
        values = section.take("int" if file.version == 4 else "size", count * (1 + size))
        for tag in physicals.get((dim, entity)) or [UNTAGGED]:
            yield Block(kind, values.reshape(count, 1 + size)[:, 1:], tag)


def _physicals(file: MshFile, name: str) -> Physicals:
    """The physical tags of each entity. Their sign only gives an orientation."""
    if name not in file.bodies:
        return {}
    section, partitioned = file.section(name), name != "Entities"
    if partitioned:
        section.take("int", 2 * section.integers("size", 2)[1])  # ghost entities
    physicals = {}
    for dim, count in enumerate(section.integers("size", 4)):
        for _ in range(count):
            (entity,), parent_dim = section.integers("int", 1), dim
            if partitioned:
                parent_dim = section.integers("int", 2)[0]
                section.counted("int")
            section.take("real", 3 if dim == 0 and file.version > 4 else 6)
            tags = sorted({abs(tag) for tag in section.counted("int")})
            # The cut between two partitions inherits the tags of the body that it cuts.
            physicals[dim, entity] = tags if parent_dim == dim else []
            if dim:
                section.counted("int")
    return physicals
