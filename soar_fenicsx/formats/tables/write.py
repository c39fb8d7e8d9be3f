"""CSV files that read back exactly and are safe to open in a spreadsheet."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Values = Sequence[Any] | NDArray[Any]

# Rows are formatted in blocks, so that their text never all sits in memory.
BLOCK = 20_000


def write_csv(path: str | Path, columns: Mapping[str, Values]) -> None:
    """Write columns of one length as UTF-8, with NaN and None as empty cells."""
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns differ in length: {lengths}.")
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, columns)) + "\n")
        for start in range(0, max(lengths.values(), default=0), BLOCK):
            cells = [_cells(values[start : start + BLOCK]) for values in columns.values()]
            # Readers skip an empty line, so a lone empty cell is quoted.
            file.writelines((",".join(row) or '""') + "\n" for row in zip(*cells, strict=True))


def _cells(values: Values) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        cells = list(map(repr, values.tolist()))
        for row in np.flatnonzero(np.isnan(values)):
            cells[row] = ""
        return cells
    return list(map(_cell, values))


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    text = "" if value is None else str(value)
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    # Semicolons and tabs too: elsewhere they separate cells, and could begin a formula.
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
