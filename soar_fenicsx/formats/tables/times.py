"""Times in seconds, from a heading or from a column."""

import re
from dataclasses import replace

import numpy as np

from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables import stated
from soar_fenicsx.formats.tables.headings import parse_heading, plain, vocabulary
from soar_fenicsx.formats.tables.table import Column, Floats

TIME = vocabulary(t="time times timestamp elapsed elapsedtime reltime relativetime zeit")
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?"
CLOCK = re.compile(r"(?<![\d:])(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)(?![\d:])")
# A number and the word after it: 2 s, 2s, 2 [s], t=2.
MOMENT = re.compile(
    rf"(?P<named>(?<![a-z])(?:t|time) ?(?:[(\[](?P<before>\w+)[)\]] ?)?[=:] ?)?"
    # Neither the end of a number whose point was mangled (0_5, 0p5), nor a hyphen as its sign.
    r"(?<![\d.^])(?<!\d[_p])(?!(?<=[a-z])-)"
    rf"(?P<number>{NUMBER})(?P<after>[ _]?(?:[(\[][^\W\d_]+[)\]]|[^\W\d_]+))?",
    re.IGNORECASE,
)


def timed(column: Column) -> tuple[float, Column] | None:
    """The time in a heading like `T (K) @ t=2 s`, and the column as the rest describes it."""
    text = plain(column.heading.text)
    if clock := CLOCK.search(text):
        return _from_clock(clock), _without(column, text, clock.start(), clock.end())
    for match in MOMENT.finditer(text):
        number, after = float(match["number"].replace(",", ".")), _word(match["after"])
        alone = match.start() == 0 and not text[match.end() :].strip()
        # Pint is asked only where the word can be nothing but the unit of a time.
        asked = bool(after) and (alone or bool(match["named"]))
        if units.is_everyday(after, "s") or (asked and units.measures(after, "s")):
            if (more := MOMENT.search(text, match.end())) and units.is_everyday(
                _word(more["after"]), "s"
            ):
                column.table.fail(f"column {column} names two times. Give one, as in '90 s'.")
            return number * units.factor(after, "s"), _without(column, text, *match.span())
        if asked and "(" not in match["after"] and "[" not in match["after"]:
            column.table.fail(f"the unit of column {column} is not one of time, like s or µs.")
        if match["named"] or alone:
            scale = column.factor(match["before"] or _noted(column), "s")
            return number * scale, _without(column, text, match.start(), match.end("number"))
    return None


def is_bare(column: Column) -> bool:
    """Whether a heading is a number of which nothing says the unit."""
    return bool(re.fullmatch(NUMBER, column.heading.text, re.I)) and not _noted(column, "")


def seconds(column: Column) -> Floats:
    """A column of numbers in its heading's unit, or of times like `2 s` or `00:01:30`."""
    rows = range(len(column.cells))
    if not isinstance(column.cells, np.ndarray):
        cells = {text: _spelled(text) for text in set(map(column.text, rows)) - {""}}
        if cells and None not in cells.values():
            return np.array([cells.get(column.text(row), np.nan) for row in rows], np.float64)
    return column.converted(column.unit or _noted(column), "s")


def _spelled(cell: str) -> float | None:
    if clock := CLOCK.fullmatch(cell):
        return _from_clock(clock)
    match = MOMENT.fullmatch(plain(cell))
    if match and units.is_everyday(unit := _word(match["after"]), "s"):
        return float(match["number"].replace(",", ".")) * units.factor(unit, "s")
    return None


def _noted(column: Column, otherwise: str = "s") -> str:
    return stated.noted_unit(column.table, "time|t", "s") or otherwise


def _word(text: str | None) -> str:
    return (text or "").strip(" _()[]")


def _from_clock(clock: re.Match[str]) -> float:
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _without(column: Column, text: str, start: int, end: int) -> Column:
    rest = re.sub(r"[(\[]\s*[)\]]|@|\bat\b", "", f"{text[:start]} {text[end:]}").strip(" _,")
    # A name in front lets a unit stand alone: 2 s °C.
    heading = parse_heading(f"T {rest}" if units.is_everyday(rest) else rest)
    return replace(column, heading=replace(heading, text=column.heading.text))
