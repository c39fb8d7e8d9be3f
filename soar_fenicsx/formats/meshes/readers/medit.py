"""Medit meshes, text (.mesh) and binary (.meshb). References are the tags."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..raw import Block, Kind, RawMesh
from .parsing import Stream, numbers, read_text, without_comments

# By the keyword's code in a binary file: the keyword, the shape and its number of nodes.
CELLS = {
    5: ("edges", Kind.LINE, 2),
    6: ("triangles", Kind.TRIANGLE, 3),
    7: ("quadrilaterals", Kind.QUADRILATERAL, 4),
    8: ("tetrahedra", Kind.TETRAHEDRON, 4),
    9: ("prisms", Kind.PRISM, 6),
    10: ("hexahedra", Kind.HEXAHEDRON, 8),
    24: ("trianglesp2", Kind.TRIANGLE, 6),
    25: ("edgesp2", Kind.LINE, 3),
    27: ("quadrilateralsq2", Kind.QUADRILATERAL, 9),
    30: ("tetrahedrap2", Kind.TETRAHEDRON, 10),
    33: ("hexahedraq2", Kind.HEXAHEDRON, 27),
    49: ("pyramids", Kind.PYRAMID, 5),
}
DIMENSION, VERTICES, END = 3, 4, 54
CODES = {name: code for code, (name, _, _) in CELLS.items()}
CODES |= {"vertices": VERTICES, "pentahedra": 9, "hexaedra": 10, "quadrangles": 7}
UNREAD = re.compile(r"(tri|quad|tetra|prism|pyramid|hexa)[a-z]*[pq]\d|poly(gons|hedra)")

type Tables = Iterator[tuple[int, NDArray]]


def read(path: Path) -> RawMesh:
    tables = list(_binary(path) if path.suffix.lower() == ".meshb" else _text(path))
    points = [rows[:, :-1] for code, rows in tables if code == VERTICES]
    if len(points) != 1:
        raise InputError(f"there are {len(points)} lists of vertices, not one.")
    cells = [(CELLS[code][1], rows) for code, rows in tables if code != VERTICES and len(rows)]
    dim = max((kind.dim for kind, _ in cells), default=0)
    blocks = []
    for kind, rows in cells:
        kept = rows if kind.dim == dim else rows[rows[:, -1] != 0]  # 0 marks no boundary
        blocks.append(Block(kind, kept[:, : kind.corners] - 1, kept[:, -1]))
    return RawMesh(points[0], blocks)


def _text(path: Path) -> Tables:
    pieces = re.split(rb"\s([A-Za-z]\w{2,})(?<!nan|inf)", b" " + without_comments(read_text(path)))
    keywords = [keyword.decode().lower() for keyword in pieces[1::2]]
    if "dimension" not in keywords or "vertices" not in keywords or keywords[0] == "mfem":
        raise InputError("this is not a Medit mesh (MFEM's .mesh is another format).")
    dim = int(pieces[2 + 2 * keywords.index("dimension")])
    for keyword, data in zip(keywords, pieces[2::2], strict=True):
        if UNREAD.fullmatch(keyword) and keyword not in CODES:
            raise InputError(f"the Medit cells '{keyword}' are not read.")
        if code := CODES.get(keyword):
            stream = Stream(numbers(data, np.float64 if code == VERTICES else np.int64))
            yield code, stream.rows(stream.integer(), 1 + _width(code, dim))
            if stream.rest.size:
                raise InputError(f"'{keyword}' holds more numbers than it announces.")


def _width(code: int, dim: int) -> int:
    return dim if code == VERTICES else CELLS[code][2]


def _binary(path: Path) -> Tables:
    data = np.fromfile(path, np.uint8)
    order, stream, dim = "<" if data[0] == 1 else ">", Stream(data), 0

    def integer(size: int) -> int:
        return int(stream.take(size).view(f"{order}i{size}")[0])

    if integer(4) != 1 or (version := integer(4)) not in (1, 2, 3, 4):
        raise InputError("this is not a binary Medit mesh.")
    size = 8 if version == 4 else 4
    index, real = f"{order}i{size}", f"{order}f{4 if version == 1 else 8}"
    while (code := integer(4)) != END:
        following = integer(8 if version >= 3 else 4)
        if code == DIMENSION:
            dim = integer(4)
        elif code == VERTICES or code in CELLS:
            entries = ("entries", real if code == VERTICES else index, _width(code, dim))
            record = np.dtype([entries, ("reference", index)])
            rows = stream.take(integer(size) * record.itemsize).view(record)
            yield code, np.column_stack([rows["entries"], rows["reference"]])
        stream.take(following - (len(data) - len(stream.rest)))
