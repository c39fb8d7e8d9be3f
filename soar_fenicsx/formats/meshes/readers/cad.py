"""STEP, IGES and BREP solids, as far as they are known before they are meshed."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from soar_fenicsx.errors import InputError

from ..scripts import ScriptError, run_script
from .parsing import decode

LENGTH_UNIT = re.compile(rb"#\d+\s*=\s*\(([^;]*LENGTH_UNIT\s*\([^;]*);")
SI_UNITS = {b"$": "m", b".CENTI.": "cm", b"METRE": "m", b"METER": "m", b"CENTIMETRE": "cm"}
# What translators write where the user has named nothing.
NO_NAME = re.compile(r"(?i)|none|solid|compound|shell|face|shapes|open cascade.*|=>.*|#?\d+")
NAMED = re.compile(
    rb"#(\d+)\s*=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|ADVANCED_FACE)\s*\(\s*'((?:[^']|'')+)'"
)
SHADES = range(3, 256, 4)
# From a colour to the item that has it, each entity referring to the one before.
STYLE = (
    "COLOUR_RGB('',{rgb})",
    "FILL_AREA_STYLE_COLOUR('',{})",
    "FILL_AREA_STYLE('',({}))",
    "SURFACE_STYLE_FILL_AREA({})",
    "SURFACE_SIDE_STYLE('',({}))",
    "SURFACE_STYLE_USAGE(.BOTH.,{})",
    "PRESENTATION_STYLE_ASSIGNMENT(({}))",
    "STYLED_ITEM('',({}),#{item})",
)
PRESENTATION = "MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION"
OLD_STYLE = re.compile(rb"#\d+\s*=\s*(?:\w*STYLED_ITEM|%s)\b[^;]*;" % PRESENTATION.encode())


@dataclass(frozen=True)
class Cad:
    """OpenCASCADE gives millimetres, whatever the file's `unit`. BREP alone states none."""

    file: str
    unit: str | None
    volume: float
    solids: list[str | None]
    faces: list[str | None]


def read(path: Path) -> Cad:
    text = path.read_bytes()
    items = [(n, name) for n, raw in NAMED.findall(text) if (name := _name(_decoded(raw)))]
    colours = dict(zip(product(SHADES, repeat=3), items, strict=False))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"copy{path.suffix}")
        copy.write_bytes(_coloured(text, colours) if colours else text)
        try:
            found = run_script("mesh_solids", "survey", file=str(copy))
        except ScriptError as error:
            raise InputError(
                f"OpenCASCADE finds no solid in it ({error}). Export a closed body as STEP."
            ) from None
    stated = {colour: name for colour, (_, name) in colours.items()}
    solids = [stated.get(colour) or _name(label) for label, colour in found["solids"]]
    parts = [_name(label) for label, _ in found["solids"]]
    if all(parts) and len(set(parts)) >= len(set(solids)):  # bodies are often just "Body1"
        solids = parts
    faces = [stated.get(colour) or _name(label) for label, colour in found["faces"]]
    faces = [None if name in (*solids, *parts) else name for name in faces]
    return Cad(str(path), _unit(path, text), found["volume"], solids, faces)


def _coloured(text: bytes, items: Mapping[tuple[int, ...], tuple[bytes, str]]) -> bytes:
    """Gmsh does not pass on the names of STEP's solids and faces, but it does their colours."""
    last = max(map(int, re.findall(rb"#(\d+)\s*=", text)))
    lines, styled = [], []
    for colour, (item, _) in items.items():
        for entity in STYLE:
            rgb = ",".join(f"{shade / 255:.6f}" for shade in colour)
            lines.append(f"#{last + 1}={entity.format(f'#{last}', rgb=rgb, item=int(item))};")
            last += 1
        styled.append(f"#{last}")
    lines.append(f"#{last + 1}={PRESENTATION}('',({','.join(styled)}),$);")
    body, end, tail = OLD_STYLE.sub(b"", text).rpartition(b"ENDSEC")
    return body + "\n".join(lines).encode() + b"\n" + end + tail


def _decoded(name: bytes) -> str:
    """STEP spells other letters than ASCII's in hexadecimal."""
    text = re.sub(r"[\r\n]", "", decode(name)).replace("''", "'")
    text = re.sub(
        r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\", lambda m: bytes.fromhex(m[1]).decode("utf-16-be"), text
    )
    return re.sub(r"\\X\\([0-9A-F]{2})", lambda m: chr(int(m[1], 16)), text)


def _name(label: str) -> str | None:
    """The last step that says something, of a path through the assembly."""
    steps = [step.strip() for step in "".join(filter(str.isprintable, label)).split("/")]
    return next((step for step in reversed(steps) if not NO_NAME.fullmatch(step)), None)


def _unit(path: Path, text: bytes) -> str | None:
    """Metres or centimetres if a STEP file is in those throughout, else millimetres."""
    if path.suffix.lower() == ".brep":
        return None
    units = set()
    for entity in LENGTH_UNIT.findall(text):
        stated = re.search(rb"(?:SI_UNIT\s*\(\s*|CONVERSION_BASED_UNIT\s*\(\s*')([$.\w]+)", entity)
        units.add(SI_UNITS.get(stated[1].upper() if stated else b"", "mm"))
    return units.pop() if len(units) == 1 else "mm"
