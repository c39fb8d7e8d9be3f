"""Formulas in x, y and z, or in t. They are parsed here and never reach Python's compiler."""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soar_fenicsx.errors import InputError, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 100

type Values = NDArray[np.float64]
# A step of a stack machine: a number, a coordinate's name, or a function and its argument count.
type Step = float | str | tuple[Callable[..., Any], int]


# A test of an undefined value is undefined, so that `sqrt(x) > 1` cannot hide a negative x.
def _where(test: Values, yes: ArrayLike, no: ArrayLike) -> Values:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _not(a: Values) -> Values:
    return _where(a, 0.0, 1.0)


def _and(a: Values, b: Values) -> Values:
    return np.where((a == 0) | (b == 0), 0.0, _where(a, _where(b, 1.0, 0.0), 0.0))


def _or(a: Values, b: Values) -> Values:
    return _not(_and(_not(a), _not(b)))


def _compare(signs: list[str], *terms: Values) -> Values:
    links = zip(signs, terms, terms[1:], strict=False)
    tests = (np.where(np.isnan(a) | np.isnan(b), np.nan, COMPARISONS[s](a, b)) for s, a, b in links)
    return reduce(_and, tests)


COORDINATES = ("x", "y", "z", "r")
CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}
UNARY = (
    *("exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh"),
)
# Each function with its number of arguments; None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in UNARY},
    **{name: (getattr(np, name), 2) for name in ("atan2", "arctan2", "hypot", "pow", "mod")},
    "ln": (np.log, 1),
    "min": (lambda *terms: reduce(np.minimum, terms), None),
    "max": (lambda *terms: reduce(np.maximum, terms), None),
    "where": (_where, 3),
}
COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OR, AND, COMPARISON, SUM, PRODUCT, POWER = range(1, 7)
OPERATORS: dict[str, tuple[Callable[..., Any], int]] = {
    "or": (_or, OR),
    "and": (_and, AND),
    "+": (np.add, SUM),
    "-": (np.subtract, SUM),
    "*": (np.multiply, PRODUCT),
    "/": (np.divide, PRODUCT),
    "**": (np.power, POWER),
    "^": (np.power, POWER),
}
# Each prefix with the weakest operator that binds before it: -x^2 is -(x^2).
PREFIXES: dict[str, tuple[Callable[..., Any], int]] = {
    "not": (_not, COMPARISON),
    "-": (np.negative, POWER),
    "+": (np.positive, POWER),
}
HINTS = {
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(…).",
    "=": "Give only the right-hand side; '==' tests equality.",
    ",": "The decimal mark is a point.",
    "if": "Write where(test, a, b).",
}
NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
# Signs as they are pasted from a paper.
TYPESET = str.maketrans(
    {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2 ", "³": "^3 "}
)


class Formula:
    """A function of position, such as `exp(-r^2) * (x > 0)`.

    Raises:
        InputError: The text is not arithmetic in x, y, z and r, the distance from the origin.
    """

    variables: tuple[str, ...] = COORDINATES

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"A formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
            )
        self.text = text
        self._steps = _Parser(text, self.variables).parse()

    def __call__(self, x: ArrayLike) -> Values:
        """The values at n points, given with shape (dimension, n). Absent coordinates are 0."""
        points = np.asarray(x, dtype=np.float64)
        names = dict(zip("xyz", [*points, 0.0, 0.0], strict=False))
        names["r"] = np.linalg.norm(points, axis=0)
        return self._values(names, points)

    def _values(self, names: dict[str, Any], points: Values) -> Values:
        with np.errstate(all="ignore"):
            values = np.full(points.shape[1], self._run(names), dtype=np.float64)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            point = ", ".join(f"{coordinate:g}" for coordinate in points[:, index])
            raise InputError(f"The formula {_quote(self.text)} is {values[index]} at ({point}).")
        return values

    def _run(self, names: dict[str, Any]) -> Any:
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(names[step] if isinstance(step, str) else step)
        return stack.pop()

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return type(self), (self.text,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.text!r})"


class TimeFormula(Formula):
    """A function of the time t alone, such as `t > 0`."""

    variables = ("t",)

    def __call__(self, t: ArrayLike) -> Values:
        """The values, in the shape of the times."""
        times = np.asarray(t, dtype=np.float64)
        return self._values({"t": times.ravel()}, times.reshape(1, -1)).reshape(times.shape)


class _Parser:
    """Precedence climbing, from text to steps in postfix order."""

    def __init__(self, text: str, variables: tuple[str, ...]) -> None:
        self.text, self.variables = text, variables
        self.tokens = ["", *reversed(TOKEN.findall(text.translate(TYPESET)))]
        self.steps: list[Step] = []

    def parse(self) -> list[Step]:
        self.expression(OR, depth=0)
        self.expect("")
        return self.steps

    def expression(self, weakest: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep.")
        self.operand(depth + 1)
        while True:
            token = self.tokens[-1]
            if token in COMPARISONS and weakest <= COMPARISON:
                self.comparisons(depth + 1)
            elif token in OPERATORS and weakest <= OPERATORS[token][1]:
                function, strength = OPERATORS[self.tokens.pop()]
                # Only the power groups to the right.
                self.expression(min(strength + 1, POWER), depth + 1)
                self.steps.append((function, 2))
            else:
                return

    def comparisons(self, depth: int) -> None:
        signs = []
        while self.tokens[-1] in COMPARISONS:
            signs.append(self.tokens.pop())
            self.expression(SUM, depth)
        self.steps.append((partial(_compare, signs), len(signs) + 1))

    def operand(self, depth: int) -> None:
        token = self.tokens.pop()
        if token in PREFIXES:
            function, weakest = PREFIXES[token]
            self.expression(weakest, depth)
            self.steps.append((function, 1))
        elif token == "(":
            self.expression(OR, depth)
            self.expect(")")
        elif token in FUNCTIONS:
            self.call(token, depth)
        else:
            self.steps.append(self.atom(token))

    def atom(self, token: str) -> Step:
        if NUMBER.fullmatch(token):
            return float(token)
        if token in self.variables or token in CONSTANTS:
            return CONSTANTS.get(token, token)
        if token.isidentifier():
            names = [*self.variables, "pi", "e", *FUNCTIONS]
            self.fail(f"'{token[:40]}' is unknown. {suggest(token, names)}")
        self.fail(f"a value is missing before {_describe(token)}.")

    def call(self, name: str, depth: int) -> None:
        function, wanted = FUNCTIONS[name]
        count = 0
        while count == 0 or self.tokens[-1] == ",":
            self.expect("," if count else "(")
            self.expression(OR, depth)
            count += 1
        self.expect(")")
        if count != (wanted or max(count, 2)):
            self.fail(f"{name} takes {wanted or '2 or more'} argument(s), not {count}.")
        self.steps.append((function, count))

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token != wanted:
            follows = wanted != "(" and (token[:1].isalnum() or token == "(")
            hint = HINTS.get(token, "A product needs its '*'." if follows else "")
            self.fail(f"expected {_describe(wanted)}, found {_describe(token)}. {hint}".strip())

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read the formula {_quote(self.text)}: {reason}")


def _describe(token: str) -> str:
    return _quote(token) if token else "the end"


def _quote(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:79] + "…")
