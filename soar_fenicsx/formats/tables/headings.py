"""What a column's heading says: a name, perhaps a wavelength, perhaps a unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from soar_fenicsx.errors import InputError

# Whole numbers, so that the ratio of two units is rounded only once.
NANOMETRES = {"nm": 1, "um": 10**3, "mm": 10**6, "cm": 10**7, "m": 10**9, "in": 25_400_000}
SPELLED = {"nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "": "m"}
SPELLINGS = {
    **{unit: unit for unit in NANOMETRES},
    **{
        prefix + metre: unit
        for prefix, unit in SPELLED.items()
        for metre in ("meter", "meters", "metre", "metres")
    },
    **{"micron": "um", "microns": "um", "inch": "in", "inches": "in"},
}
LENGTH = "|".join(sorted(SPELLINGS, key=len, reverse=True))
INVERSE = r"\^?[({]?[-_]1[)}]?"
BRACKETS = re.compile(r"[(\[{](.*)[)\]}]")
# A unit without brackets: x_mm, x/mm, x in mm, mua 1/cm, mua_per_cm, mua cm^-1.
SUFFIX = re.compile(
    rf"(?:[ _,/]+in)?[ _,/]+((?:1[/_]|per[ _]?|inv_?)?(?:{LENGTH})(?:{INVERSE})?)_?$"
)
WAVELENGTH = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)(?:[ _]*[(\[]?(nm|um)(?![a-z])[)\]]?|(?!\d))")
SHORTEST, LONGEST = 200, 2000
SIGNS = str.maketrans({"′": "'", "’": "'", "´": "'", "`": "'", "ʹ": "'", "−": "-", "–": "-"})
GREEK = str.maketrans({"μ": "mu", "σ": "sigma", "λ": "lambda", "'": "p"})

# The role of a column by each name that it goes by.
type Vocabulary = Mapping[str, str]


@dataclass(frozen=True)
class Heading:
    """`Exitance 600 nm (W/mm²)` has the name "exitance", the band "600" and the unit "w/mm2"."""

    text: str
    name: str
    band: str = ""
    unit: str = ""


def vocabulary(**aliases: str) -> dict[str, str]:
    """A vocabulary from each role and its other names, separated by spaces."""
    return {name: role for role, names in aliases.items() for name in [role, *names.split()]}


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    # Headings are short, and the patterns need not face anything longer.
    rest = plain(text[:200])
    band = unit = ""
    for match in WAVELENGTH.finditer(rest):
        if band := _band(match[1], match[2] or "nm"):
            rest = f"{rest[: match.start()]} {rest[match.end() :]}"
            rest = re.sub(r"[(\[]\s*[)\]]|^[(\[](?=\s)|[(\[]\s*(?=[(\[])", "", rest).strip()
            break
    if stated := BRACKETS.search(rest) or SUFFIX.search(rest):
        unit, rest = stated[1].replace(" ", ""), rest[: stated.start()] + rest[stated.end() :]
    return Heading(text.strip(), re.sub(r"[\W_]", "", rest.translate(GREEK)), band, unit)


def plain(text: str) -> str:
    """Lower case, with one spelling for primes, minus signs, superscripts and micrometres."""
    text = unicodedata.normalize("NFKC", text.translate(SIGNS)).translate(SIGNS).lower()
    return " ".join(text.replace("μm", "um").split())


def band_key(wavelength: float | str, unit: str = "nm") -> str:
    """The one spelling of a wavelength: 600, "600.0", "600 nm" and "0.6 µm" all give "600".

    The empty key, that of a single unnamed band, stays as it is.
    """
    text = plain(str(wavelength))
    match = re.fullmatch(r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?) ?(nm|um)?", text)
    key = _band(match[1], match[2] or unit) if match else ""
    if text and not key:
        raise InputError(
            f"'{wavelength}' is not a wavelength from {SHORTEST} to {LONGEST} nm. "
            "Write it as 600, 600 nm or 0.6 um."
        )
    return key


def _band(number: str, unit: str) -> str:
    nanometres = float(number.replace(",", ".")) * NANOMETRES[unit]
    return f"{nanometres:.6g}" if SHORTEST <= nanometres <= LONGEST else ""


def length_unit(unit: str) -> str | None:
    """The symbol of a unit of length, if this is one."""
    return SPELLINGS.get(unit.removeprefix("in") if unit not in SPELLINGS else unit)


def inverse_length_unit(unit: str) -> str | None:
    """The length in 1/cm, cm^-1, /cm, per cm and the like."""
    return length_unit(re.sub(rf"^(?:in)?(?:1?/|1_|per_?|inv_?)|{INVERSE}$", "", unit))


def ratio(unit: str, to: str) -> float:
    """How many of `to` make one `unit`."""
    return NANOMETRES[unit] / NANOMETRES[to]
