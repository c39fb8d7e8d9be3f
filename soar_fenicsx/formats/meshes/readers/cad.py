"""STEP, IGES and BREP solids, as far as they are known before they are meshed."""

import re
from dataclasses import dataclass
from pathlib import Path

from soar_fenicsx.errors import InputError

from ..scripts import ScriptError, run_script

LENGTH_UNIT = re.compile(rb"#\d+\s*=\s*\(([^;]*LENGTH_UNIT\s*\([^;]*);")
SI_UNITS = {b"$": "m", b".CENTI.": "cm", b"METRE": "m", b"METER": "m", b"CENTIMETRE": "cm"}
# What translators write where the user has named nothing.
NO_NAME = re.compile(r"(?i)|none|solid|compound|shell|face|shapes|open cascade.*|=>.*|\d+")


@dataclass(frozen=True)
class Cad:
    """OpenCASCADE gives millimetres, whatever the file's `unit`. BREP alone states none."""

    file: str
    unit: str | None
    volume: float
    solids: list[str | None]
    faces: list[str | None]


def read(path: Path) -> Cad:
    try:
        found = run_script("mesh_solids", "survey", file=str(path))
    except ScriptError as error:
        raise InputError(f"OpenCASCADE finds no solid in it ({error}).") from None
    solids, faces = ([_name(label) for label in found[kind]] for kind in ("solids", "faces"))
    faces = [None if name in solids else name for name in faces]
    return Cad(str(path), _unit(path), found["volume"], solids, faces)


def _name(label: str) -> str | None:
    """The last step that says something, of a path through the assembly."""
    steps = [step.strip() for step in label.split("/")]
    return next((step for step in reversed(steps) if not NO_NAME.fullmatch(step)), None)


def _unit(path: Path) -> str | None:
    """Metres or centimetres if a STEP file is in those throughout, else millimetres."""
    if path.suffix.lower() == ".brep":
        return None
    units = set()
    for entity in LENGTH_UNIT.findall(path.read_bytes()):
        stated = re.search(rb"(?:SI_UNIT\s*\(\s*|CONVERSION_BASED_UNIT\s*\(\s*')([$.\w]+)", entity)
        units.add(SI_UNITS.get(stated[1].upper() if stated else b"", "mm"))
    return units.pop() if len(units) == 1 else "mm"
