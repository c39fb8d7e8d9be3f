"""The places of readings in time: each is one sensor's at one time."""

from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import scipy

from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.binning import adaptive_bins
from soar_fenicsx.seam.readings import Places


@runtime_checkable
class Driven(Protocol):
    """A problem whose source may follow a course that is given."""

    def known_course(self) -> tuple[Array, Array] | None:
        """Some times, and the course's mean around each."""


@runtime_checkable
class Tabulating(Protocol):
    """A model that can tabulate its bins with far less than an adjoint solve for each."""

    def tabulated(self, labels: Indices, watch: Watch) -> Array:
        """The transposed matrix from a source to the mean of each bin."""


class SeriesPlaces(Places):
    """Sensor after sensor, each with its times in order.

    Args:
        present: Whether each sensor has a reading at each time.
        windows: Into how many spans the times are binned, at least.

    Attributes:
        sensor: That of each reading, and `moment` the number of its time.
    """

    def __init__(self, sensors: Array, times: Array, present: np.ndarray, windows: int) -> None:
        self.sensors, self.times, self.present, self.windows = sensors, times, present, windows
        self.sensor, self.moment = np.nonzero(present)
        super().__init__(sensors[self.sensor])

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        """In space and time, where the next time is a little farther than the next sensor."""
        gaps = scipy.spatial.KDTree(self.sensors).query(self.sensors, k=[2])[0]
        stride = 1.1 * np.median(gaps) or 1.0
        return scipy.spatial.KDTree(np.column_stack([self.points, stride * self.moment]))

    @cached_property
    def nearest_other(self) -> np.ndarray:
        """The same sensor's next reading, or the one before its last."""
        numbers = np.arange(len(self.sensor))
        return np.where(np.diff(self.sensor, append=-1) == 0, numbers + 1, numbers - 1)

    def smoothed(self, values: Array) -> Array:
        beside = self.nearest_other
        return (abs(values) + abs(values)[beside] + abs(values)[beside[beside]]) / 3

    def bins(self, values: Array, count: int) -> Indices:
        """The same patches of sensors in each window of time."""
        sensors, times = self.present.shape
        windows = min(max(self.windows, count // sensors), times, max(count // 8, 1))
        levels = np.bincount(self.sensor, values) / np.bincount(self.sensor)
        patches = adaptive_bins(self.sensors, levels, count // windows)
        labels = patches[self.sensor] * windows + self.moment * windows // times
        return np.unique(labels, return_inverse=True)[1]

    def columns(self) -> dict[str, np.ndarray]:
        return super().columns() | {"t": self.times[self.moment]}
