"""A table as it was found in a file, and its columns by role."""

import difflib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import numerals
from soar_fenicsx.formats.tables.headings import Heading, Vocabulary, parse_heading

type Floats = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Mask = NDArray[np.bool_]
type Cells = Floats | Sequence[str]

MAX_NAMED = 30


@dataclass(frozen=True)
class Table:
    """Columns of numbers or of text that is yet to be read.

    Attributes:
        source: The file, and the sheet if there is one.
        header: The headings, or none if the file has no header.
        cells: The cells, column by column.
        rows: The number by which the user finds each row.
        row_word: What the user calls a row.
        usual_mark: The decimal mark where no cell shows it.
        notes: The titles and comments above the header.
    """

    source: str
    header: Sequence[str]
    cells: Sequence[Cells]
    rows: Sequence[int] | Indices
    row_word: str = "line"
    usual_mark: str = "."
    notes: Sequence[str] = ()

    def named(self, header: Sequence[str]) -> "Table":
        return replace(self, header=header)

    @cached_property
    def columns(self) -> list["Column"]:
        header = self.header or [str(index + 1) for index in range(len(self.cells))]
        pairs = zip(header, self.cells, strict=True)
        return [Column(self, parse_heading(text), cells) for text, cells in pairs]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the table shows."""
        return {column.mark for column in self.columns if column.mark} or {self.usual_mark}

    def by_role(
        self, roles: Vocabulary, band: str = "", among: Iterable["Column"] | None = None
    ) -> dict[str, "Column"]:
        """The known columns of one band, or those that name no band."""
        found: dict[str, Column] = {}
        for column in self.columns if among is None else among:
            role = roles.get(column.heading.name)
            if role and column.heading.band == band and (column.heading.name or band):
                if role in found:
                    self.fail(f"columns {found[role]} and {column} both give {role}. Keep one.")
                found[role] = column
        return found

    def require(self, found: Iterable[str], roles: Iterable[str], advice: str) -> None:
        if absent := [role for role in roles if role not in found]:
            names = ", ".join(map(str, self.columns[:MAX_NAMED]))
            self.fail(f"there is no column {absent[0]} among {names}. {advice}")

    def warn_of_unused(
        self, used: Iterable["Column"], hints: Vocabulary, *, chosen: bool = False
    ) -> None:
        """Name the columns that are left out, with advice where a name is close to one of `hints`.

        If the user has `chosen` the columns, only those with advice are named.
        """
        used, others = set(used), []
        for column in self.columns:
            if column in used or column.is_filler:
                continue
            if advice := _advice(column.heading.name, hints):
                warn(f"{self.source}: column {column} is not used. {advice}")
            elif not chosen:
                others.append(str(column) if column.heading.text else "one without a heading")
        warn_of_unused(self.source, "column", others)

    def fail(self, reason: str, row: int | None = None) -> NoReturn:
        place = "" if row is None else f", {self.row_word} {self.rows[row]}"
        raise InputError(f"{self.source}{place}: {reason}")


def warn_of_unused(source: str, what: str, names: Sequence[str]) -> None:
    """One warning that names columns, sheets or variables."""
    if len(names) == 1:
        warn(f"{source}: {what} {names[0]} is not used.")
    elif names:
        more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
        warn(f"{source}: {what}s {', '.join(names[:MAX_NAMED])}{more} are not used.")


def _advice(name: str, hints: Vocabulary) -> str:
    if name in ("unit", "units"):
        return "State units as in 'x (mm)'."
    near = difflib.get_close_matches(name, hints, n=1, cutoff=0.75)
    near += [hint for hint in hints if len(hint) > 1 and hint in name]
    return f"If it is {hints[near[0]]}, name it so." if near else ""


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    heading: Heading
    cells: Cells

    def __str__(self) -> str:
        return repr(self.heading.text[:60])

    @property
    def unit(self) -> str:
        return self.heading.unit

    @property
    def is_filler(self) -> bool:
        """Whether it is empty, or the running numbers that pandas and R write with no heading."""
        rows = range(len(self.cells))
        if not any(map(self.text, rows)):
            return True
        unnamed = self.heading.name in ("", "unnamed0") and not self.heading.band
        return unnamed and any(all(self.text(r) == str(r + by) for r in rows) for by in (0, 1))

    def text(self, row: int) -> str:
        cell = self.cells[row]
        if isinstance(cell, str):
            return "" if numerals.tidy(cell) in numerals.MISSING else " ".join(cell.split())
        return "" if np.isnan(cell) else f"{cell:.15g}"

    @cached_property
    def mark(self) -> str | None:
        if isinstance(self.cells, np.ndarray):
            return None
        return numerals.decimal_mark(self._bare_cells)

    @cached_property
    def _bare_cells(self) -> Sequence[str]:
        """The cells of text without the heading's unit, which some repeat."""
        cells, unit = cast(Sequence[str], self.cells), self.unit
        return [cell.rstrip().removesuffix(unit) for cell in cells] if unit else cells

    def numbers(self) -> Floats:
        """The column as finite numbers, with NaN where a cell is empty."""
        values = self.cells if isinstance(self.cells, np.ndarray) else self._parse(self._bare_cells)
        self.refuse(np.isinf(values), "is not finite. Leave the cell empty if it has no value.")
        return values

    def converted(self, unit: str, to: str) -> Floats:
        """The numbers, which are in `unit`, in another unit."""
        if unit == to:
            return self.numbers()
        self.factor(unit, to)
        return units.convert(self.numbers(), unit, to)

    def factor(self, unit: str, to: str) -> float:
        """As `units.factor`, with a message that names the column."""
        if not units.is_understood(unit):
            self.table.fail(f"the unit of column {self} is not understood. Give it in {to}.")
        if not units.measures(unit, to):
            self.table.fail(f"the unit of column {self} cannot be converted to {to}.")
        return units.factor(unit, to)

    def refuse(self, wrong: Mask, reason: str) -> None:
        if wrong.any():
            self.fail(int(wrong.argmax()), reason)

    def fail(self, row: int, reason: str) -> NoReturn:
        cell = repr(self.text(row)[:60]) if self.text(row) else "the missing value"
        self.table.fail(f"{cell} in column {self} {reason}", row)

    def _parse(self, cells: Sequence[str]) -> Floats:
        mark = self.mark or self._borrowed_mark(cells)
        joined = "".join(cells)
        # The fast path. Python reads 1_0 as 10, and knows no thousands separators.
        if "_" not in joined and ("," if mark == "." else ".") not in joined:
            with suppress(ValueError):
                return np.array([cell.replace(",", ".") or "nan" for cell in cells], np.float64)
        values = [numerals.to_float(numerals.tidy(cell), mark) for cell in cells]
        if None in values:
            row = values.index(None)
            if numerals.is_number(cells[row]):
                self.fail(row, f"does not have the decimal mark '{mark}' of the cells around it.")
            self.fail(row, "is not a number. Correct it, or leave the cell empty.")
        return np.array(values, dtype=np.float64)

    def _borrowed_mark(self, cells: Sequence[str]) -> str:
        """A cell like 1,234 is a decimal only if the rest of the table has that decimal mark."""
        for row, cell in enumerate(cells):
            mark = "," if "," in cell else "." if "." in cell else None
            if mark and numerals.is_number(cell):
                # Nobody who writes decimal commas groups with commas, but some group with points.
                if mark != ("," if "," in self.table.marks else "."):
                    self.fail(
                        row,
                        f"is ambiguous: '{mark}' may mark decimals or thousands. "
                        "Save the table with decimal points and no thousands separators.",
                    )
                return mark
        return "."
