"""How large a table may be."""

from soar_fenicsx.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 40_000_000
MAX_BANDS = 2_000
MAX_OPTICS_ROWS = 100_000
# The header is looked for in this many rows.
MAX_PREAMBLE = 1_000
MAX_LINE = 3_000_000
# A header or a row of data is known by this many of its cells.
MAX_SAMPLE = 1_000


def check_shape(source: str, rows: int, columns: int) -> None:
    check(source, rows, MAX_ROWS, "rows")
    check(source, columns, MAX_COLUMNS, "columns")
    check(source, rows * columns, MAX_CELLS, "cells")


def check_unpacked(source: str, size: int) -> None:
    check(source, size, MAX_BYTES, "bytes when unpacked")


def check(source: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}; the limit is {limit:,}.")
