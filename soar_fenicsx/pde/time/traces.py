"""From a source or an initial state to the readings of its sensors in time."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.pde.time.course import Drive, Knots
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.scheme import Scheme, mixed
from soar_fenicsx.regularization.operator import Array, Operator, Space
from soar_fenicsx.results.frames import MOST_FRAMES
from soar_fenicsx.seam.series import SeriesPlaces

# The state is kept at few times, so that memory does not grow with the steps: as many as make
# this many cells, or about 60 MB of files, but no fewer than show a motion.
_CELLS_IN_ALL, _FEWEST_FRAMES = 1_500_000, 10


@dataclass(frozen=True, eq=False)
class Recording:
    """An equation in time and its sensors: all that does not depend on the measured values.

    Attributes:
        drive: The course of the source; None if the unknown is the initial state.
        knots: If the course is unknown. The drive is then a constant.
        smoothing: The length in the H1 norm of a source, if not the body's radius.
    """

    dynamics: Dynamics
    sensors: Sensors
    places: SeriesPlaces
    drive: Drive | None
    knots: Knots | None = None
    smoothing: float | None = None

    @cached_property
    def rows(self) -> np.ndarray:
        """This rank's readings."""
        return np.flatnonzero(np.isin(self.places.sensor, self.sensors.rows))

    @cached_property
    def frames(self) -> Array:
        """The times at which the state is reported: evenly among those of the readings."""
        times = self.places.times[(self.places.times >= 0) & self.places.present.any(axis=0)]
        body = self.sensors.surface.body
        count = _CELLS_IN_ALL // body.comm.allreduce(body.owned_cells)
        count = min(max(count, _FEWEST_FRAMES), MOST_FRAMES)
        return times[np.unique(np.linspace(0, len(times) - 1, count).round().astype(int))]


class Traces(Operator):
    """From a source or an initial state to the readings that it adds."""

    def __init__(self, recording: Recording, scheme: Scheme, space: SourceSpace) -> None:
        dynamics, sensors, places = recording.dynamics, recording.sensors, recording.places
        self.recording, self.scheme = recording, scheme
        self.mixing = scheme.mixing(places.times, recording.drive)
        self._space, self._domain = space, dynamics.domain
        # A step touches only the few nodes that the sensors read.
        weights = sensors.sample.transposed_times(1 + abs(sensors.space.random(1)))
        self._read = np.flatnonzero(weights)
        self._sample = sensors.sample @ self._domain.selection(self._read[:, None]).transposed()
        self._factors = np.reshape(
            dynamics.strength if recording.drive else dynamics.inertia, (-1, 1)
        )
        self._shape = len(places.times), len(sensors.rows)
        sensor, moment = np.nonzero(places.present[sensors.rows])
        self._entries = moment, sensor
        self.sources, self.data = space.space, Space(recording.rows, comm=sensors.space.comm)

    @property
    def accuracy(self) -> float:
        return self.scheme.accuracy

    def load(self, sources: Array) -> Array:
        return self._domain.lift(self._factors * self._space.load(sources))

    def gradient(self, states: Array) -> Array:
        """The adjoint of `load`."""
        return self._space.gradient(self._factors * self._domain.lower(states))

    def apply(self, sources: Array) -> Array:
        response = self.scheme.response(self.load(sources))
        terms = np.array([self._sample(term[self._read]) for term in response])
        return mixed(self.mixing, terms)[self._entries]

    def adjoint(self, data: Array) -> Array:
        traces = np.zeros((*self._shape, data.shape[1]))
        traces[self._entries] = data
        loads = map(self._sample.transposed_times, mixed(self.mixing.T, traces)[::-1])
        [last] = deque(self.scheme.sweep(loads, transpose=True, nodes=self._read), maxlen=1)
        return self.gradient(last)
