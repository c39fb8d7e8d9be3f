"""What the readers share: text to numbers, streams of numbers, included files."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.text import read_utf8

from ..arrays import Indices
from ..limits import MAX_BYTES, MAX_INCLUDES, check_count, check_file

type Header = Sequence[int] | Callable[[int], Sequence[int]]  # perhaps by a record's first entry

CUT_SHORT = "the file is cut short: it holds fewer numbers than it announces."
_PLAIN = bytes.maketrans(b"Dd,", b"ee ")


def read_text(path: Path) -> bytes:
    """A text file without its byte-order mark, with \\n as its line end."""
    return read_utf8(check_file(path), MAX_BYTES)


def beside(path: Path, suffix: str) -> Path:
    """The file of the same name with another extension, in the same letter case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def without_comments(text: bytes) -> bytes:
    return re.sub(rb"#.*", b"", text)


def decode(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def read_with_includes(path: Path, directive: re.Pattern[bytes]) -> bytes:
    """The text with each directive replaced by the file that its group `file` names.

    If the group `keep` matches, it and the group `rest` stay as a line before that file.
    """
    sizes: list[int] = []

    def expand(*chain: Path) -> bytes:
        text = read_text(chain[-1])
        sizes.append(len(text))
        check_count(len(sizes), MAX_INCLUDES, "included files")
        check_count(sum(sizes), MAX_BYTES, "bytes with the included files")
        return directive.sub(lambda match: include(match, chain), b"\n" + text + b"\n")

    def include(match: re.Match[bytes], chain: tuple[Path, ...]) -> bytes:
        name = re.sub(r"\s*\n\s*", "", decode(match["file"])).strip(" \t\"'").replace("\\", "/")
        # Solvers differ in whether a name starts at the including file or at the main one.
        places = [(folder / name).resolve() for folder in (chain[-1].parent, path.parent)]
        found = next(filter(Path.exists, places), places[0])
        if found in chain:
            raise InputError(f"'{found.name}' includes itself.")
        keep, rest = (match.groupdict().get(group) for group in ("keep", "rest"))
        return (b"\n" + keep + (rest or b"") if keep else b"") + expand(*chain, found)

    return expand(path.resolve())


def numbers(text: bytes, dtype: DTypeLike = np.float64) -> NDArray:
    """Numbers between blanks or commas; Fortran's 1.0D-3 is one."""
    text = text.translate(_PLAIN)
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        return np.fromstring(text, dtype, sep=" ")
    except ValueError:
        stray = re.search(rb"[^\s\d.eE+-]\S*", text)
        where = f" near '{decode(stray[0][:30])}'" if stray else ""
        raise InputError(f"there is something other than the expected number{where}.") from None


def table(text: bytes, what: str) -> NDArray[np.float64]:
    """Lines that all hold as many numbers."""
    lines = text.strip()
    values, width = numbers(lines), len(numbers(lines.partition(b"\n")[0]))
    rows = lines.count(b"\n") + 1 - len(re.findall(rb"\n(?=[ \t]*\n)", lines))
    if not width or len(values) != rows * width:
        raise InputError(f"the lines of {what} differ in length, or it is cut short.")
    return values.reshape(rows, width)


class Stream:
    """An array that is read from its front."""

    def __init__(self, values: NDArray) -> None:
        self.rest = values

    def take(self, count: int) -> NDArray:
        if not 0 <= count <= len(self.rest):
            raise InputError(CUT_SHORT)
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def rows(self, count: int, width: int) -> NDArray:
        return self.take(count * width).reshape(count, width)

    def integer(self) -> int:
        return int(self.take(1)[0])


def record_starts(values: NDArray, header: Header, length: Callable[..., int]) -> Indices:
    """Where records begin whose `length` follows from their entries at the offsets `header`.

    Records with the same header come in long runs, which are passed in ever larger strides.
    """
    starts, position, stride = [np.empty(0, dtype=np.int64)], 0, 1
    while position < len(values):
        offsets = header(values[position]) if callable(header) else header
        if position + max(offsets) >= len(values):
            raise InputError(CUT_SHORT)
        head = values[np.add(position, offsets)]
        size = length(*head.tolist())
        if size <= max(offsets) or position + size > len(values):
            raise InputError(CUT_SHORT)
        run = np.arange(position, min(position + stride * size, len(values) - size + 1), size)
        same = (values[np.add.outer(run, offsets)] == head).all(axis=1)
        count, stride = (len(run), 2 * stride) if same.all() else (int(same.argmin()), 1)
        starts.append(run[:count])
        position += count * size
    return np.concatenate(starts)


def gather(values: NDArray, starts: Indices, width: int) -> NDArray:
    """The rows of `width` entries that begin at `starts`."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]
