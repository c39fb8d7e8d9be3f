"""Any table file, told apart by its content: extensions are often wrong."""

import re
import zipfile
import zlib
from pathlib import Path

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats import matlab
from soar_fenicsx.formats.tables import arrays, limits
from soar_fenicsx.formats.tables.delimited import read_delimited
from soar_fenicsx.formats.tables.headings import Vocabulary
from soar_fenicsx.formats.tables.table import Table
from soar_fenicsx.formats.tables.workbook import read_workbook
from soar_fenicsx.formats.text import read_bytes

ZIP = b"PK\x03\x04"
NPY = b"\x93NUMPY"
REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"PAR1": "is a Parquet file. Save the table as CSV.",
    b"ARROW1": "is an Arrow or Feather file. Save the table as CSV.",
    b"\x80\x04\x95": "is a Python pickle, which is never loaded. Save the table as CSV.",
    b"\x80\x05\x95": "is a Python pickle, which is never loaded. Save the table as CSV.",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file with git lfs pull.",
}
# Other archives of tables, by one of their members.
OTHER_BOOKS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary Excel file"}
# What the libraries say of a file that ends too soon.
CUT_SHORT = re.compile("truncated|could not read bytes|mmap length|EOF", re.IGNORECASE)
# Real sheets shrink about tenfold, and are parsed too slowly to find out by reading.
MAX_COMPRESSION = 200


def load(path: str | Path, roles: Vocabulary) -> Table:
    """The table in a file. The names in `roles` tell its header from titles and comments."""
    start = read_bytes(path, limits.MAX_BYTES, first=32)
    for signature, reason in REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path} {reason}")
    binary = (
        start.startswith((ZIP, NPY)) or matlab.is_matlab(Path(path)) or _is_version_4(path, start)
    )
    table = _binary(Path(path), start, roles) if binary else read_delimited(Path(path), roles)
    if not len(table.rows):
        table.fail("there are no rows below the header.")
    return table


def _is_version_4(path: str | Path, start: bytes) -> bool:
    """MATLAB's oldest format has no signature, but begins with small integers."""
    return Path(path).suffix.lower() == ".mat" and b"\0\0" in start[:4]


def _binary(path: Path, start: bytes, roles: Vocabulary) -> Table:
    try:
        if start.startswith(ZIP):
            return _archive(path, roles)
        if start.startswith(NPY):
            return arrays.to_table(str(path), arrays.read_npy(path), roles)
        variables = matlab.flattened(matlab.read_variables(path, limits.MAX_BYTES))
        return arrays.to_table(str(path), variables, roles)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly anything.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. "
                "Save arrays of numbers or strings."
            ) from error
        if isinstance(error, zipfile.BadZipFile | zlib.error | EOFError) or CUT_SHORT.search(
            str(error)
        ):
            raise InputError(f"{path} is damaged or incomplete: {error}") from error
        raise InputError(
            f"Cannot read {path} ({type(error).__name__}: {error}). If its own program still opens "
            "it, save the table as CSV."
        ) from error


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
    for member in OTHER_BOOKS.keys() & names:
        raise InputError(f"{path} is {OTHER_BOOKS[member]}. Save it as .xlsx or CSV.")
    raise InputError(f"{path} is neither .xlsx nor .npz. Unpack it, or save the table as CSV.")
