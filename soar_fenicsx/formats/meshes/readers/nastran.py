"""Nastran bulk data in small, large and free field format. Property numbers are the tags."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats
from ..raw import UNTAGGED, Block, Kind, Numbering, RawMesh
from .parsing import decode, numbers, read_with_includes

CARDS = {
    Kind.LINE: b"CBAR CBEAM CROD",
    Kind.TRIANGLE: b"CTRIA3 CTRIA6 CTRIAR CPLSTN3 CPLSTN6 CPLSTS3 CPLSTS6",
    Kind.QUADRILATERAL: b"CQUAD CQUAD4 CQUAD8 CQUAD9 CQUADR CPLSTN4 CPLSTN8 CPLSTS4 CPLSTS8",
    Kind.TETRAHEDRON: b"CTETRA",
    Kind.PYRAMID: b"CPYRAM CPYRA",
    Kind.PRISM: b"CPENTA",
    Kind.HEXAHEDRON: b"CHEXA",
}
KINDS = {card: kind for kind, cards in CARDS.items() for card in cards.split()}
# Other cells, and cards that repeat the one before: skipping them would leave holes.
UNREAD = (b"CTRIA", b"CQUAD", b"CTRAX", b"CTETR", b"CPENT", b"CHEX", b"CIHEX", b"CSHEAR", b"=")
INCLUDE = re.compile(rb"\n *include\s+(?P<file>'[^']*'|.*)", re.IGNORECASE)
BULK = re.compile(rb"\n *BEGIN +BULK.*")
# HyperMesh, ANSA, Femap and Patran keep the names of properties in comments.
NAMES = (
    rb'\$HMNAME PROP +(?P<tag>\d+) *"(?P<name>[^"\n]+)"',
    rb"\$ANSA_NAME_COMMENT;(?P<tag>\d+);P(?:SOLID|SHELL);(?P<name>[^;\n]+);",
    rb"\$ Femap.* Property (?P<tag>\d+) : (?P<name>.+)",
    rb"\$ Elements and Element Properties for region : (?P<name>.+)\nP\w+\*?[ ,]+(?P<tag>\d+)",
)


class System(NamedTuple):
    """Rectangular, cylindrical or spherical, by three points in its parent system."""

    shape: bytes
    parent: int
    points: Floats


def read(path: Path) -> RawMesh:
    text = read_with_includes(path, INCLUDE)
    grids, cells = bytearray(), defaultdict[Kind, array[int]](lambda: array("q"))
    default, systems = 0, dict[int, System]()
    for name, fields in _cards(_bulk(text.upper())):
        if name == b"GRID":
            grids += _grid(fields)
        elif name == b"GRDSET":
            default = int(fields[1].strip() or 0)
        elif name in (b"CORD2R", b"CORD2C", b"CORD2S"):
            values = _reals(
                b" ".join(field.strip() or b"0" for field in (fields + [b""] * 11)[:11])
            )
            systems[int(values[0])] = System(name[-1:], int(values[1]), values[2:].reshape(3, 3))
        elif kind := KINDS.get(name):
            cells[kind].extend(_cell(name, fields, kind))
        elif name.startswith(UNREAD):
            raise InputError(f"the Nastran card {decode(name)} is not read.")
    if not grids:
        raise InputError("this is not Nastran bulk data: there is no GRID card.")
    nodes = _reals(bytes(grids)).reshape(-1, 5)
    frames, points = np.where(nodes[:, 1] < 0, default, nodes[:, 1]), nodes[:, 2:]
    for frame in np.unique(frames[frames != 0]):
        points[frames == frame] = _in_basic_system(points[frames == frame], int(frame), systems)
    position = Numbering(nodes[:, 0])
    tables = {kind: np.reshape(values, (-1, 1 + kind.corners)) for kind, values in cells.items()}
    blocks = [Block(kind, position(rows[:, 1:]), rows[:, 0]) for kind, rows in tables.items()]
    return RawMesh(points, blocks, _names(text))


def _reals(text: bytes) -> Floats:
    """1.5-3 is Nastran's way to write 1.5E-3."""
    return numbers(re.sub(rb"(?<=[\d.])(?=[+-])", b"E", text))


def _in_basic_system(points: Floats, frame: int, systems: dict[int, System]) -> Floats:
    if not frame:
        return points
    if frame not in systems:
        raise InputError(f"the local coordinate system {frame} is not defined by a CORD2 card.")
    shape, parent, given = systems[frame]
    others = {number: system for number, system in systems.items() if number != frame}
    origin, on_z, in_xz = _in_basic_system(given, parent, others)
    y = np.cross(z := on_z - origin, in_xz - origin)
    axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
    radius, (first, second) = points[:, 0], np.radians(points[:, 1:].T)
    if shape == b"C":
        points = np.c_[radius * np.cos(first), radius * np.sin(first), points[:, 2]]
    elif shape == b"S":
        flat = radius * np.sin(first)
        points = np.c_[flat * np.cos(second), flat * np.sin(second), radius * np.cos(first)]
    return origin + points @ axes


def _bulk(text: bytes) -> bytes:
    if re.search(rb"\n *BEGIN +(BULK +)?SUPER", text):
        raise InputError("superelements are not read.")
    begin = BULK.search(text)
    bulk, end, _ = text[begin.end() if begin else 0 :].partition(b"\nENDDATA")
    if begin and not end:
        warn("The Nastran file has no ENDDATA: it may be cut short.")
    return re.sub(rb"\$.*", b"", bulk)


def _cards(bulk: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """Each card's name and the data fields of all its lines."""
    name, fields = b"", list[bytes]()
    for line in filter(bytes.strip, bulk.split(b"\n")):
        head, data = _fields(line)
        if head and not head.startswith((b"+", b"*")):
            yield name, fields
            name, fields = head.rstrip(b"* "), []
        fields += data
    yield name, fields


def _fields(line: bytes) -> tuple[bytes, list[bytes]]:
    if b"," in line:
        head, *data = line.split(b",")
        count = 4 if b"*" in head else 8
        if len(data) > count and not data[-1].strip()[:1].isdigit():
            data.pop()  # the mark of a continuation
        return head.strip(), data + [b""] * (count - len(data))
    line = line.expandtabs(8)
    width = 16 if b"*" in line[:8] else 8
    return line[:8].strip(), [line[start : start + width] for start in range(8, 72, width)]


def _grid(fields: list[bytes]) -> bytes:
    """Its number, its coordinate system or -1, and its place."""
    values = [
        field.strip() or (b"-1" if k == 1 else b"0") for k, field in enumerate([*fields, b""][:5])
    ]
    line = b" ".join(values) + b" "
    if line.count(b" ") != 5:
        raise InputError(f"the fields of GRID {decode(values[0])} are incomplete or misaligned.")
    return line


def _cell(name: bytes, fields: list[bytes], kind: Kind) -> list[int]:
    try:
        corners = [int(fields[2 + corner]) for corner in range(kind.corners)]
        return [int(fields[1].strip() or UNTAGGED), *corners]
    except (ValueError, IndexError):
        card = decode(name + b" " + fields[0].strip())
        raise InputError(f"the fields of {card} are incomplete or misaligned.") from None


def _names(text: bytes) -> dict[tuple[int, int], str]:
    found = (match for pattern in NAMES for match in re.finditer(pattern, text))
    return {(d, int(m["tag"])): decode(m["name"]).strip() for m in found for d in (1, 2, 3)}
