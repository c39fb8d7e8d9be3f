"""Any table file, told apart by its content: extensions are often wrong."""

import zipfile
from pathlib import Path

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import arrays, limits, matlab
from soar_fenicsx.formats.tables.delimited import read_delimited
from soar_fenicsx.formats.tables.headings import Vocabulary
from soar_fenicsx.formats.tables.table import Table
from soar_fenicsx.formats.tables.workbook import read_workbook
from soar_fenicsx.formats.text import read_bytes

ZIP = b"PK\x03\x04"
ARRAYS = {
    b"\x93NUMPY": arrays.read_npy,
    b"MATLAB 5.0 MAT-file": matlab.read_mat5,
    b"MATLAB 7.3 MAT-file": matlab.read_mat73,
    b"\x89HDF": matlab.read_mat73,
}
REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file with git lfs pull.",
}
# Real sheets shrink about tenfold, and are parsed too slowly to find out by reading.
MAX_COMPRESSION = 200


def load(path: str | Path, roles: Vocabulary) -> Table:
    """The table in a file. The names in `roles` tell its header from titles and comments."""
    start = read_bytes(path, limits.MAX_BYTES, first=32)
    for signature, reason in REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path} {reason}")
    binary = start.startswith((ZIP, *ARRAYS))
    table = _binary(Path(path), start, roles) if binary else read_delimited(Path(path), roles)
    if not len(table.rows):
        table.fail("there are no rows below the header.")
    return table


def _binary(path: Path, start: bytes, roles: Vocabulary) -> Table:
    try:
        for signature, read in ARRAYS.items():
            if start.startswith(signature):
                return arrays.to_table(str(path), read(path), roles)
        return _archive(path, roles)
    except (InputError, Warning):
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly anything.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. "
                "Save arrays of numbers or strings."
            ) from error
        raise InputError(f"{path} is damaged or incomplete: {error}") from error


def _archive(path: Path, roles: Vocabulary) -> Table:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        # No member is ever unpacked beyond the size that it declares.
        size = sum(member.file_size for member in archive.infolist())
    limits.check_unpacked(str(path), size)
    if "xl/workbook.xml" in names:
        limits.check(str(path), size, MAX_COMPRESSION * path.stat().st_size, "bytes when unpacked")
        return read_workbook(path, roles)
    if all(name.endswith(".npy") for name in names):
        return arrays.to_table(str(path), arrays.read_npz(path), roles)
    raise InputError(f"{path} is neither .xlsx nor .npz. Unpack it, or save the table as CSV.")
