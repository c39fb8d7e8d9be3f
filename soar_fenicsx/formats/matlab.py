"""The variables of a MATLAB file of any version, or of Octave's text: the one place that loads."""

import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.text import read_bytes, read_text

type Variables = dict[str, NDArray[Any] | Variables]

HDF5 = (b"MATLAB 7.3 MAT-file", b"\x89HDF")
OCTAVE_TEXT = re.compile(rb"[#%] name: \S+\s*\n[#%] type: ")
OCTAVE_BINARY = b"Octave-1-"
HEADER_BYTES = 128
COMPRESSED = 15  # the type of a data element
MAX_TEXTS, MAX_LETTERS = 100_000, 1000  # of a cell array, whose entries are read one by one


def is_matlab(path: Path) -> bool:
    """By its content. Version 4 has no signature."""
    start = read_bytes(path, math.inf, first=1024)
    return (
        start.startswith((b"MATLAB 5.0 MAT-file", OCTAVE_BINARY))
        or _is_hdf5(start)
        or _is_octave(start)
    )


def read_variables(path: Path, limit_bytes: int) -> Variables:
    """Numbers and texts as arrays without axes of length 1, and each struct as a dictionary.

    On a damaged file the libraries raise nearly anything, which the caller must put into words.
    """
    start = read_bytes(path, limit_bytes, first=1024)
    if start.startswith((OCTAVE_BINARY, b"\x1f\x8b")):
        raise InputError(f"{path} is in a binary format of Octave's own. Save it with `save -v7`.")
    if _is_hdf5(start):
        return _version_7_3(path, limit_bytes)
    if _is_octave(start):
        entries = re.split(r"(?m)^[#%] name: *(\S+)[ \t]*\n", read_text(path, limit_bytes))
        return dict(_octave(zip(entries[1::2], entries[2::2], strict=True)))
    if b"\0" not in start and not start.startswith(b"MATLAB"):
        raise InputError(f"{path} is plain text without variables. Save it with `save -v7`.")
    from scipy.io import loadmat  # Slow to import.

    _check_size(path, sum(_unpacked_sizes(path)), limit_bytes)
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        return _arrays(loadmat(stream, simplify_cells=True))


def flattened(variables: Variables) -> Iterator[tuple[str, NDArray[Any]]]:
    """With the fields of a struct as variables of their own."""
    for name, value in variables.items():
        yield from flattened(value) if isinstance(value, dict) else [(name, value)]


def _is_hdf5(start: bytes) -> bool:
    """Version 7.3 has a header of 512 bytes before that."""
    return start.startswith(HDF5) or start[512:].startswith(HDF5)


def _is_octave(start: bytes) -> bool:
    return bool(OCTAVE_TEXT.search(start.replace(b"\0", b"").replace(b"\r", b"\n")))


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes when unpacked; the limit is {limit:,}.")


def _arrays(loaded: Mapping[str, Any]) -> Variables:
    plain = (dict, np.ndarray, float, int, bool, str)
    return {
        name: _arrays(value) if isinstance(value, dict) else np.asarray(value)
        for name, value in loaded.items()
        if not name.startswith("__") and type(value) in plain
    }


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """The size of each variable, which a compressed one states in its first bytes."""
    with path.open("rb") as stream:
        order = {b"IM": "<II", b"MI": ">II"}.get(stream.read(HEADER_BYTES)[-2:])
        while order and len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            end = stream.tell() + size
            if kind == COMPRESSED:
                _, size = struct.unpack(
                    order, zlib.decompressobj().decompress(stream.read(1024), 8)
                )
            yield size
            stream.seek(end)


def _version_7_3(path: Path, limit_bytes: int) -> Variables:
    import h5py  # Slow to import.

    def fields(group: Any) -> Iterator[tuple[str, Any]]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                item = item["value"]
            if isinstance(item, h5py.Group):
                yield name, dict(fields(item))
            elif not (item.external or item.is_virtual or "MATLAB_empty" in item.attrs):
                yield name, np.squeeze(_value(item))

    with h5py.File(path, "r") as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        _check_size(path, sum(sizes), limit_bytes)
        return dict(fields(file))


def _value(dataset: Any) -> NDArray[Any]:
    # MATLAB stores its arrays column by column, and a cell array as references.
    array = np.asarray(dataset[()]).T
    kind = dataset.attrs.get("MATLAB_class")
    if kind == b"cell" and array.size <= MAX_TEXTS:
        return np.array([_text(dataset.file[reference]) for reference in array.flat])
    if kind == b"char":
        return np.array(["".join(map(chr, row)) for row in array])
    return array


def _text(item: Any) -> str:
    is_text = item.attrs.get("MATLAB_class") == b"char" and "MATLAB_empty" not in item.attrs
    short = is_text and item.size <= MAX_LETTERS and not item.external
    return "".join(_value(item)) if short else ""


def _octave(entries: Iterator[tuple[str, str]], count: int = -1) -> Iterator[tuple[str, Any]]:
    """So many variables, or all. The members of a struct or a cell array follow it as entries."""
    while count and (entry := next(entries, None)):
        count -= 1
        if (value := _octave_value(entry[1], entries)) is not None:
            yield entry[0], value


def _octave_value(body: str, entries: Iterator[tuple[str, str]]) -> Any:
    keys = dict(re.findall(r"(?m)^[#%] (\w+): *(.*\S)", body))
    kind, data = keys["type"].removeprefix("global "), re.sub(r"(?m)^[#%].*", "", body)
    if kind.endswith("struct"):
        return dict(_octave(entries, int(keys["length"])))
    if kind.endswith("string"):
        return np.squeeze(re.findall(r"(?m)^[#%] length: *\d+\n(.*)", body))
    if re.search("complex|sparse|diagonal|permutation", kind) or not re.search(
        "(matrix|scalar|bool|range|cell)$", kind
    ):
        return None
    values = np.array(re.sub(r"\bNA\b", "nan", data).split(), dtype=np.float64)
    if kind.endswith("range"):
        first, last, step = values[:3]
        return first + step * np.arange(math.floor((last - first) / step + 1e-10) + 1)
    axes = int(keys.get("ndims", 0))
    shape = (
        values[:axes].astype(int) if axes else [int(keys.get(k, 1)) for k in ("rows", "columns")]
    )
    if kind == "cell":
        members = [value for _, value in _octave(entries, math.prod(shape))]
        single = all(isinstance(value, np.ndarray) and not value.ndim for value in members)
        return np.squeeze(members) if single else None
    if len(values) != axes + math.prod(shape):
        raise EOFError("a variable has fewer or more numbers than it announces")
    return np.squeeze(values[axes:].reshape(shape, order="F" if axes else "C"))
