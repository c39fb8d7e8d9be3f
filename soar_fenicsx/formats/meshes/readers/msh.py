"""Gmsh 1, 2, 4.0 and 4.1, text and binary.

The Gmsh library would run what it takes for a script, and meshio loses every physical group of
an entity but the first, so neither is used.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from ..raw import UNTAGGED, Block, Kind, Numbering, RawMesh
from .labels import note_optics, rank_of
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
    nodes, elements = (_nodes_2, _elements_2) if file.version < 4 else (_nodes_4, _elements_4)
    parts = [part for body in file.bodies["Nodes"] for part in nodes(file, body)]
    parts += [_parametric_nodes(file, body) for body in file.bodies["ParametricNodes"]]
    if not parts:
        raise InputError("there are no nodes: the model is not meshed.")
    node_numbers, points = map(np.concatenate, zip(*parts, strict=True))
    position = Numbering(node_numbers)
    blocks = [
        Block(block.kind, position(block.nodes[:, : block.kind.corners]), block.tags)
        for body in file.bodies["Elements"]
        for block in elements(file, body)
    ]
    _note_views(file)
    entries = re.findall(
        rb'(\d)\s+(\d+)[ \t]+"?(.*[^"\s])',
        b"\n".join(b.lstrip().partition(b"\n")[2] for b in file.bodies["PhysicalNames"]),
    )
    return RawMesh(
        points,
        blocks,
        {(int(dim), int(tag)): decode(n) for dim, tag, n in entries if n.strip(b'"')},
    )


def _note_views(file: MshFile) -> None:
    bodies = [body for kind in ("Element", "Node") for body in file.bodies[f"{kind}Data"]]
    names = [decode(name[1]) for body in bodies if (name := re.match(rb'\s*\d+\s+"(.*)"', body))]
    note_optics(names)
    if unused := [name for name in dict.fromkeys(names) if rank_of(name) <= 1]:
        warn(f"The labels in the views {unused} are not used: Gmsh's regions are physical groups.")


def _element(code: int) -> tuple[Kind, int]:
    for kind, sizes in TYPES.items():
        if code in sizes:
            return kind, sizes[code]
    raise InputError(f"Gmsh's element type {code} is not read. Save a mesh of lower order.")


def _nodes_2(file: MshFile, body: bytes) -> Iterator[tuple[NDArray, NDArray]]:
    count, _, rest = body.lstrip().partition(b"\n")
    section = file.section(rest)
    yield section.numbered_points(int(count), 3)
    section.finish()


def _parametric_nodes(file: MshFile, body: bytes) -> tuple[NDArray, NDArray]:
    """After its place, a node has a dimension, an entity and, on a curve or surface, parameters."""
    count, _, rest = body.lstrip().partition(b"\n")
    section, parts = file.section(rest), []
    for _ in range(int(count)):
        parts.append(section.numbered_points(1, 3))
        section.take("real", section.integers("int", 2)[0] % 3)
    section.finish()
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _elements_2(file: MshFile, body: bytes) -> Iterator[Block]:
    count, _, body = body.lstrip().partition(b"\n")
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


def _nodes_4(file: MshFile, body: bytes) -> Iterator[tuple[NDArray, NDArray]]:
    section = file.section(body)
    for dim, _, parametric, count in _block_headers(file, section):
        width = 3 + (dim if parametric else 0)
        if file.version == 4:
            yield section.numbered_points(count, width)
        else:
            own = section.take("size", count)
            yield own, section.take("real", count * width).reshape(count, width)[:, :3]


def _elements_4(file: MshFile, body: bytes) -> Iterator[Block]:
    physicals: Physicals = {}
    for name in ("Entities", "PartitionedEntities"):
        for entities in file.bodies[name]:
            physicals |= _physicals(file, file.section(entities), partitioned=name != "Entities")
    section = file.section(body, integers=True)
    for dim, entity, code, count in _block_headers(file, section):
        kind, size = _element(code)
        values = section.take("int" if file.version == 4 else "size", count * (1 + size))
        for tag in physicals.get((dim, entity)) or [UNTAGGED]:
            yield Block(kind, values.reshape(count, 1 + size)[:, 1:], tag)


def _physicals(file: MshFile, section: Section, partitioned: bool) -> Physicals:
    """The physical tags of each entity. Their sign only gives an orientation."""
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
