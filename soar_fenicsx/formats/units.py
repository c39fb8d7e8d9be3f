"""Units as people write them. Pint reads them; everyday ones are looked up, which costs no time."""

import re
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

from soar_fenicsx.errors import InputError

MAX_LENGTH = 80
ONE, MILLI, MICRO, NANO = Fraction(1), Fraction(1, 10**3), Fraction(1, 10**6), Fraction(1, 10**9)
METRES = {"m": ONE, "cm": 10 * MILLI, "mm": MILLI, "um": MICRO, "nm": NANO, "in": 25_400 * MICRO}
SECONDS = {"s": ONE, "ms": MILLI, "us": MICRO, "ns": NANO, "min": 60 * ONE, "h": 3600 * ONE}
PREFIXES = {
    "M": 1 / MICRO,
    "k": 1 / MILLI,
    "": ONE,
    "m": MILLI,
    "u": MICRO,
    "n": NANO,
    "p": NANO / 1000,
}


class _Scale(NamedTuple):
    """A value v in this unit is `size * v + zero` in the base unit of its `kind`."""

    kind: Hashable
    size: Fraction | float
    zero: Fraction | float = 0


def _everyday() -> dict[str, _Scale]:
    """Fractions, so that the ratio of two units is rounded only once."""
    table = {name: _Scale("s", size) for name, size in SECONDS.items()}
    table |= {"1": _Scale("1", 1), "%": _Scale("1", 10 * MILLI), "K": _Scale("K", 1)}
    table["degC"] = _Scale("K", 1, 273_150 * MILLI)
    table["degF"] = _Scale("K", Fraction(5, 9), 459_670 * MILLI * 5 / 9)
    prefixed = {
        p + u: _Scale(u, size) for u in ("W", "J", "V", "Pa") for p, size in PREFIXES.items()
    }
    counted = {name: _Scale(name, 1) for name in ("photon", "photon/s", "count", "count/s")}
    table |= prefixed | counted
    for length, metres in METRES.items():
        table[length] = _Scale("m", metres)
        table[f"1/{length}"] = table[f"{length}**-1"] = _Scale("1/m", 1 / metres)
        for name, (kind, size, _) in (prefixed | counted).items():
            for per in ("", "/sr") if kind not in ("V", "Pa") else ():
                density = _Scale(f"{kind}/m**2{per}", size / metres**2)
                table[f"{name}/{length}**2{per}"] = density
    return table


EVERYDAY = _everyday()
# Words in any letter case. To Pint, C is a coulomb, ph a picohour, mil an angle and px a length.
WORDS = {
    word: symbol
    for symbol, words in {
        "m": "meter meters metre metres",
        "cm": "centimeter centimeters centimetre centimetres",
        "mm": "millimeter millimeters millimetre millimetres",
        "um": "micrometer micrometers micrometre micrometres micron microns",
        "nm": "nanometer nanometers nanometre nanometres",
        "in": "inch inches",
        "ft": "foot feet",
        "thou": "mil mils",
        "s": "sec secs second seconds",
        "ms": "msec millisecond milliseconds",
        "us": "usec microsecond microseconds",
        "ns": "nsec nanosecond nanoseconds",
        "min": "mins minute minutes",
        "h": "hr hrs hour hours",
        "K": "kelvin kelvins degk",
        "degC": "c celsius centigrade",
        "degF": "f fahrenheit",
        "W": "watt watts",
        "V": "volt volts",
        "Pa": "pascal",
        **dict.fromkeys(("kW", "uW", "nW", "pW", "uV", "kPa", "kJ", "uJ", "nJ"), ""),
        "photon": "photons phot ph",
        "count": "counts cts cnt adu dn rlu",
        "count/s": "cps",
        "sr": "ster steradian steradians",
        "pixel": "pixels px pix",
    }.items()
    for word in (symbol.lower(), *words.split())
}
WORD = re.compile(r"[^\W\d_]+")
SIGNS = str.maketrans({"−": "-", "–": "-", "·": " ", "⋅": " ", "∙": " ", "⁄": "/"})
MICROS = str.maketrans("μΜ", "uu")
# A power of ten before the unit: 1e6, ×10^6, 10⁻³.
MULTIPLE = re.compile(r"[x×*]? ?(?:1e|10(?:\^|\*\*|(?=-)))[({]?([-+]?\d\d?)[)}]? ?[x×*]? ?", re.I)
# From the ways of headings to Pint's, in this order.
RESPELLINGS = tuple(
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"(?<=m)_([12])$", r"-\1"),
        (r"^1[_.](?=[a-z])", "1/"),
        (r"_", " "),
        (r"^in (?=[^\d^*-])", ""),
        (r"\b(?:per(?!cent)|inv(?:erse)?) ?", "/"),
        (
            r"(?:[°?\ufffd]|\u030a|\bo|\bdeg(?:rees?)?\.?) ?([cfk])(?:elsius|ahrenheit|elvin)?\b",
            r"\1",
        ),
        (r"\b(?:square|sq\.?) ?([a-z]+)|([a-z]+) squared", r"\1\2^2"),
        (r"(?<=[a-z)])(?:\^|\*\*)?(?:[({](-?\d)[)}]|(-?\d))", r"^\1\2 "),
        (r"(?<=[a-z ])[.*]", " "),
        (r" *([/^]) *", r"\1"),
        (r"^/", "1/"),
        (r"^p(?=/| s)", "photon"),
        (r"(?-i:\bmw\b)", "mW"),
        (r"(?-i:\bmv\b)", "mV"),
        # Among capitals, MW may be milliwatts or megawatts.
        (r"(?-i:\bM(?=[WJ]\b.*\b[CM]?M\b))", "?"),
    )
)


