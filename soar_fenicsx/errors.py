"""What can go wrong, and how it is said."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used. The message names the cause; the command exits with status 2."""


class SolverError(RuntimeError):
    """A computation failed on valid input. The command exits with status 1."""


class SoarWarning(UserWarning):
    """The run goes on, but the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, SoarWarning, stacklevel=2)


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put a key of the case file, or a file's name, before the message of any mistake."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest valid one, and the others."""
    choices = list(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    listed = ", ".join(choices[:30]) + (", …" if len(choices) > 30 else "")
    return (f"Did you mean '{nearest[0]}'? " if nearest else "") + f"Valid: {listed}."


def require_positive(*, or_zero: bool = False, **settings: object) -> None:
    """Refuse a setting that is given and is no positive, finite number."""
    for name, value in settings.items():
        if value is None or (or_zero and value == 0):
            continue
        if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            kind = "zero or a positive number" if or_zero else "a positive number"
            raise InputError(f"{name} must be {kind}, but is {value!r}.")
