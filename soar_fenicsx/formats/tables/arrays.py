"""Tables from arrays: named vectors, records, or one plain matrix."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import limits
from soar_fenicsx.formats.tables.headings import Vocabulary, band_key, parse_heading
from soar_fenicsx.formats.tables.table import Cells, Table, warn_of_unused

type Array = NDArray[Any]
type Named = tuple[str, Array]

POINTS = ("points", "coordinates", "coords", "positions", "pos", "nodes", "xy", "xyz")
# A plain matrix is read by position only up to this width, so a wider one lies on its side.
WIDEST = 5


def read_npy(path: Path) -> Iterator[Named]:
    # Mapping it checks the stated shape against the file before any memory is taken.
    yield path.stem, np.load(path, mmap_mode="r", allow_pickle=False)


def read_npz(path: Path) -> Iterator[Named]:
    with np.load(path, allow_pickle=False) as archive:
        pickled: list[str] = []
        for name in archive.files:
            try:
                yield name, np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error) or len(pickled) + 1 == len(archive.files):
                    raise
                pickled.append(f"'{name}'")
    warn_of_unused(str(path), "pickled variable", pickled)


def to_table(source: str, variables: Iterable[Named], roles: Vocabulary) -> Table:
    arrays = [field for name, array in variables for field in _fields(name, array) if array.size]
    limits.check(source, len(arrays), limits.MAX_COLUMNS, "variables")
    matrices = [array for _, array in arrays if array.ndim == 2]
    columns = list(_columns(arrays, roles)) if len(arrays) > 1 else []
    known = [(name, array) for name, array in columns if _is_known(name, roles)]
    if len(known) >= 2 and (not matrices or any(array.ndim for _, array in known)):
        return _from_vectors(source, columns, known)
    if len(matrices) == 1:
        return _from_matrix(source, matrices[0], arrays)
    found = ", ".join(f"{name} {array.shape}" for name, array in arrays[:30]) or "no arrays"
    raise InputError(
        f"{source} holds {found}. Save one matrix, or a vector for each column under the "
        "column's name. Export a MATLAB table with writetable."
    )


def _fields(name: str, array: Array) -> list[Named]:
    if array.dtype.names and array.dtype.names != ("real", "imag"):
        return [(field, array[field].squeeze()) for field in array.dtype.names]
    return [(name, array.squeeze())]


def _is_known(name: str, roles: Vocabulary) -> bool:
    heading = parse_heading(name)
    return heading.name in roles or bool(heading.band)


def _columns(arrays: list[Named], roles: Vocabulary) -> Iterator[Named]:
    """The variables, with matrices of points and of a column for each band or time taken apart."""
    role = {name: roles.get(parse_heading(name).name) for name, _ in arrays}
    spectra = [(name, array) for name, array in arrays if role[name] in ("wavelength", "t")]
    banded = [name for name, array in arrays if role[name] and array.ndim == 2]
    spectrum = spectra[0] if banded and spectra and spectra[0][1].ndim == 1 else None
    for name, array in arrays:
        heading = parse_heading(name)
        if heading.name in POINTS and array.ndim == 2 and min(array.shape) <= 3:
            axes = array.T if array.shape[1] <= 3 else array
            yield from zip((f"{axis} ({heading.unit})" for axis in "xyz"), axes, strict=False)
        elif spectrum and name in banded and array.shape.count(len(spectrum[1])) == 1:
            bands = np.moveaxis(array, array.shape.index(len(spectrum[1])), 0)
            names = (f"{each} {name}" for each in _labels(*spectrum, role[spectrum[0]] == "t"))
            yield from zip(names, bands, strict=True)
        elif not (spectrum and name == spectrum[0]):
            yield name, array


def _labels(name: str, values: Array, are_times: bool) -> list[str]:
    unit = parse_heading(name).unit
    if are_times:
        return [f"t={each} {unit or 's'}" for each in values]
    return [f"{band_key(each, unit or 'nm')} nm" for each in values]


def _from_vectors(source: str, columns: list[Named], known: list[Named]) -> Table:
    """A single value stands for a whole column. Unknown variables of other sizes are left out."""
    rows = max(array.size if array.ndim == 1 else 1 for _, array in known)
    if any(array.shape not in ((), (rows,)) for _, array in known):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in known[:30])
        raise InputError(f"{source}: {shapes} must be vectors of one length.")
    fitting = [(name, array) for name, array in columns if array.shape in ((), (rows,))]
    kept = [(n, a) for n, a in fitting if a.dtype.kind in "fiuUS" or any(a is b for _, b in known)]
    limits.check_shape(source, rows, len(kept))
    names = {name for name, _ in kept}
    warn_of_unused(source, "variable", [f"'{name}'" for name, _ in columns if name not in names])
    cells = [_cells(source, name, np.broadcast_to(array, rows)) for name, array in kept]
    return Table(source, [name for name, _ in kept], cells, range(1, rows + 1), "row")


def _from_matrix(source: str, matrix: Array, arrays: list[Named]) -> Table:
    if matrix.shape[0] <= WIDEST < matrix.shape[1]:
        matrix = matrix.T
    limits.check_shape(source, *matrix.shape)
    warn_of_unused(source, "variable", [f"'{name}'" for name, array in arrays if array.ndim != 2])
    cells = [_cells(source, "the matrix", column) for column in matrix.T]
    return Table(source, [], cells, range(1, len(matrix) + 1), "row")


def _cells(source: str, name: str, array: Array) -> Cells:
    if array.dtype.kind in "fiub":
        return np.array(array, dtype=np.float64)
    if array.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in array]
    if array.dtype.kind in "UO":
        return [str(cell) if np.size(cell) else "" for cell in array]
    raise InputError(f"{source}: {name} holds values of type {array.dtype}, not real numbers.")