def convert[Values](values: Values, unit: str, to: str) -> Values:
    """Numbers or arrays in another unit: 300 K are 26.85 °C."""
    given, wanted = _comparable(unit, to)
    shift = float((given.zero - wanted.zero) / wanted.size)
    return values * float(given.size / wanted.size) + shift  # type: ignore[operator, return-value]


def factor(unit: str, to: str) -> float:
    """How many of `to` make one `unit`. Temperatures count as differences: 1 K is 1 °C."""
    given, wanted = _comparable(unit, to)
    return float(given.size / wanted.size)


def measures(unit: str, like: str) -> bool:
    """Whether a unit is understood, and has the dimension of `like`."""
    given, wanted = _scales(unit, like)
    return given is not None and wanted is not None and given.kind == wanted.kind


def is_understood(unit: str) -> bool:
    return is_everyday(unit) or _from_pint(unit) is not None


def is_everyday(text: str, like: str = "") -> bool:
    """Whether any text is a common unit, perhaps of the dimension of `like`. Never loads Pint."""
    return _respelled(text) in EVERYDAY and (not like or measures(text, like))


def looks_like_unit(text: str) -> bool:
    """Whether any text is made of the words of common units. Never loads Pint."""
    words = re.findall(rf"{WORD.pattern}|%", _respelled(text))
    return bool(words) and all(word in EVERYDAY or word.lower() in WORDS for word in words)


def lengths_in(unit: str) -> set[str]:
    """The lengths that a unit names: {"cm"} for W/cm²."""
    return {word for word in WORD.findall(_respelled(unit)) if measures(word, "m")}


def _comparable(unit: str, to: str) -> tuple[_Scale, _Scale]:
    given, wanted = _scales(unit, to)
    if given is None or wanted is None:
        raise InputError(f"the unit '{to if given else unit}' is not understood.")
    if given.kind != wanted.kind:
        raise InputError(f"the unit '{unit}' cannot be converted to {to}.")
    return given, wanted


def _scales(unit: str, other: str) -> tuple[_Scale | None, _Scale | None]:
    if is_everyday(unit) and is_everyday(other):
        return EVERYDAY[_respelled(unit)], EVERYDAY[_respelled(other)]
    return _from_pint(unit), _from_pint(other)


@lru_cache(maxsize=4096)
def _respelled(text: str) -> str:
    text = " ".join(flattened(text[: MAX_LENGTH + 1]).translate(MICROS).split())
    for pattern, replacement in RESPELLINGS:
        text = pattern.sub(replacement, text).strip()
    text = WORD.sub(lambda word: WORDS.get(word[0].lower(), word[0]), text)
    # W/m² K means W/(m² K), but in photons/s cm⁻² the sign says it already.
    above, slash, below = text.partition("/")
    if "(" not in below:
        below = re.sub(r" +(?!\w+\^-)", "/", below)
    return (above + slash + below).replace("^", "**")


def flattened(text: str) -> str:
    """Without typeset signs. A raised number keeps its meaning: 10⁶ is not 106."""
    marked = re.sub(r"(?<!\^)[⁻⁺]?[⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    return unicodedata.normalize("NFKC", marked).translate(SIGNS)


@lru_cache(maxsize=4096)
def _from_pint(unit: str) -> _Scale | None:
    multiple = MULTIPLE.match(text := flattened(unit).strip())
    spelled = _respelled(text[multiple.end() :] or "1" if multiple else text)
    # Pint computes what it is given, and drops some signs that it does not know.
    arithmetic = re.sub(r"^1(?=/|$)|(?<=[^\W\d]|\))\*\*-?\d", "", spelled)
    if len(unit) > MAX_LENGTH or not spelled or re.search(r"\d|[^\w /()%]", arithmetic):
        return None
    registry = _registry()
    with suppress(Exception):  # On a text that is no unit, Pint's parser raises nearly anything.
        parsed = registry.parse_units(spelled)
        zero, one = (registry.Quantity(value, parsed).to_root_units() for value in (0.0, 1.0))
        size = (one.magnitude - zero.magnitude) * 10.0 ** int(multiple[1] if multiple else 0)
        # Root units tell photons from counts and radiance from exitance; dimensions do not.
        return _Scale(frozenset(one.unit_items()), size, zero.magnitude)
    return None


@cache
def _registry() -> Any:
    import pint  # With its registry it takes a quarter of a second.

    registry: Any = pint.UnitRegistry()
    registry.define("photon = [photon]")
    return registry
