"""From rows of text cells to a table: where the header is, and which rows are data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import limits
from soar_fenicsx.formats.tables.headings import Vocabulary, parse_heading
from soar_fenicsx.formats.tables.numerals import MISSING, is_number, tidy

type Row = Sequence[str]

# A spreadsheet's error values begin like comments, but are cells.
COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|!|```)[#%\s]*")


def known_names(row: Row, roles: Vocabulary) -> int:
    """How many different known names a row has. Two make it a header."""
    names = {parse_heading(cell).name for cell in row[: limits.MAX_SAMPLE] if not is_number(cell)}
    return len({roles[name] for name in names if name and name in roles})


def is_data(row: Row) -> bool:
    """Whether a row is mostly numbers."""
    filled = [cell for cell in row[: limits.MAX_SAMPLE] if tidy(cell) not in MISSING]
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
            at = above[0] if width(above[1]) == width(row) else None
            unnamed = unnamed or (at, index if at is None else at + 1)
        if any(row) and not (width(above[1]) == width(row) and _is_units(row)):
            above = (index, row)
    return (max(candidates)[2], max(candidates)[2] + 1) if candidates else unnamed


def width(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def with_second_row(header: Row, row: Row) -> list[str] | None:
    """The header joined with the row below it, if that is a row of units or of wavelengths."""
    if _is_units(row):
        pairs = zip(header, [*map(_unit, row), *[""] * len(header)], strict=False)
        return [_with_unit(name, unit) for name, unit in pairs]
    return with_bands([*_spread(header), *list(header[-1:]) * (width(row) - len(header))], row)


def _with_unit(name: str, unit: str) -> str:
    """A cell that was merged with the one above repeats it, and a unit may stand in both."""
    joined = f"{name} ({unit})"
    repeats = parse_heading(f"x ({unit})").unit in ("", parse_heading(name).unit)
    return name if unit == name or repeats else joined


def with_bands(header: Row, row: Row) -> list[str] | None:
    """The header with the wavelengths of a neighbouring row, if they tell its repeats apart."""
    repeated = {name for name, count in Counter(header).items() if count > 1 and name.strip()}
    pairs = list(zip(header, [*row, *[""] * len(header)], strict=False))
    bands = [parse_heading(cell) for name, cell in pairs if name in repeated]
    rest = (cell for name, cell in pairs if name not in repeated)
    if not bands or any(map(is_number, rest)) or not all(h.band and not h.name for h in bands):
        return None
    return [f"{parse_heading(c).band} nm {name}" if name in repeated else name for name, c in pairs]


def with_row_above(header: Row, row: Row) -> list[str]:
    """The header with the wavelengths that stand over groups of its columns, if there are such."""
    return with_bands(header, _spread([*row, *[""] * len(header)])) or list(header)


def _spread(row: Row) -> list[str]:
    """A cell that was merged with its neighbours is followed by empty ones."""
    spread: list[str] = []
    for cell in row:
        spread.append(cell if cell.strip() or not spread else spread[-1])
    return spread


def _is_units(row: Row) -> bool:
    filled = [
        cell.strip() for cell in row[: limits.MAX_SAMPLE] if tidy(cell.strip()) not in MISSING
    ]
    known = [cell for cell in filled if not is_number(cell) and units.looks_like_unit(_unit(cell))]
    bracketed = [cell for cell in filled if cell[0] in "([" or cell in known]
    return not is_data(row) and (len(known) >= 2 or 0 < len(bracketed) == len(filled))


def _unit(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell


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
