"""The two families whose points are in a .node file: TetGen and Triangle, and NIRFAST."""

from pathlib import Path

from soar_fenicsx.errors import InputError

from ..raw import RawMesh
from . import nirfast, tetgen
from .parsing import beside


def read(path: Path) -> RawMesh:
    readers = {".ele": tetgen.read, ".elem": nirfast.read}
    if path.suffix.lower() in readers:
        return readers[path.suffix.lower()](path)
    present = [suffix for suffix in readers if beside(path, suffix).exists()]
    if not present:
        raise InputError("its cells are missing: TetGen's .ele or NIRFAST's .elem file beside it.")
    if len(present) > 1:
        return (tetgen.read if tetgen.has_header(path) else nirfast.read)(path)
    return readers[present[0]](path)
