"""Average many measurements into few, finely where the signal is strong."""

import heapq

import numpy as np

from soar_fenicsx.regularization.operator import Array, Indices


def grid_bins(points: Array, size: float) -> Indices:
    """A label for each point; the points of one grid cell share it."""
    cells = np.floor((points - points.min(axis=0)) / size).astype(np.int64)
    keys = np.zeros(len(points), dtype=np.int64)
    for axis in cells.T:  # Renumbered after each axis, as a far stray point would overflow a key.
        steps = np.unique(axis, return_inverse=True)[1]
        keys = keys * (steps.max() + 1) + steps
    return np.unique(keys, return_inverse=True)[1]


def adaptive_bins(points: Array, values: Array, count: int) -> Indices:
    """Labels for at most `count` bins, made by halving the one that is widest and brightest."""
    if len(points) <= count:
        return np.arange(len(points))
    relative = abs(values) / (abs(values).max() or 1.0)
    interest = relative / (relative + 0.02) + 0.02

    def entry(members: Indices) -> tuple[float, int, Indices]:
        offsets = points[members] - points[members].mean(axis=0)
        return -float(interest[members] @ np.vecdot(offsets, offsets)), members[0], members

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        members = heapq.heappop(heap)[2]
        offsets = points[members] - points[members].mean(axis=0)
        # Tilted and shifted a little, so that rounding does not decide on symmetric grids.
        tilted = offsets * (1 + 1e-3 * np.arange(points.shape[1]))
        axis = np.linalg.eigh(tilted.T @ tilted)[1][:, -1]
        along = offsets @ (axis * np.sign(axis @ np.sqrt(1 + np.arange(len(axis)))))
        beyond = along > 1e-6 * along.max()
        heapq.heappush(heap, entry(members[beyond]))
        heapq.heappush(heap, entry(members[~beyond]))
    labels = np.zeros(len(points), dtype=np.int64)
    for label, (*_, members) in enumerate(sorted(heap, key=lambda item: item[1])):
        labels[members] = label
    return labels


def bin_means(labels: Indices, values: Array) -> Array:
    """The mean in each bin, over the values that are not NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(labels, np.where(known, values, 0)) / np.bincount(labels, known)
