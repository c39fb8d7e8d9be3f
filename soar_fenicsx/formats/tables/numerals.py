"""Numbers as people and programs spell them."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "missing", "-", "--"}
)
TYPESET = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {"\u200b": "", "\u200e": "", "\u200f": ""}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)
EXPONENT = r"(?:[ed][-+]?\d+)?"


def _spelling(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+(?![ed]))"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){EXPONENT}")


# A number by its decimal mark; the other mark, a space or an apostrophe may group thousands.
SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}
TO_PYTHON = {
    ".": str.maketrans({"d": "e", ",": "", " ": "", "'": ""}),
    ",": str.maketrans({"d": "e", ",": ".", ".": "", " ": "", "'": ""}),
}


def tidy(cell: str) -> str:
    """A cell without padding, typeset signs, or the ' and ="…" by which Excel keeps text."""
    return (cell if cell.isascii() else cell.translate(TYPESET)).strip(" \t\n'\"=").lower()


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(tidy(cell)) for spelling in SPELLINGS.values())


def to_float(cell: str, mark: str) -> float | None:
    """The value of a tidy cell: NaN if it is missing, None if it is not a number."""
    if cell in MISSING or cell == "-nan":
        return float("nan")
    return float(cell.translate(TO_PYTHON[mark])) if SPELLINGS[mark].fullmatch(cell) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that shows one: 0,5 and 1.234,5 do, but 1,234 does not."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(tidy(cell))]
            if len(marks) == 1:
                return marks[0]
    return None
