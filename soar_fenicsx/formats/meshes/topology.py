"""How cells meet. Cells and facets here have their nodes in ascending order."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices
from .rows import count_repeats, find_rows, row_hashes, row_keys

type Flags = NDArray[np.bool_]

COINCIDENT = 1e-6  # of the mesh's extent: the rounding of single precision and of short text


def facets_of(cells: Indices) -> NDArray[np.int32]:
    """The facet opposite the first node of every cell, then opposite the second, and so on."""
    corners, count = np.ascontiguousarray(cells.T, np.int32), cells.shape[1]
    others = np.array([np.delete(np.arange(count), node) for node in range(count)])
    return corners[others.T].reshape(count - 1, -1).T


def sides_of(left_handed: Flags, dim: int) -> Flags:
    """For each row of `facets_of`, the side of that facet on which the cell lies."""
    return np.concatenate([left_handed ^ bool(node % 2) for node in range(dim + 1)])


def count_faults(facets: NDArray[np.integer], sides: Flags) -> tuple[int, int]:
    """Cells that are a facet's third or later, and cells that share their side of a facet."""
    # Exact keys of millions of nodes take a further sort. Hashes can only count too many.
    faults = _faults(row_hashes(facets.T), sides)
    return _faults(row_keys(facets.T), sides) if any(faults) else faults


def _faults(keys: Indices, sides: Flags) -> tuple[int, int]:
    keys *= 2
    keys += sides
    keys.sort()
    folded = count_repeats(keys)
    keys //= 2
    return count_repeats(keys, 3), folded


def are_facets(candidates: Indices, facets: NDArray[np.integer]) -> Flags:
    """Which candidates are among `facets`. Only those on the candidates' nodes are searched."""
    if not len(candidates):
        return np.zeros(0, dtype=bool)
    near = facets[np.isin(facets[:, 0], candidates)]
    return find_rows(candidates, near[np.isin(near, candidates).all(axis=1)]) >= 0


def position_keys(points: Floats, lower: Floats, upper: Floats) -> Indices:
    """Keys that are equal for points at the same place in the given bounding box."""
    steps = np.rint((points - lower) / (COINCIDENT * (upper - lower).max())).astype(np.int64)
    return steps @ (round(1 / COINCIDENT) + 1) ** np.arange(points.shape[1])


def orient(cells: Indices, left_handed: Flags) -> None:
    cells[left_handed, -2:] = cells[left_handed, -2:][:, ::-1]
