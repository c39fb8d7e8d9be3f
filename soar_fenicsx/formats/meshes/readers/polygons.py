"""Polygons as triangles, and polylines as segments."""

from collections.abc import Sequence

import numpy as np

from soar_fenicsx.errors import InputError

from ..arrays import Floats, Indices
from ..raw import Block, Kind


def runs(values: Indices, starts: Indices, sizes: Indices, width: int) -> tuple[Indices, Indices]:
    """All runs of so many consecutive nodes within each cell, and the cell of each."""
    counts = np.maximum(sizes - width + 1, 0)
    cells = np.repeat(np.arange(len(counts)), counts)
    firsts = starts[cells] + np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    return values[np.add.outer(firsts, np.arange(width))], cells


def triangulated(points: Floats, polygons: Sequence[list[int]], tags: Sequence[int]) -> Block:
    if any(not 0 <= node < len(points) for nodes in polygons for node in nodes):
        raise InputError(f"a face uses a point that is not among the {len(points):,}.")
    pieces = [[own] if len(own) == 3 else _ears(points, own) for own in polygons]
    nodes = np.array([piece for own in pieces for piece in own], dtype=np.int64).reshape(-1, 3)
    return Block(Kind.TRIANGLE, nodes, np.repeat(tags, [len(own) for own in pieces]))


def _ears(points: Floats, polygon: list[int]) -> list[list[int]]:
    """Cut corners off a polygon, which may be concave, the shortest cut first."""
    if len(polygon) < 3:
        return []
    spokes = points[polygon] - points[polygon[0]]
    turns = spokes.T @ np.roll(spokes, -1, axis=0)
    areas = turns - turns.T  # of the shadows on the planes of two axes
    x, y = divmod(int(areas.argmax()), 3)
    at = dict(zip(polygon, (spokes[:, x] + 1j * spokes[:, y]).tolist(), strict=True))
    left, ears, flat = list(polygon), [], 1e-9 * areas.max()

    def turn(a: int, b: int, c: int) -> float:
        return ((at[b] - at[a]).conjugate() * (at[c] - at[a])).imag

    def is_ear(a: int, b: int, c: int) -> bool:
        others = (p for p in left if p not in (a, b, c))
        held = (min(turn(a, b, p), turn(b, c, p), turn(c, a, p)) >= -flat for p in others)
        return turn(a, b, c) > flat and not any(held)

    while len(left) > 3:
        corners = [[left[k - 2], left[k - 1], left[k]] for k in range(len(left))]
        corners.sort(key=lambda corner: abs(at[corner[0]] - at[corner[2]]))
        ears.append(next((corner for corner in corners if is_ear(*corner)), corners[0]))
        left.remove(ears[-1][1])
    return [*ears, left]
