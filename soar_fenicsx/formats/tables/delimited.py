"""Text tables, separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import grid, limits
from soar_fenicsx.formats.tables.headings import Vocabulary
from soar_fenicsx.formats.tables.numerals import is_number
from soar_fenicsx.formats.tables.table import Floats, Table
from soar_fenicsx.formats.text import read_text

# In order of preference: a comma may be a decimal mark, and a space may be padding.
DELIMITERS = ("\t", ";", "|", ",", " ")
BLANK = " \t,;"
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
# Between spaces a heading keeps its unit or time: `x (mm)`, `600 nm`, `2 s`, `T (K) @ t=2`.
UNIT = r"[(\[][^)\]]*[)\]]|(?:1/)?(?:[nuµμmc]?m|in|inch)(?:\^?[({]?[-_]1[)}]?)?|°[CF]|@ +\S+"
OF_NUMBER = r"(?<=\d) +(?:[nuµμm]?s|sec|min|h)"
HEADING = re.compile(rf'"([^"]*)"|(\S+(?:(?: +(?:{UNIT})|{OF_NUMBER})(?!\S))*)')


def read_delimited(path: Path, roles: Vocabulary) -> Table:
    source = str(path)
    lines = _lines(read_text(path, limits.MAX_BYTES), source)
    found = grid.find_header((_best_split(line, roles)[1] for line in lines), roles)
    if found is None:
        raise InputError(f"{source} holds no table: there is no header and no row of numbers.")
    at, start = found
    # A header that is a comment need not be separated like the data.
    commented = at is None or grid.COMMENT.match(lines[at])
    sample = lines[_next_row(lines, start)] if commented else lines[at or 0]
    delimiter = _best_split(sample, roles)[0]
    header = [] if at is None else _header(lines[at], lines[_next_row(lines, start)], roles)
    start = _next_row(lines, start)
    if at:
        header = grid.with_row_above(header, _split(lines[at - 1], delimiter))
    if header and (joined := grid.with_second_row(header, _split(lines[start], delimiter))):
        header, start = joined, start + 1
    if (
        header
        and lines[start].startswith('"1"')
        and len(_split(lines[start], delimiter)) == len(header) + 1
    ):
        header = ["", *header]  # R gives its row numbers no heading.
    notes = lines[: start if at is None else at]
    limits.check_shape(source, len(lines) - start - 1, len(header or _split(sample, delimiter)))
    return replace(_body(source, header, lines[start:], start + 1, delimiter), notes=notes)


def _lines(text: str, source: str) -> list[str]:
    """The lines, of which the last is empty."""
    limits.check(source, text.count("\n"), limits.MAX_ROWS + limits.MAX_PREAMBLE, "lines")
    lines = text.split("\n")
    limits.check(source, max(map(len, lines)), limits.MAX_LINE, "characters in a line")
    return [*lines, ""] if lines[-1] else lines


def _next_row(lines: Sequence[str], start: int) -> int:
    """The first line from `start` on that is neither empty, a rule nor a comment."""
    rows = (i for i in range(start, len(lines)) if lines[i].strip(BLANK + "|-=+:"))
    return next((i for i in rows if not grid.COMMENT.match(lines[i])), len(lines) - 1)


def _split(line: str, delimiter: str, word: re.Pattern[str] = WORD) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in word.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _best_split(line: str, roles: Vocabulary) -> tuple[str, list[str]]:
    """The delimiter that brings out the most known names, else the cleanest numbers."""
    marker = grid.COMMENT.match(line)
    text = line[marker.end() :] if marker else line

    def merit(split: tuple[str, list[str]]) -> tuple[int, bool, bool]:
        names = grid.known_names(split[1], roles)
        if names >= 2:
            return names, True, True
        data = grid.is_data(split[1])
        return 0, data and all(is_number(cell) for cell in split[1] if cell.strip()), data

    splits = [(each, _split(text, each, HEADING)) for each in DELIMITERS if each in text]
    delimiter, cells = max(splits, key=merit, default=(",", [text]))
    return delimiter, ["#" + "".join(cells[:1]), *cells[1:]] if marker else cells


def _header(line: str, below: str, roles: Vocabulary) -> list[str]:
    delimiter, cells = _best_split(line, roles)
    header = grid.uncommented(cells)
    if delimiter == " " and len(header) != len(_split(below, " ")):
        # Aligned columns, whose headings may have single spaces in them.
        aligned = re.split(r"\s{2,}", grid.uncommented([line])[0].strip())
        return aligned if len(aligned) == len(_split(below, " ")) else header
    return header[: grid.width(header)]


def _body(source: str, header: list[str], lines: list[str], first: int, delimiter: str) -> Table:
    mark = "," if delimiter == ";" and not any("." in line for line in lines) else "."
    filled = [index for index, line in enumerate(lines) if line.strip(BLANK)]
    numbers = _plain_numbers([lines[index] for index in filled], delimiter, mark)
    if numbers is not None and numbers.shape == (len(filled), len(header) or numbers.shape[1]):
        return Table(source, header, list(numbers.T), first + np.array(filled))
    cells, rows = grid.collect(source, header, _rows(source, lines, first, delimiter), "line")
    return Table(source, header, cells, rows, usual_mark=mark)


def _plain_numbers(lines: list[str], delimiter: str, mark: str) -> Floats | None:
    """The fast path, for a table of nothing but numbers and empty cells."""
    if not any(map(str.strip, lines)):
        return None
    if mark == ",":
        lines = [line.replace(",", ".") for line in lines]
    for attempt in (lines, (_fill(line, delimiter) for line in lines)):
        with suppress(ValueError):
            return np.loadtxt(
                attempt, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2
            )
    return None


def _fill(line: str, delimiter: str) -> str:
    """The line with NaN in its empty cells."""
    if delimiter != " " and (delimiter * 2 in line or delimiter in (line[0], line[-1])):
        return delimiter.join(cell or "nan" for cell in line.split(delimiter))
    return line


def _rows(
    source: str, lines: list[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from ((number, _split(line, " ")) for number, line in enumerate(lines, first))
        return
    # A quotation mark in a comment must not open a cell.
    kept = ("" if grid.COMMENT.match(line) else line + "\n" for line in lines)
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for row in reader:
            if reader.line_num == len(lines) and any(row):
                raise csv.Error
            yield number, row
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: a quotation mark is never closed.") from error
