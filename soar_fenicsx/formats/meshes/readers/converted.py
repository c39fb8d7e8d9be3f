"""I-DEAS universal files and Salome's MED, which Gmsh converts to its own format."""

import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from soar_fenicsx.errors import InputError, warn

from ..raw import RawMesh
from ..scripts import ScriptError, run_script
from . import msh
from .parsing import numbers, read_text

UNITS = re.compile(
    rb"(?m)^ +-1 *\n +164 *\n.*\n(.*)"
)  # how many of the file's lengths make a metre


def read(path: Path) -> RawMesh:
    text = read_text(path) if path.suffix.lower() == ".unv" else None
    if text is not None and not text.rstrip().endswith(b" -1"):
        raise InputError("the file is cut short, or no universal file: it does not end in -1.")
    with tempfile.TemporaryDirectory() as folder:  # Gmsh would run scripts that lie beside it
        source, target = Path(folder, f"mesh{path.suffix.lower()}"), Path(folder, "mesh.msh")
        _ = shutil.copyfile(path, source) if text is None else source.write_bytes(text)
        try:
            run_script("gmsh_session", "convert", source=str(source), target=str(target))
        except ScriptError as error:
            raise InputError(f"Gmsh cannot convert it ({error}). Export another format.") from None
        raw = msh.read(target)
    if not (stated := UNITS.search(text or b"")):
        return raw
    if (per_metre := numbers(stated[1])[0]) != 1:
        return replace(raw, points=raw.points * (1000 / per_metre), unit="mm")
    warn(
        "The file says metres, as Salome's do in any unit, so that is not used. State `mesh.unit`."
    )
    return raw
