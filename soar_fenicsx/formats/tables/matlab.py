"""The variables of a MATLAB file, with the fields of a structure as variables of their own."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.formats.tables import limits

HEADER_BYTES = 128
COMPRESSED = 15

type Variables = Iterator[tuple[str, NDArray[Any]]]


def read_mat5(path: Path) -> Variables:
    from scipy.io import loadmat  # Slow to import, and most tables are text.

    limits.check_unpacked(str(path), sum(_unpacked_sizes(path)))
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        variables = loadmat(stream, simplify_cells=True)
    return _flatten(variables)


def _flatten(variables: Mapping[str, Any]) -> Variables:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        elif not name.startswith("__") and type(value) in (np.ndarray, float, int, str):
            yield name, np.asarray(value)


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


def read_mat73(path: Path) -> Variables:
    import h5py  # Slow to import, and most tables are text.

    with h5py.File(path, "r") as file:
        items: list[Any] = []
        file.visititems(lambda _, item: items.append(item))
        datasets = [item for item in items if isinstance(item, h5py.Dataset)]
        limits.check_unpacked(str(path), sum(dataset.nbytes for dataset in datasets))
        for dataset in datasets:
            elsewhere = dataset.external or dataset.is_virtual
            if not (elsewhere or dataset.name.startswith("/#") or "MATLAB_empty" in dataset.attrs):
                yield dataset.name.rpartition("/")[2], _value(dataset)


def _value(dataset: Any) -> NDArray[Any]:
    # MATLAB stores its arrays column by column, and a cell array as references.
    array = np.asarray(dataset[()]).T
    kind = dataset.attrs.get("MATLAB_class")
    if kind == b"cell":
        limits.check(dataset.file.filename, array.size, limits.MAX_OPTICS_ROWS, "cells of text")
        return np.array([_text(dataset.file[reference]) for reference in array.flat])
    if kind == b"char":
        return np.array(["".join(map(chr, row)) for row in array])
    return array


def _text(item: Any) -> str:
    is_text = item.attrs.get("MATLAB_class") == b"char" and "MATLAB_empty" not in item.attrs
    return "".join(_value(item)) if is_text and item.size <= 1000 and not item.external else ""
