"""Compare rows of integers through one exact key a row, which sorts far faster than rows do."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices

_STIR = 0x5851F42D4C957F2D  # Knuth's multiplier for 64 bits


def row_keys(columns: Iterable[NDArray[np.integer]]) -> Indices:
    """Keys below 2⁶² that are ordered as the rows are. Entries must lie in [0, 2³¹)."""
    first, *others = columns
    keys = first.astype(np.int64)
    for column in others:
        base = int(column.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def row_hashes(columns: Iterable[NDArray[np.integer]]) -> Indices:
    """Equal for equal rows, and hardly ever for others."""
    first, *others = columns
    keys = first.astype(np.int64)
    for column in others:
        keys *= _STIR
        keys += column
    return keys


def find_rows(rows: NDArray[np.integer], table: NDArray[np.integer]) -> Indices:
    """The position of each row in `table`, or -1."""
    if not len(table):
        return np.full(len(rows), -1)
    keys = row_keys(np.concatenate([rows, table]).T)
    wanted, known = keys[: len(rows)], keys[len(rows) :]
    order = np.argsort(known)
    found = order.take(np.searchsorted(known[order], wanted), mode="clip")
    return np.where(known[found] == wanted, found, -1)


def count_repeats(ordered: Indices, times: int = 2) -> int:
    """How many of the sorted keys are the `times`-th or a later one of their value."""
    return int(np.count_nonzero(ordered[times - 1 :] == ordered[: 1 - times]))


def used_nodes(cells: Indices) -> tuple[Indices, np.ndarray]:
    """As `np.unique` with the inverse, but by a table where that is no larger than the cells."""
    if not cells.size or cells.max() > cells.size:
        return np.unique(cells, return_inverse=True)
    places = np.zeros(cells.max() + 1, dtype=np.int32)
    places[cells] = 1
    ids = np.flatnonzero(places)
    places[ids] = np.arange(len(ids))
    return ids, places[cells]
