"""Cut, join and thin out simplices.

A soup is an array (simplex, corner, column): each corner's coordinates, then any values at it.
"""

from typing import NamedTuple

import numpy as np

# By the number of corners, and of those above the level, which come first: the pieces, with each of
# their corners as the edge that it lies on.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}
_CLIPS = {
    (3, 1): [[(0, 0), (0, 1), (0, 2)]],
    (3, 2): [[(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
    (3, 3): [[(0, 0), (1, 1), (2, 2)]],
}
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


class Surface(NamedTuple):
    """Triangles with shared corners. Columns of `points` past the third are values."""

    points: np.ndarray
    faces: np.ndarray


def cut(points: np.ndarray, cells: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The soup, one dimension lower than the cells, on which the nodal `height` is zero."""
    return _pieces(points, cells, height, _CUTS)


def clip(points: np.ndarray, faces: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The soup of those parts of triangles on which `height` is positive."""
    return _pieces(points, faces, height, _CLIPS)


def _pieces(points: np.ndarray, cells: np.ndarray, height: np.ndarray, table: dict) -> np.ndarray:
    positive, soups = (height > 0).view(np.int8), []
    above = sum(positive[corner] for corner in cells.T)
    for (corners, count), pieces in table.items():
        if corners == cells.shape[1]:
            own = cells[above == count]
            own = np.take_along_axis(own, np.argsort(-height[own]), axis=1)
            start, end = np.moveaxis(own[:, pieces], -1, 0)
            share = height[start] / np.where(start == end, np.inf, height[start] - height[end])
            soup = points[start] + share[..., None] * (points[end] - points[start])
            soups.append(soup.reshape(-1, *soup.shape[2:]))
    return np.concatenate(soups)


def ribbons(soup: np.ndarray, width: float) -> np.ndarray:
    """Two triangles along each segment of a soup in the plane."""
    along = soup[:, 1, :2] - soup[:, 0, :2]
    across = np.zeros_like(soup[:, :1])
    across[:, 0, :2] = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
    corners = np.hstack([soup + width / 2 * across, soup - width / 2 * across])
    return corners[:, [[0, 1, 2], [1, 2, 3]]].reshape(-1, 3, soup.shape[2])


def refine(soup: np.ndarray, step: float, most: int = 200_000) -> np.ndarray:
    """Quarter triangles until the last column varies by less than `step` in each."""
    done = []
    while 0 < 4 * (steep := np.ptp(soup[..., -1], axis=1) > step).sum() < most:
        done.append(soup[~steep])
        corners = soup[steep]
        nodes = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
        soup = nodes[:, _QUARTERS].reshape(-1, *soup.shape[1:])
    return np.concatenate([*done, soup])


def box_numbers(points: np.ndarray, bounds: np.ndarray, boxes: float = 1e6) -> np.ndarray:
    """Which cube each point is in, if `boxes` of them span the longest side of `bounds`."""
    # The odd shift keeps round coordinates off the cubes' walls.
    index = (points[:, :3] - bounds[0]) * (boxes / (np.ptp(bounds, axis=0).max() or 1)) + 0.318
    return index.astype(np.int64) @ (1 << np.array([0, 21, 42]))


def bounds_of(points: np.ndarray) -> np.ndarray:
    # NumPy reduces a few long columns far faster one by one.
    return np.array([[column.min(), column.max()] for column in points.T]).T


def weld(soup: np.ndarray, most: int) -> Surface:
    """Join triangles at their corners, and merge near corners until at most `most` faces remain."""
    corners, boxes = soup.reshape(-1, soup.shape[2]), 1e6
    surface = Surface(corners, np.arange(len(corners)).reshape(-1, 3))
    if not len(soup):
        return surface
    bounds = bounds_of(corners[:, :3])
    coarse = surface = _merged(surface, box_numbers(corners, bounds, boxes))
    edges = np.linalg.norm(soup[:, 0, :3] - soup[:, 1, :3], axis=1)
    boxes = 1.5 * np.ptp(bounds, axis=0).max() / (edges.mean() or 1)
    while len(coarse.faces) > most:
        boxes *= 0.9 * np.sqrt(most / len(coarse.faces))
        coarse = _merged(surface, box_numbers(surface.points, bounds, boxes))
    return coarse


def _merged(surface: Surface, groups: np.ndarray) -> Surface:
    _, new, counts = np.unique(groups, return_inverse=True, return_counts=True)
    points = np.column_stack([np.bincount(new, column) / counts for column in surface.points.T])
    faces = new[surface.faces]
    return Surface(points, faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])


def facing(surface: Surface, direction: tuple[float, float, float]) -> np.ndarray:
    """|cos| of the angle between the normal and a direction at each point, however faces wind."""
    a, b, c = surface.points[surface.faces.T, :3]
    normals = np.cross(b - a, c - a)
    seen, whole = (
        np.bincount(surface.faces.ravel(), areas.repeat(3), len(surface.points))
        for areas in (abs(normals @ direction), np.linalg.norm(normals, axis=1))
    )
    return (seen / np.where(whole > 0, whole, 1) / np.linalg.norm(direction)).clip(0, 1)
