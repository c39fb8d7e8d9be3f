"""The units that a table states, in its headings or in the notes above them."""

import re
from collections.abc import Iterator, Sequence

from soar_fenicsx.formats import units
from soar_fenicsx.formats.tables.headings import plain
from soar_fenicsx.formats.tables.table import Column, Table

# `Exposure time (ms): 10` gives the unit of its own number, not that of a column.
SETTING = re.compile(r"[^\s:=,;]+[\s:=,;\"]+[-+]?\.?\d")


def units_of(columns: Sequence[Column], otherwise: str = "") -> list[str]:
    """The unit of each column. One that only some state, as in `x, y, z (mm)`, holds for all."""
    stated = list(dict.fromkeys(column.unit for column in columns if column.unit))
    for column in columns:
        if not column.unit and len(stated) > 1:
            column.table.fail(f"column {column} needs a unit, since those beside it differ.")
    return [column.unit or (stated[0] if stated else otherwise) for column in columns]


def noted_unit(table: Table, subjects: str, *likes: str) -> str:
    """The unit of a note like `Length unit: mm`, `x, y in cm` or `Units: mm, K`, if there is one.

    Args:
        subjects: A pattern for what the note may call the quantity.
        likes: Units of the dimensions that the quantity may have.
    """
    found: dict[tuple[str, str], str] = {}
    for unit, certain in _mentioned(table.notes, subjects):
        if not (certain or units.looks_like_unit(unit)):
            continue
        if like := next((like for like in likes if units.measures(unit, like)), None):
            found[like, f"{units.convert(1.0, unit, like):.9g}"] = unit
        elif certain:
            table.fail(f"the unit '{unit}' above the header is not one like {likes[0]}.")
    if len(found) > 1:
        table.fail(
            f"the notes above the header give the units {' and '.join(found.values())}. "
            "State the unit in each heading, as in 'x (mm)'."
        )
    return next(iter(found.values()), "")


def _mentioned(notes: Sequence[str], subjects: str) -> Iterator[tuple[str, bool]]:
    """Texts that may be the unit, each with whether the note says so in as many words."""
    subject = rf"(?<![a-z])(?:{subjects})s?"
    for note in map(plain, notes):
        if said := re.match(rf"\W*{subject}[ _]?units?\b[:=,;\s\"]+([^,;\"]+)", note, re.I):
            yield said[1].strip(" ()[]"), True
        elif said := re.match(r"\W*(?:all )?units?\b(?: are)?[:=,;\s]+(.+)", note, re.I):
            yield from ((piece.strip(' ."'), False) for piece in re.split("[,;]| and ", said[1]))
        for said in re.finditer(rf"{subject}(?:(?: are| is)? in | ?[(\[])([^,;)\]]+)", note, re.I):
            if SETTING.match(note, said.start(1)):
                continue
            words = said[1].strip(' ."').split()
            phrases = (" ".join(words[:count]) for count in range(len(words), 0, -1))
            yield next(filter(units.looks_like_unit, phrases), ""), False
