"""Excel workbooks."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import grid, limits
from soar_fenicsx.formats.tables.headings import Vocabulary
from soar_fenicsx.formats.tables.table import Table, warn_of_unused

# openpyxl tells neither of these when it reads a sheet row by row.
MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(path: Path, roles: Vocabulary) -> Table:
    """The table in the one sheet that holds one."""
    import openpyxl  # Slow to import, and most tables are text.

    with path.open("rb") as stream, warnings.catch_warnings():
        # Its warnings are about styles and extensions, on which no value depends.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            sheet = _choose(path, book.worksheets, roles)
            return _table(f"{path}, sheet '{sheet.title}'", sheet, roles)


def _choose(path: Path, sheets: list[Any], roles: Vocabulary) -> Any:
    if not sheets:
        raise InputError(
            f"{path} has no worksheet, or is a Strict Open XML file. Save it as .xlsx or CSV."
        )
    filled: list[Any] = []
    named: list[Any] = []
    unnamed: list[Any] = []
    for sheet in sheets:
        top = list(islice(_rows(str(path), sheet), limits.MAX_PREAMBLE))
        filled += [sheet] if any(top) else []
        if found := grid.find_header(top, roles):
            known = found[0] is not None and grid.known_names(top[found[0]], roles) >= 2
            (named if known else unnamed).append(sheet)
    tables = named or unnamed
    tables = [sheet for sheet in tables if sheet.sheet_state == "visible"] or tables
    if not tables:
        raise InputError(f"{path} holds no table: no sheet has a header or a row of numbers.")
    if len(tables) > 1:
        titles = ", ".join(f"'{sheet.title}'" for sheet in tables)
        raise InputError(f"{path} has a table in each of the sheets {titles}. Keep one.")
    warn_of_unused(str(path), "sheet", [f"'{s.title}'" for s in filled if s is not tables[0]])
    return tables[0]


def _table(source: str, sheet: Any, roles: Vocabulary) -> Table:
    rows = _completed(source, sheet, list(_rows(source, sheet)))
    at, start = grid.find_header(rows, roles) or (None, 0)
    header = [] if at is None else grid.uncommented(rows[at])
    if at:
        header = grid.with_row_above(header, rows[at - 1])
    notes = [" ".join(dict.fromkeys(row)) for row in rows[: start if at is None else at]]
    if header and rows[start:] and (joined := grid.with_second_row(header, rows[start])):
        header, start = joined, start + 1
    # A sheet's cells cannot slip into other columns, so rows may have any length.
    size = max(map(len, [header, *rows[start:]]))
    header += [""] * (size - len(header)) if header else []
    limits.check_shape(source, len(rows) - start, size)
    padded = ((row + [""] * size)[:size] for row in rows[start:])
    cells, numbers = grid.collect(source, header, enumerate(padded, start + 1), "row")
    return Table(source, header, cells, numbers, "row", notes=notes)


def _completed(source: str, sheet: Any, rows: list[list[str]]) -> list[list[str]]:
    """A merged cell's value holds in all its cells, and a formula with no value is no gap."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as stream:
        xml = stream.read()
    for place in UNCOMPUTED.findall(xml):
        column, row, _, _ = range_boundaries(place.decode())
        _fill(rows[row - 1], column, column, "a formula that was never computed")
    cells = 0
    for place in MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(place.decode())
        cells += (right - left + 1) * len(rows[top - 1 : bottom])
        limits.check(source, cells, limits.MAX_CELLS, "merged cells or more")
        for value in rows[top - 1][left - 1 : left] if top <= len(rows) else ():
            for row in rows[top - 1 : bottom]:
                _fill(row, left, right, value)
    return rows


def _fill(row: list[str], left: int, right: int, value: str) -> None:
    row += [""] * (right - len(row))
    row[left - 1 : right] = [value] * (right - left + 1)


def _rows(source: str, sheet: Any) -> Iterator[list[str]]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check(source, cells, limits.MAX_CELLS, "cells or more")
        limits.check(source, number, limits.MAX_ROWS, "rows or more")
        row = ["" if value is None else str(value) for value in values]
        yield row[: grid.width(row)]
