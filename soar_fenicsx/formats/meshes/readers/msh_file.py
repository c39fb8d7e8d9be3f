"""The sections of a Gmsh file, and their numbers, whether text or binary."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from .parsing import Stream, numbers, read_text

SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
BINARY = re.compile(rb"\$MeshFormat\s+\S+ +1 ")


class Section:
    """Reads numbers by the type that they have in a binary file: "int", "size" or "real"."""

    def __init__(self, body: bytes, types: dict[str, np.dtype] | None, integers: bool) -> None:
        self._types = types
        text_type = np.int64 if integers else np.float64
        self._stream = Stream(np.frombuffer(body, np.uint8) if types else numbers(body, text_type))

    def take(self, kind: str, count: int) -> NDArray:
        if self._types is None:
            return self._stream.take(count)
        return self._stream.take(count * self._types[kind].itemsize).view(self._types[kind])

    def integers(self, kind: str, count: int) -> list[int]:
        return [int(value) for value in self.take(kind, count)]

    def counted(self, kind: str) -> list[int]:
        """A list that is preceded by its length."""
        return self.integers(kind, *self.integers("size", 1))

    def numbered_points(self, count: int, width: int) -> tuple[NDArray, NDArray]:
        """Records of a node's number and `width` reals, of which three are kept."""
        if self._types is None:
            rows = self._stream.rows(count, 1 + width)
            return rows[:, 0], rows[:, 1:4]
        record = np.dtype([("number", self._types["int"]), ("x", self._types["real"], width)])
        rows = self._stream.take(count * record.itemsize).view(record)
        return rows["number"], rows["x"][:, :3]

    def finish(self) -> None:
        rest = self._stream.rest
        if rest.size and (self._types is None or rest.tobytes().strip()):
            raise InputError("a section holds more numbers than it announces.")


class MshFile:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            binary = BINARY.search(file.read(2**16))
        data = path.read_bytes() if binary else read_text(path)
        self.bodies = _sections(_as_version_2(data) if data.lstrip().startswith(b"$NOD") else data)
        header, _, one = self.bodies["MeshFormat"][0].lstrip().partition(b"\n")
        version, _, size = header.split()
        self.version = float(version)
        if not 2 <= self.version < 3 and self.version not in (4, 4.1):
            raise InputError(f"Gmsh format {self.version:g} is not read. Save it as 4.1 or 2.2.")
        order = "<" if one.startswith(b"\1") else ">"
        codes = {"int": "i4", "size": f"i{int(size)}", "real": "f8"}
        self.types = {k: np.dtype(order + code) for k, code in codes.items()} if binary else None

    def section(self, body: bytes, integers: bool = False) -> Section:
        return Section(body, self.types, integers)


def _as_version_2(text: bytes) -> bytes:
    """Version 1 has two tags without their count, and then the number of nodes."""
    nodes, _, elements = text.partition(b"$ELM")
    elements = re.sub(rb"(?m)^ *(\d+ +\d+) +(\d+ +\d+) +\d+ ", rb"\1 2 \2 ", elements)
    text = (nodes + b"$Elements" + elements).replace(b"$ENDELM", b"$EndElements")
    text = text.replace(b"$NOD", b"$Nodes").replace(b"$ENDNOD", b"$EndNodes")
    return b"$MeshFormat\n2.0 0 8\n$EndMeshFormat\n" + text


def _sections(data: bytes) -> dict[str, list[bytes]]:
    """A section may be repeated, and what stands between sections is passed over."""
    bodies: dict[str, list[bytes]] = defaultdict(list)
    position = 0
    while match := SECTION.search(data, position):
        name = match[1].decode()
        end = data.find(b"$End" + match[1], match.end())
        if end < 0 and "MeshFormat" in bodies:
            raise InputError(f"the file is cut short: ${name} has no end.")
        if end < 0:
            break
        bodies[name].append(data[match.end() : end])
        position = end + len("$End" + name)
    if "MeshFormat" not in bodies:
        raise InputError(
            "this is not a Gmsh mesh: it has no $MeshFormat. (Scripts are never run, and Fluent's "
            "and GiD's .msh are other formats: export them as Abaqus or Nastran.)"
        )
    for name in ("Nodes", "Elements"):
        if not bodies[name] and not bodies[f"Parametric{name}"]:
            raise InputError(f"there is no ${name} section: the file is cut short or not meshed.")
    return bodies
