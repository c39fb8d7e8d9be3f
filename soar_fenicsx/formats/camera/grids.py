"""Grids of numbers as camera software exports them, with header lines and indices or without."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera.pinhole import Floats
from soar_fenicsx.formats.tables import limits, numerals
from soar_fenicsx.formats.text import read_text

# In order of preference: a comma may be a decimal mark, and a space may be padding.
_DELIMITERS = ("\t", ";", "|", ", ", " ", ",")
_NARROWEST = 5
# But not a spreadsheet's #DIV/0! or #N/A.
_COMMENT = re.compile(r"#(?![A-Z]+(?:[/!?]|$))")
_UNIT = re.compile(r"\s*(?:[°º]\s?[CF]|K)\s*$")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_grids(path: Path) -> tuple[Floats, str]:
    """The grids of a file as (frame, row, column), and the text around them."""
    lines = read_text(path, limits.MAX_BYTES).split("\n")
    delimiter = _delimiter(path, lines)
    split = (_Row(number, _split(line, delimiter)) for number, line in enumerate(lines, 1))
    rows = [row for row in split if _is_data(row.cells)]
    longest = max(rows, key=lambda row: len(row.cells))
    # Header lines may hold a few numbers too.
    rows = [row for row in rows if 2 * len(row.cells) > len(longest.cells)]
    last = _Row(rows[-1].line + 1, _split([*lines, ""][rows[-1].line], delimiter))
    if any(last.cells) and all(map(numerals.is_number, filter(None, last.cells))):
        rows.append(last)  # The file breaks off, which would move the frame's centre.
    mark = numerals.decimal_mark(_UNIT.sub("", cell) for row in rows for cell in row.cells[1:])
    grids = [_grid(path, block, mark) for block in _blocks(rows, lines)]
    if len({grid.shape for grid in grids}) > 1:
        sizes = " and ".join(dict.fromkeys("{} by {}".format(*grid.shape) for grid in grids))
        raise InputError(f"{path} holds grids of different sizes: {sizes}.")
    numbers = {row.line for row in rows}
    header = [line for number, line in enumerate(lines, 1) if number not in numbers]
    return np.array(grids), "\n".join([*header, *rows[0].cells[:2]])


def _delimiter(path: Path, lines: list[str]) -> str:
    """The one that makes numbers of the longest lines."""
    samples = sorted(lines, key=lambda line: -sum(map(line.count, "0123456789")))[:9]
    for delimiter in _DELIMITERS:
        if 2 * sum(_is_data(_split(line, delimiter)) for line in samples) > len(samples):
            return delimiter
    raise InputError(
        f"{path} is no TIFF, PNG or NumPy image, and no grid of at least {_NARROWEST} by "
        f"{_NARROWEST} numbers. A table of points belongs in data.file."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter[0], skipinitialspace=True))
    return line.split(delimiter)


def _is_data(cells: list[str]) -> bool:
    """Judged by a sample of its cells. A row of nothing but NaN is one too."""
    filled = [cell for cell in cells if cell.strip()]
    sample = [numerals.tidy(_UNIT.sub("", cell)) for cell in filled[:: len(filled) // 9 + 1]]
    numbers = sum(numerals.is_number(cell) or cell in numerals.MISSING for cell in sample)
    return len(cells) >= _NARROWEST and 2 * numbers > len(sample) and not _COMMENT.match(cells[0])


def _blocks(rows: list[_Row], lines: list[str]) -> list[list[_Row]]:
    """Frames end at a line of text, at a label such as "Frame 2", or at evenly spaced gaps."""
    labelled = not any(row.cells[0].strip() for row in rows[1:3])
    texts, gaps = [0], [0]
    for above, row in pairwise(rows):
        between = lines[above.line : row.line - 1]
        text = any(re.search(r"\w", line) for line in between)
        texts.append(texts[-1] + bool(text or (labelled and row.cells[0].strip())))
        gaps.append(gaps[-1] + bool(between))
    heights = set(Counter(gaps).values())
    frames = gaps if not texts[-1] and len(heights) == 1 and heights != {1} else texts
    numbered = groupby(zip(frames, rows, strict=True), key=lambda pair: pair[0])
    blocks = [[row for _, row in block] for _, block in numbered]
    return [block for block in blocks if len(block) >= _NARROWEST] or blocks


def _grid(path: Path, rows: list[_Row], mark: str | None) -> Floats:
    if _counts(rows[0].cells[1:]):
        rows = rows[1:]
    widths = Counter(len(row.cells) for row in rows)
    width = widths.most_common(1)[0][0]
    for row in rows:
        if len(row.cells) < width - (not rows[0].cells[-1].strip()) or any(row.cells[width:]):
            raise InputError(
                f"{path}, line {row.line}: there are {len(row.cells)} cells, but {width} in the "
                "other rows."
            )
    table = [[*row.cells, ""][:width] for row in rows]
    first = [cells[0] for cells in table]
    labels = not any(numerals.is_number(_UNIT.sub("", cell)) for cell in first)
    skipped = int(_counts(first) or (labels and not set(map(numerals.tidy, first)) <= {"nan"}))
    while width > skipped and not any(cells[width - 1].strip() for cells in table):
        width -= 1
    borders = table[0], table[-1], *([cells[at] for cells in table] for at in (skipped, width - 1))
    if any(2 * sum(not cell.strip() for cell in border) > len(border) for border in borders):
        raise InputError(f"{path} has empty cells around its values. Write NaN in them.")
    return np.array(
        [
            _numbers(path, row.line, cells[skipped:width], mark)
            for row, cells in zip(rows, table, strict=True)
        ]
    )


def _counts(cells: list[str]) -> bool:
    """Whether cells are indices: they go up or down by one, to or from 0, 1 or 2."""
    try:
        values = np.array([cell.replace(",", ".") for cell in cells if cell.strip()], float)
    except ValueError:
        return False
    return set(np.diff(values)) in ({1}, {-1}) and values.min() in (0, 1, 2)


def _numbers(path: Path, line: int, cells: list[str], mark: str | None) -> Floats:
    """No temperature has thousands, so 22,125 has a decimal comma unless the file shows others."""
    if mark != "." or not any("," in cell for cell in cells):
        with suppress(ValueError):
            return np.array([cell.replace(",", ".") for cell in cells], float)
    tidy = (numerals.tidy(_UNIT.sub("", cell)) for cell in cells)
    mark = mark or ("," if any("," in cell for cell in cells) else ".")
    # Beyond the camera's range a cell reads like >150.
    values = [np.nan if cell[:1] in ("<", ">") else numerals.to_float(cell, mark) for cell in tidy]
    if None in values:
        raise InputError(f"{path}, line {line}: {cells[values.index(None)]!r:.60} is not a number.")
    return np.array(values)
