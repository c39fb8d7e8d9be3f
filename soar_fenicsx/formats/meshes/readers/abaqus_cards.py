"""The syntax of an Abaqus input file: keyword cards, and its tables of nodes and elements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats, Indices
from ..raw import Kind
from .parsing import decode, numbers, read_with_includes, table

# *Include is replaced by its file; *Node, input=… and the like are followed by theirs.
INCLUDE = re.compile(
    rb"\n[ \t]*(?:\*include\b.*?|(?P<keep>\*(?:node|element|elset|nset) *(?:,.*?)?)),\s*input *= *"
    rb'(?P<file>"[^"\n]+"|[^,\n]+)(?P<rest>.*)',
    re.IGNORECASE,
)
# A keyword line goes on after a final comma if the next line holds another parameter.
KEYWORD = re.compile(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[^\n*]*=))*.*)")

SOLID = re.compile(r"(?:(?:C|DC|AC|DCC|EMC|Q|QEC|EC|FC|COH|GK)3D|SC|CSS)(\d+)")
PLANE = re.compile(
    r"(?:CPS|CPEG?|(?:C|CG|DC|AC)AX|(?:DC|AC|DCC|EMC|COH)2D|(?:M|R|F|SFM)3D|D?S|STRI)(\d)"
)
LINE = re.compile(r"(?:T|RB)[23]D\d|R2D2|[DA]C1D\d|(?:B|PIPE)[23]\d")
WITHOUT_EXTENT = re.compile("MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|DGAP|HEATCAP|JOINT")
SOLIDS = {
    **dict.fromkeys((4, 10), Kind.TETRAHEDRON),
    **dict.fromkeys((5, 13), Kind.PYRAMID),
    **dict.fromkeys((6, 15), Kind.PRISM),
    **dict.fromkeys((8, 20, 27), Kind.HEXAHEDRON),
}
PLANES = dict.fromkeys((3, 6), Kind.TRIANGLE) | dict.fromkeys((4, 8, 9), Kind.QUADRILATERAL)


@dataclass(frozen=True)
class Card:
    """The keyword and the names of the options are in lower case and without blanks."""

    keyword: str
    options: dict[str, str]
    data: bytes

    def lines(self) -> Iterator[list[str]]:
        for line in decode(self.data).split("\n"):
            fields = (field.strip().replace('"', "") for field in line.split(","))
            if filled := [field for field in fields if field]:
                yield filled


def read_cards(path: Path) -> Iterator[Card]:
    text = re.sub(rb"\n[ \t]*\*\*.*", b"", read_with_includes(path, INCLUDE))
    pieces = KEYWORD.split(text)
    for line, data in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, *parameters = re.findall(r'(?:"[^"]*"|[^,])+', decode(line)) or [""]
        pairs = (parameter.partition("=") for parameter in parameters)
        options = {_word(key): value.strip().strip('"') for key, _, value in pairs}
        yield Card(_word(keyword), options, data)


def _word(text: str) -> str:
    return "".join(text.lower().split())


def node_table(card: Card) -> Floats:
    """Rows of a number and three coordinates. Those left out are 0."""
    data = re.sub(rb",(?=[ \t]*,)", b",0", card.data)
    try:
        rows = table(data, "*Node")[:, :4]
    except InputError:
        rows = np.array(
            [np.r_[numbers(line), 0, 0, 0][:4] for line in data.split(b"\n") if line.strip(b" \t,")]
        )
    rows = np.pad(rows, ((0, 0), (0, 4 - rows.shape[1])))
    radius, (turn, rise) = rows[:, 1], np.radians(rows[:, 2:].T)
    system = card.options.get("system", "R").upper()[:1]
    if system == "S":
        radius, rows[:, 3] = radius * np.cos(rise), radius * np.sin(rise)
    if system in ("C", "S"):
        rows[:, 1:3] = np.c_[radius * np.cos(turn), radius * np.sin(turn)]
    return rows


def element_table(card: Card) -> tuple[Kind, Indices] | None:
    """The shape, and rows of a number and the corners; nothing for springs and their like."""
    name = card.options.get("type", "").upper()
    if WITHOUT_EXTENT.match(name):
        return None
    if LINE.match(name):
        return Kind.LINE, _line_ends(table(card.data, "*Element").astype(np.int64), name)
    kind, size = _shape(name)
    if "AX" in name:
        warn(f"The axisymmetric elements {name} are read as a plane mesh, not as a round body.")
    values = numbers(card.data, np.int64)
    first = card.data.lstrip().partition(b"\n")[0]
    if (
        len(values) == (1 + size) * len(re.findall(rb"\n[ \t]*\d", card.data))
        and len(numbers(first)) == 1 + size
    ):
        return kind, values.reshape(-1, 1 + size)[:, : 1 + kind.corners]
    records = list(_records(card.data, size))
    counts = {len(record) - 1 for record in records}
    if min(counts) < size:
        raise InputError(f"an element of type {name} lacks some of its {size} nodes.")
    if surplus := {count for count in counts if count > size and not name.endswith("V")}:
        if any((SOLIDS if kind.dim == 3 else PLANES).get(count) is not kind for count in surplus):
            raise InputError(f"an element of type {name} has {max(surplus)} nodes: too many.")
        warn(f"Elements of type {name} list {max(surplus)} nodes; they are read by their corners.")
    return kind, np.array([record[: 1 + kind.corners] for record in records], dtype=np.int64)


def _records(data: bytes, size: int) -> Iterator[list[bytes]]:
    """A comma at the end of a line continues it, unless the element is just complete."""
    lines = [line.rstrip() for line in data.split(b"\n") if line.strip()]
    marked = not lines[-1].endswith(b",")  # some writers end every line with one
    record: list[bytes] = []
    for line in lines:
        record += line.replace(b",", b" ").split()
        if len(record) == 1 + size or (len(record) > size and not (marked and line.endswith(b","))):
            yield record
            record = []
    if record:
        yield record


def _line_ends(rows: Indices, name: str) -> Indices:
    """Unlike all other cells, a quadratic line has its middle node between its ends."""
    return rows[:, [0, 1, 3] if re.match(r".*D3|(B|PIPE)[23]2", name) else [0, 1, 2]]


def _shape(name: str) -> tuple[Kind, int]:
    for pattern, kinds in ((SOLID, SOLIDS), (PLANE, PLANES)):
        if (match := pattern.match(name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise InputError(f"the Abaqus element type '{name}' is not read.")
