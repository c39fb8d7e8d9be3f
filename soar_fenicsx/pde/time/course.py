"""The known course of a source, by its integral, so that no step can miss a short pulse."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError
from soar_fenicsx.pde.sampling import checked
from soar_fenicsx.regularization.operator import Array

# A course is sampled at so many even times, and at so many more that crowd towards a flash at 0.
_EVEN, _EARLY, _EARLIEST = 2**17, 2**15, 1e-12


class Drive:
    """A course c(t) from t = 0 to an end. It is zero before, and keeps its last value after.

    Args:
        course: A function of an array of times. Where it has `times`, it may jump or bend at them.
    """

    def __init__(self, course: Callable[[Array], ArrayLike], end: float) -> None:
        corners = np.clip(getattr(course, "times", ()), 0, end)
        early = end * np.geomspace(_EARLIEST, 1, _EARLY)
        self._grid = np.unique(np.concatenate([np.linspace(0, end, _EVEN + 1), early, corners]))
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        values = checked("course", course(middles), len(middles), "times")
        if not values.any():
            raise InputError(
                f"The course is zero from t = 0 to the last reading, at {end:g} s. Its times are "
                "in seconds."
            )
        self._grid, values = np.append(self._grid, 3 * end), np.append(values, values[-1])
        self._integral = np.append(0, np.cumsum(values * np.diff(self._grid)))

    def means(self, edges: Array) -> Array:
        """Between each of some ascending times and the next."""
        return np.diff(np.interp(edges, self._grid, self._integral)) / np.diff(edges)
