"""From rows of text cells to a table: where the header is, and which rows are data."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import limits
from soar_fenicsx.formats.tables.headings import (
    Vocabulary,
    inverse_length_unit,
    parse_heading,
    plain,
)
from soar_fenicsx.formats.tables.numerals import MISSING, is_number, tidy

type Row = Sequence[str]

# A spreadsheet's error values begin like comments, but are cells.
COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|!|```)[#%\s]*")


def known_names(row: Row, roles: Vocabulary) -> int:
    """How many different known names a row has. Two make it a header."""
    names = {parse_heading(cell).name for cell in row[: limits.MAX_COLUMNS] if not is_number(cell)}
    return len({roles[name] for name in names if name and name in roles})


def is_data(row: Row) -> bool:
    """Whether a row is mostly numbers."""
    filled = [cell for cell in row[: limits.MAX_COLUMNS] if tidy(cell) not in MISSING]
    numbers = sum(map(is_number, filled))
    return numbers >= 2 and 2 * numbers >= len(filled)


def is_comment(row: Row) -> bool:
    return bool(row and COMMENT.match(row[0]))


def uncommented(row: Row) -> list[str]:
    marker = COMMENT.match(row[0]) if row else None
    return [row[0][marker.end() :], *row[1:]] if marker else list(row)


def find_header(rows: Iterable[Row], roles: Vocabulary) -> tuple[int | None, int] | None:
    """The indices of the header, if there is one, and of the row from which on there are data.

    The header is the last row with known names above the data. NumPy and COMSOL write it as a
    comment, which counts if there is no other. Failing both, a row of text as wide as the data
    below it is a header too, so that columns with unknown names are not taken by position.
    """
    candidates: list[tuple[bool, int, int]] = []
    unnamed: tuple[int | None, int] | None = None
    above: tuple[int | None, Row] = (None, [])
    for index, row in enumerate(islice(rows, limits.MAX_PREAMBLE)):
        names = known_names(uncommented(row), roles)
        if names >= 2 and not (candidates and _is_units(row)):
            candidates.append((False, names, index) if is_comment(row) else (True, 0, index))
        elif is_data(row) and not is_comment(row):
            if candidates:
                break
            unnamed = unnamed or (above[0] if width(above[1]) == width(row) else None, index)
        if any(row):
            above = (index, row)
    return (max(candidates)[2], max(candidates)[2] + 1) if candidates else unnamed


def width(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def with_units(header: Row, row: Row) -> list[str] | None:
    """The header joined with the row below it, if that is a row of units."""
    if not _is_units(row):
        return None
    pairs = zip(header, [*map(_unit, row), *[""] * len(header)], strict=False)
    return [f"{name} ({unit})" if unit else name for name, unit in pairs]


def _is_units(row: Row) -> bool:
    lengths = sum(bool(inverse_length_unit(plain(_unit(cell)))) for cell in row)
    return lengths >= 2 and not is_data(row)


def _unit(cell: str) -> str:
    return cell.strip().strip("()[]")


def collect(
    source: str, header: Row, rows: Iterable[tuple[int, Row]], row_word: str
) -> tuple[list[list[str]], list[int]]:
    """The columns and row numbers of the data, without comments, empty rows or repeated headers."""
    cells: list[str] = []
    numbers: list[int] = []
    size = len(header)
    for number, row in rows:
        if not "".join(row).strip() or is_comment(row) or row == header:
            continue
        size = size or len(row)
        if len(row) < size or (len(row) > size and width(row) > size):
            raise InputError(
                f"{source}, {row_word} {number}: there are {len(row)} cell(s) where the table has "
                f"{size} columns, in {' | '.join(row[:12])[:120]!r}. Give each column one cell "
                "(NaN if it has no value), and begin a remark with #."
            )
        cells += row[:size]
        numbers.append(number)
    return [cells[index::size] for index in range(size)], numbers
