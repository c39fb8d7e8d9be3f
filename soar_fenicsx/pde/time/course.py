"""The course of a source: a known one, and the knots of an unknown one."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError
from soar_fenicsx.pde.sampling import checked
from soar_fenicsx.regularization.operator import Array

# A course is sampled at so many even times, and at so many more that crowd towards a flash at 0.
_EVEN, _EARLY, _EARLIEST = 2**17, 2**15, 1e-12
# It counts as constant on intervals: so many for each rise or fall, within these limits; and again
# on some that crowd towards 0.
_PER_SWING, _FEWEST, _MOST, _CROWDED = 64, 1024, 2**14, 128


class Drive:
    """A course c(t) from t = 0 to an end. It is zero before, and keeps its last value after.

    It is held by its integral, so that no step can miss a short pulse.

    Args:
        course: A function of an array of times. Where it has `times`, it may jump or bend at them.
    """

    def __init__(self, course: Callable[[Array], ArrayLike], end: float) -> None:
        corners: Array = np.clip(getattr(course, "times", ()), 0, end)
        early = end * np.geomspace(_EARLIEST, 1, _EARLY)
        self._grid = np.unique(np.concatenate([np.linspace(0, end, _EVEN + 1), early, corners]))
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        values = checked("course", course(middles), len(middles), "times")
        if not values.any():
            raise InputError(
                f"The course is zero from t = 0 to the last reading, at {end:g} s. Its times are "
                "in seconds."
            )
        swings = abs(np.diff(values)).sum() / abs(values).max()
        even = np.linspace(0, 1, 1 + int(np.clip(_PER_SWING * swings, _FEWEST, _MOST)))
        self.edges = end * np.union1d(even, np.geomspace(1e-6, 1, _CROWDED)).round(12)
        self._grid, values = np.append(self._grid, 3 * end), np.append(values, values[-1])
        self._integral = np.append(0, np.cumsum(values * np.diff(self._grid)))

    def means(self, edges: Array) -> Array:
        """Between each of some ascending times and the next."""
        return np.diff(np.interp(edges, self._grid, self._integral)) / np.diff(edges)


class Knots:
    """An unknown course, which is linear between t = 0 and at most so many of the readings' times.

    Attributes:
        weights: Their product with its values at the knots is its mean.
        roughness: That of these with them is the derivative of the order 3/2. The first would leave
            a smooth course noisy, and the second would round off a switching.
    """

    def __init__(self, times: Array, count: int) -> None:
        times = np.union1d(0, times.clip(0))
        self.times = times[np.unique(np.linspace(0, len(times) - 1, count + 1).round().astype(int))]
        lengths = np.diff(self.times) / times[-1]
        self.weights = np.convolve(lengths, [0.5, 0.5])
        slopes = np.diff(np.eye(len(self.times)), axis=0) / np.sqrt(lengths)[:, None]
        _, frequencies, modes = np.linalg.svd(slopes / np.sqrt(self.weights), full_matrices=False)
        self.roughness = frequencies[:, None] ** 1.5 * modes * np.sqrt(self.weights)

    @cached_property
    def drives(self) -> list[Drive]:
        """Each is 1 at one knot, and 0 at the others."""
        hats = (partial(np.interp, xp=self.times, fp=row) for row in np.eye(len(self.times)))
        return [Drive(hat, self.times[-1]) for hat in hats]
