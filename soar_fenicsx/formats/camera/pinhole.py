"""A pinhole camera, and the depth at which each of its pixels meets a surface."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from soar_fenicsx.errors import InputError

type Floats = NDArray[np.float64]
type Mask = NDArray[np.bool_]

# In pixels: a centre on the edge between two triangles must not slip through by rounding.
_OVERLAP = 1e-7
# Triangles are drawn in groups of about this many pixels, to bound the memory.
_PIXELS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Pinhole:
    """Pixels are (column, row), from (0, 0) at the centre of the first one.

    Attributes:
        axes: Rows along the image's columns, down its rows, and into the scene.
        focal: The focal length in pixels.
        centre: The pixel on the optical axis.
        shape: The number of rows and of columns.
    """

    position: Floats
    axes: Floats
    focal: float
    centre: Floats
    shape: tuple[int, int]

    @classmethod
    def aimed(
        cls,
        position: ArrayLike,
        look_at: ArrayLike,
        up: ArrayLike,
        pixel_size: float,
        shape: tuple[int, int],
    ) -> Self:
        """`look_at` is seen in the middle, where a pixel is `pixel_size` wide."""
        ahead = np.subtract(look_at, position, dtype=float)
        if not (distance := float(np.linalg.norm(ahead))):
            raise InputError("position and look_at are the same point.")
        right = np.cross(ahead / distance, np.asarray(up, dtype=float))
        if np.linalg.norm(right) <= 1e-6 * np.linalg.norm(up):
            raise InputError("up must point across the line from position to look_at.")
        axes = np.array([right, np.cross(ahead, right), ahead])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return cls(np.asarray(position, float), axes, distance / pixel_size, middle(shape), shape)

    def binned(self, size: int) -> Self:
        """The camera whose pixels are whole blocks of `size` by `size` of these."""
        return replace(
            self,
            focal=self.focal / size,
            centre=(self.centre + 0.5) / size - 0.5,
            shape=(self.shape[0] // size, self.shape[1] // size),
        )

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """The pixel of each point, and its depth."""
        seen = (points - self.position) @ self.axes.T
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.centre + self.focal * seen[..., :2] / seen[..., 2:], seen[..., 2]

    def points(self, depth: Floats, chosen: Mask) -> Floats:
        """Where the chosen pixels of a depth map lie."""
        across = (np.argwhere(chosen)[:, ::-1] - self.centre) / self.focal
        rays = np.column_stack([across, np.ones(len(across))]) @ self.axes
        return self.position + depth[chosen, None] * rays

    def depth(self, triangles: Floats) -> Floats:
        """That of the nearest triangle at the centre of each pixel; NaN where there is none."""
        pixels, depths = self.project(triangles)
        ahead = (depths > 0).all(axis=1)
        # The inverse of the depth is linear in the image.
        corners = np.dstack([pixels[ahead], 1 / depths[ahead]])
        boxes = np.ptp(corners[..., :2], axis=1).clip(max=self.shape[::-1]) + 1
        groups = np.cumsum(boxes.prod(axis=1)) // _PIXELS_AT_ONCE
        nearest = np.zeros(self.shape)
        for group in np.split(corners, np.flatnonzero(np.diff(groups)) + 1):
            _draw(nearest, group)
        return 1 / np.where(nearest > 0, nearest, np.nan)


@dataclass(frozen=True)
class Pose:
    """A camera that is known only so well.

    Attributes:
        at: The camera for some values.
        spread: Its columns are independent changes of the values, of one standard deviation.
    """

    at: Callable[[Floats], Pinhole]
    values: Floats
    spread: Floats

    @classmethod
    def exact(cls, camera: Pinhole) -> Self:
        return cls(lambda _: camera, np.zeros(0), np.zeros((0, 0)))

    @property
    def camera(self) -> Pinhole:
        return self.at(self.values)

    def moves(self, points: Floats) -> np.ndarray:
        """How each change moves the pixels of some points, as column + i row."""
        here = self.camera.project(points)[0]
        near = [self.at(self.values + 1e-4 * step).project(points)[0] for step in self.spread.T]
        return 1e4 * (np.reshape(near, (-1, *here.shape)) - here) @ [1, 1j]

    def error(self, points: Floats) -> float:
        """The standard error of their pixels."""
        return float(np.linalg.norm(self.moves(points)) / np.sqrt(len(points)))


def middle(shape: tuple[int, int]) -> Floats:
    return (np.array(shape[::-1]) - 1) / 2


def binned(image: np.ndarray, size: int) -> Floats:
    """The means over whole blocks of the last two axes."""
    *stack, rows, columns = image.shape
    rows, columns = rows // size, columns // size
    blocks = image[..., : rows * size, : columns * size].reshape(*stack, rows, size, columns, size)
    return blocks.mean(axis=(-3, -1), dtype=np.float64)


def _draw(image: Floats, corners: Floats) -> None:
    """Raise the image to the value of triangles with corners (column, row, value), row by row."""
    corners = np.take_along_axis(corners, corners[..., 1:2].argsort(axis=1), axis=1)
    triangle, rows = _between(corners[:, 0, 1], corners[:, 2, 1], image.shape[0])
    top, mid, bottom = corners[triangle].swapaxes(0, 1)
    upper = ((rows < mid[:, 1]) | (mid[:, 1] == bottom[:, 1]))[:, None]
    one = _at(top, bottom, 1, rows)
    other = _at(np.where(upper, top, mid), np.where(upper, mid, bottom), 1, rows)
    ends = np.sort([one[:, 0], other[:, 0]], axis=0)
    span, columns = _between(ends[0], ends[1], image.shape[1])
    np.maximum.at(image, (rows[span], columns), _at(one[span], other[span], 0, columns)[:, 2])


def _between(low: Floats, high: Floats, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of an interval and a whole number below `count` in it."""
    first = np.ceil(low - _OVERLAP).clip(0, count).astype(np.int64)
    lengths = (np.floor(high + _OVERLAP).clip(-1, count - 1).astype(np.int64) + 1 - first).clip(0)
    interval = np.repeat(np.arange(len(low)), lengths)
    return interval, np.arange(len(interval)) + (first + lengths - lengths.cumsum())[interval]


def _at(start: Floats, end: Floats, axis: int, coordinate: np.ndarray) -> Floats:
    """The point of each segment that has the coordinate on an axis."""
    length = end[:, axis] - start[:, axis]
    share = (coordinate - start[:, axis]) / np.where(length == 0, 1, length)
    return start + share.clip(0, 1)[:, None] * (end - start)
