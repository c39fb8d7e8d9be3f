"""What a column's heading says: a name, perhaps a wavelength, perhaps a unit."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats import units

# Headings are short, and the patterns need not face anything longer.
MAX_LENGTH = 200
WAVELENGTH = re.compile(
    r"(?<![\d.,])(\d+(?:[.,]\d+)?)(?:[ _]*[(\[]?(nm|um)(?![a-z])[)\]]?|(?!\d))", re.IGNORECASE
)
SHORTEST, LONGEST = 200, 2000
PRIMES = str.maketrans(dict.fromkeys("′’´`ʹʼ‘", "'"))
GREEK = str.maketrans({"μ": "mu", "σ": "sigma", "λ": "lambda", "'": "p"})
# What is left of a character that the file's code page lacks.
LOST = "[?\ufffd]"
NO_UNIT = re.compile(
    r"|-+|1|g1|none|(?:unit|dimension)less|a\.? ?u\.?"
    r"|(?:arb|rel|norm)[a-z]*\.?(?: ?u(?:nits?)?\.?)?",
    re.IGNORECASE,
)
# Without brackets, these are units only after a time or a temperature: not in mu_s, x_c or x_min.
SUBSCRIPT = re.compile(r"(?:[cfhks]|min|[uμ]s)(?![a-z])|[a-z]+\d+$", re.IGNORECASE)
TAKES_SUBSCRIPT = re.compile(r"(?<![a-z])(?:t|time|temp|temperature|sigma|std|sd)$", re.IGNORECASE)

# The role of a column by each name that it goes by.
type Vocabulary = Mapping[str, str]


@dataclass(frozen=True)
class Heading:
    """`Exitance 600 nm (W/mm²)` has the name "exitance", the band "600" and the unit "W/mm^2"."""

    text: str
    name: str
    band: str = ""
    unit: str = ""


def vocabulary(**aliases: str) -> dict[str, str]:
    """A vocabulary from each role and its other names, separated by spaces."""
    return {name: role for role, names in aliases.items() for name in [role, *names.split()]}


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    rest, band = _without_band(plain(text[:MAX_LENGTH]))
    only_unit = band and rest[:1].isalpha() and _is_bare_unit("", rest)
    label, unit = ("", rest) if only_unit else split_unit(rest)
    unit, name = "" if NO_UNIT.fullmatch(unit) else unit, name_of(label)
    if name == "t" and (units.is_everyday(unit, "K") if unit else "T" in label):
        name = "temperature"
    return Heading(text.strip(), name, band, unit)


def name_of(label: str) -> str:
    """Letters and digits in lower case. Around the s of μs′, a lost character can be only one."""
    label = re.sub(rf"^{LOST}(?=_?[as](?![a-z]))", "μ", label.lower())
    label = re.sub(rf"^((?:mu|μ|u)[ _]?s) ?(?:{LOST}+|'+|\")", r"\1'", label)
    return re.sub(r"[\W_]", "", label.translate(GREEK))


def plain(text: str) -> str:
    """With one spelling for primes, minus signs, superscripts and micrometres."""
    with suppress(UnicodeError):  # UTF-8 that another program has read as Windows-1252.
        text = text.encode("cp1252").decode()
    text = units.flattened(text.translate(PRIMES)).translate(PRIMES)
    return " ".join(re.sub("μm(?![a-z])", "um", text).split())


def split_unit(text: str) -> tuple[str, str]:
    """A heading without its unit, and the unit: x (mm), x_mm, x/mm, x in mm, mua cm^-1."""
    if (group := _last_brackets(text)) and not text[: group.start].endswith("^"):
        label, unit = text[: group.start] + text[group.stop :], text[group][1:-1].strip()
        # Position[X] and T(1) are names.
        if unit.lower() not in ("x", "y", "z", "0", "2"):
            return label.strip(), unit
    for gap in re.finditer(r"[ _,/.]+|(?=[°%])", text):
        label, unit = text[: gap.start()], text[gap.end() :].strip("_.")
        if label and _is_bare_unit(label, unit):
            return label, unit
    return text, ""


def _is_bare_unit(label: str, unit: str) -> bool:
    subscript = SUBSCRIPT.match(unit) and not TAKES_SUBSCRIPT.search(label)
    return not (subscript or re.match(r"[02-9]|1\d", unit)) and units.looks_like_unit(unit)


def _last_brackets(text: str) -> slice | None:
    opened, last = [], None
    for index, sign in enumerate(text):
        if sign in "([{":
            opened.append(index)
        elif sign in ")]}" and opened:
            last = slice(opened.pop(), index + 1)
    return last


def _without_band(text: str) -> tuple[str, str]:
    for match in WAVELENGTH.finditer(text):
        if band := _band(match[1], match[2] or "nm"):
            rest = f"{text[: match.start()]} {text[match.end() :]}"
            return re.sub(r"[(\[]\s*[)\]]|^[(\[](?=\s)|[(\[]\s*(?=[(\[])", "", rest).strip(
                " _"
            ), band
    return text, ""


def band_key(wavelength: float | str, unit: str = "nm") -> str:
    """The one spelling of a wavelength: 600, "600.0", "600 nm" and "0.6 µm" all give "600".

    The empty key, that of a single unnamed band, stays as it is.
    """
    text = plain(str(wavelength)).lower()
    match = re.fullmatch(r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?) ?(nm|um)?", text)
    key = _band(match[1], match[2] or unit) if match else ""
    if text and not key:
        raise InputError(
            f"'{wavelength}' is not a wavelength from {SHORTEST} to {LONGEST} nm. "
            "Write it as 600, 600 nm or 0.6 um."
        )
    return key


def _band(number: str, unit: str) -> str:
    nanometres = float(number.replace(",", ".")) * units.factor(unit, "nm")
    return f"{nanometres:.6g}" if SHORTEST <= nanometres <= LONGEST else ""
