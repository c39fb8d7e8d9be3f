"""TetGen and Triangle: .node and .ele, and the boundary markers of .face or .edge."""

from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats
from ..raw import UNTAGGED, Block, Kind, Numbering, RawMesh, is_whole
from .parsing import beside, numbers, read_text, table, without_comments

KINDS = {3: Kind.TRIANGLE, 6: Kind.TRIANGLE, 4: Kind.TETRAHEDRON, 10: Kind.TETRAHEDRON}


def read(path: Path) -> RawMesh:
    (_, dim, *extras), nodes = _load(beside(path, ".node"))
    (_, size, *_), cells = _load(beside(path, ".ele"))
    if size not in KINDS:
        raise InputError(f"cells of {size} nodes are not TetGen's or Triangle's.")
    kind, position = KINDS[size], Numbering(nodes[:, 0])
    block = Block(kind, position(cells[:, 1 : 1 + kind.corners]), _regions(cells[:, 1 + size :]))
    facets = _boundaries(path, size, position)
    # Without markers of the user's, a node on the boundary has 1 and any other 0.
    if not facets and any(extras[1:2]) and not np.isin(nodes[:, -1], (0, 1)).all():
        warn("The nodes' markers give no boundaries. That takes a .face or .edge file.")
    return RawMesh(nodes[:, 1 : 1 + dim], [block, *facets])


def has_header(path: Path) -> bool:
    """Whether the first number counts the lines after it. NIRFAST's is a flag, 0 or 1."""
    return numbers(_split(path)[0])[0] > 1


def _split(path: Path) -> tuple[bytes, bytes]:
    header, _, body = without_comments(read_text(path)).lstrip().partition(b"\n")
    return header, body


def _load(path: Path) -> tuple[list[int], Floats]:
    line, body = _split(path)
    header = [int(value) for value in numbers(line)]
    rows = table(body, f"'{path.name}'") if body.strip() else np.empty((0, 8))
    if len(rows) != header[0]:
        raise InputError(f"'{path.name}' announces {header[0]:,} lines but has {len(rows):,}.")
    return header, rows


def _regions(attributes: Floats) -> Floats | int:
    """The mesher appends the region to any attributes that the cells already have."""
    if not attributes.size:
        return UNTAGGED
    if not is_whole(attributes[:, -1]):
        warn("The cells' attribute is not a whole number, so it is not taken as their region.")
        return UNTAGGED
    if attributes.shape[1] > 1:
        warn("The cells have several attributes; the last is taken as their region.")
    return attributes[:, -1]


def _boundaries(path: Path, cell_size: int, position: Numbering) -> list[Block]:
    suffix, kind = (".face", Kind.TRIANGLE) if KINDS[cell_size].dim == 3 else (".edge", Kind.LINE)
    if not beside(path, suffix).exists():
        return []
    header, rows = _load(beside(path, suffix))
    if not any(header[1:2]):
        return []
    # TetGen 1.5 lists the middle nodes of a second-order face before its marker.
    markers = rows[:, 7 if cell_size == 10 and rows.shape[1] > 7 else 1 + kind.corners]
    marked = markers != 0
    return [Block(kind, position(rows[marked, 1 : 1 + kind.corners]), markers[marked])]
