"""A column of wavelengths."""

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import limits
from soar_fenicsx.formats.tables.headings import band_key, vocabulary
from soar_fenicsx.formats.tables.table import Column

WAVELENGTH = vocabulary(wavelength="wavelengths wavelengthnm lambda wl band bands nm")


def row_bands(column: Column) -> NDArray[np.str_]:
    """The band of each row, which is empty where the cell is."""
    unit = column.unit or "nm"
    column.factor(unit, "nm")
    cells = column.cells
    if not isinstance(cells, np.ndarray):
        cells = np.array([cell[:40] for cell in cells])
    _, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    limits.check(column.table.source, len(first), limits.MAX_BANDS, "wavelengths")
    return np.array([_key(column, int(row), unit) for row in first])[inverse]


def _key(column: Column, row: int, unit: str) -> str:
    text = column.text(row)
    try:
        return "" if text.lower() in ("all", "*") else band_key(text, unit)
    except InputError as error:
        column.table.fail(f"in column {column}, {error}", row)
