"""PETSc's flags, which have one dash, and are read only from PETSC_OPTIONS."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile

from soar_fenicsx.errors import InputError, warn

# -q, -h and -o, joined or not, and -o with its value attached.
_OURS = re.compile(r"-[qh]*(?:o(?P<attached>.*))?", re.DOTALL)
# PETSc's flags that begin with an o, and --output with a dash too few.
_NO_VALUE = re.compile(
    r"-(?:options?|objects?|on_error|omp|openmp)(?:_\w+)?|-ou(?:t(?:put)?)?(?:=.*)?"
)
_OF_SOLVERS = re.compile(r"(?<!\S)-(?:ksp|pc|mg|sub|mat_mumps)_\w+")


def stray_flag(words: Sequence[str]) -> str | None:
    """The first word with one dash that is none of the command's own options."""
    flags = [word for word in takewhile("--".__ne__, words) if re.match("--?[A-Za-z]", word)]
    outputs = sum(bool(re.match("--output|-q*o", flag)) for flag in flags)
    for flag in flags:
        ours = _OURS.fullmatch(flag)
        second_output = ours and outputs > 1 and re.fullmatch(r"[a-z]+_\w+", ours["attached"] or "")
        if not flag.startswith("--") and (not ours or second_output or _NO_VALUE.fullmatch(flag)):
            return flag
    return None


def refuse(flag: str) -> None:
    raise InputError(
        f"{flag} is not an option of soar, whose long options have two dashes. If it is PETSc's, "
        f'set PETSC_OPTIONS="{_prefixed(flag)}".'
    )


def warn_of_unprefixed() -> None:
    for flag in _OF_SOLVERS.findall(os.environ.get("PETSC_OPTIONS", "")):
        warn(f"{flag} in PETSC_OPTIONS does not reach the solvers. Write {_prefixed(flag)}.")


def _prefixed(flag: str) -> str:
    return f"-soar_{flag[1:]}" if _OF_SOLVERS.match(flag) else flag
