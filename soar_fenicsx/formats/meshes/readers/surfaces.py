"""STL, OBJ, PLY and OFF. Named solids and groups become tags."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError

from ..arrays import Floats
from ..raw import Block, Kind, RawMesh
from . import vtk
from .parsing import CUT_SHORT, decode, numbers, read_text, without_comments
from .polygons import triangulated

STL_HEADER = 84
STL_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", 9), ("attribute", "<u2")])


def read(path: Path) -> RawMesh:
    return {".stl": _stl, ".obj": _obj, ".ply": _ply, ".off": _off}[path.suffix.lower()](path)


def _stl(path: Path) -> RawMesh:
    """A binary file may begin with "solid" too, and some writers leave its count 0."""
    data = path.read_bytes()
    if re.search(rb"(?i)facet\s+normal|outer\s+loop", data[:4096].replace(b"\0", b"")):
        return _text_stl(read_text(path))
    count, room = int.from_bytes(data[80:STL_HEADER], "little"), (len(data) - STL_HEADER) // 50
    if count > room or room <= 0:
        raise InputError(CUT_SHORT)
    corners = np.frombuffer(data, STL_RECORD, count or room, STL_HEADER)["corners"]
    return _soup([corners.astype(np.float64)], [""])


def _text_stl(text: bytes) -> RawMesh:
    _, *parts = re.split(rb"(?im)^[ \t]*solid\b(.*)", text)
    names, bodies = parts[::2] or [b""], parts[1::2] or [text]
    corners = [numbers(b" ".join(re.findall(rb"(?i)\bvertex((?:\s+\S+){3})", b))) for b in bodies]
    if any(len(own) % 9 for own in corners):
        raise InputError(CUT_SHORT)
    return _soup(corners, [decode(name).strip(" \t\"'") for name in names])


def _soup(corners: Sequence[Floats], names: Sequence[str]) -> RawMesh:
    points = np.concatenate(corners).reshape(-1, 3)
    tags = np.repeat(np.arange(len(corners)), [own.size // 9 for own in corners])
    block = Block(Kind.TRIANGLE, np.arange(len(points)).reshape(-1, 3), tags)
    return RawMesh(points, [block], {(2, k): name for k, name in enumerate(names) if name})


def _obj(path: Path) -> RawMesh:
    """Faces are told apart by their group, else by their object, else by their material."""
    points, polygons, states = [], [], []
    state = {b"g": b"", b"o": b"", b"usemtl": b""}
    for line in without_comments(read_text(path)).replace(b"\\\n", b" ").splitlines():
        key, *words = line.split() or [b""]
        if key == b"v":
            points.append(b" ".join(words[:3]))
        elif key == b"f":
            nodes = [int(word.partition(b"/")[0]) for word in words]
            polygons.append([node - 1 if node >= 0 else len(points) + node for node in nodes])
            states.append(tuple(state.values()))
        elif key in state:
            state[key] = b" ".join(words)
    telling = (own for own in zip(*states, strict=True) if len(set(own)) > 1)
    labels = next(telling, (b"",) * len(polygons))
    tags = {label: tag for tag, label in enumerate(dict.fromkeys(labels))}
    coordinates = numbers(b" ".join(points)).reshape(len(points), 3)
    block = triangulated(coordinates, polygons, [tags[label] for label in labels])
    return RawMesh(coordinates, [block], {(2, k): decode(n) for n, k in tags.items() if n})


def _ply(path: Path) -> RawMesh:
    [grid] = vtk.load(path)
    polygons = [own.tolist() for own in np.split(grid["connectivity"], grid["offsets"][1:-1])]
    points = grid["points"].astype(np.float64)
    return RawMesh(points, [triangulated(points, polygons, [0] * len(polygons))])


def _off(path: Path) -> RawMesh:
    text = re.sub(rb"^\s*\w*OFF", b"", without_comments(read_text(path)))
    counts, *lines = (line.split() for line in text.splitlines() if line.strip())
    count, faces = int(counts[0]), int(counts[1])
    if len(lines) < count + faces:
        raise InputError(CUT_SHORT)
    points = np.array([line[:3] for line in lines[:count]], dtype=np.float64)
    polygons = [list(map(int, line[1 : int(line[0]) + 1])) for line in lines[count:][:faces]]
    return RawMesh(points, [triangulated(points, polygons, [0] * faces)])
