"""The model of a linear equation in time."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.scheme import Scheme, dense
from soar_fenicsx.regularization.operator import Array, Operator, Space
from soar_fenicsx.results.frames import MOST_FRAMES, frame_name
from soar_fenicsx.seam.model import Cost, Work
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.series import SeriesPlaces

# The state is kept at few times, so that memory does not grow with the steps: as many as make
# this many cells, or about 60 MB of files, but no fewer than show a motion.
_CELLS_IN_ALL, _FEWEST_FRAMES = 1_500_000, 10


@dataclass(frozen=True, eq=False)
class Recording:
    """An equation in time and its sensors: all that does not depend on the measured values.

    Attributes:
        drive: The course of the source; None if the unknown is the initial state.
    """

    dynamics: Dynamics
    sensors: Sensors
    places: SeriesPlaces
    drive: Drive | None

    @cached_property
    def rows(self) -> np.ndarray:
        """This rank's readings."""
        return np.flatnonzero(np.isin(self.places.sensor, self.sensors.rows))

    @cached_property
    def frames(self) -> Array:
        """The times at which the state is reported: evenly among those of the readings."""
        times = self.places.times[self.places.times >= 0]
        body = self.sensors.surface.body
        count = _CELLS_IN_ALL // body.comm.allreduce(body.owned_cells)
        count = min(max(count, _FEWEST_FRAMES), MOST_FRAMES)
        return times[np.unique(np.linspace(0, len(times) - 1, count).round().astype(int))]


class Traces(Operator):
    """From a source or an initial state to the readings that it adds."""

    def __init__(self, recording: Recording, scheme: Scheme, space: SourceSpace) -> None:
        dynamics, sensors, places = recording.dynamics, recording.sensors, recording.places
        self.scheme, self.mixing = scheme, scheme.mixing(places.times, recording.drive)
        self._space, self._sample = space, sensors.sample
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
        return self._factors * self._space.load(sources)

    def apply(self, sources: Array) -> Array:
        terms = np.array([self._sample(term) for term in self.scheme.response(self.load(sources))])
        traces = _mixed(self.mixing, terms)
        return traces[self._entries]

    def adjoint(self, data: Array) -> Array:
        traces = np.zeros((*self._shape, data.shape[1]))
        traces[self._entries] = data
        loads = map(self._sample.transposed_times, _mixed(self.mixing.T, traces)[::-1])
        return self._space.gradient(self._factors * _last(self.scheme.sweep(loads, True)))


def _mixed(matrix: Any, block: Array) -> Array:
    """The product along the first axis, also of a rank without sensors."""
    shape = (matrix.shape[0], *block.shape[1:])
    return (
        (matrix @ block.reshape(len(block), -1)).reshape(shape) if block.size else np.zeros(shape)
    )


def _last(terms: Iterator[Array]) -> Array:
    return deque(terms, maxlen=1)[0]


class SteppedModel:
    """A `Model` that is `Stateful`."""

    def __init__(
        self, body: Body, recording: Recording, data: Sequence[DataSet], work: Work
    ) -> None:
        if work.formulation != "boundary":
            raise InputError(f'In time the formulation is "boundary", not "{work.formulation}".')
        self.support, self.recording, self.data, self.rows = body, recording, data, recording.rows
        dynamics, cost = recording.dynamics, recording.dynamics.equation.cost
        self._before = Cost(cost.solves, cost.seconds)
        norm = "lumped" if dynamics.lumped and work.norm == "L2" else work.norm
        self.budget = Budget(work.linear_solver, work.solves, work.block, work.petsc_options)
        self.scheme = dynamics.scheme(recording.places.times, recording.drive, self.budget)
        self.traces = Traces(recording, self.scheme, SourceSpace(body.region, norm))
        self.sources, self.readings = self.traces.sources, self.traces.data
        self._baseline = dynamics.equation.baseline[:, None]
        # The unknown is all of an initial state, but only its excess over the baseline evolves.
        self._rest = 0.0 if recording.drive else body.region.restrict(self._baseline)

    @property
    def body(self) -> Body:
        return self.support.entire

    def predict(self, source: Array) -> Array:
        if not reduce(self.sources.comm, (excess := source - self._rest).any()):
            return self.readings.zeros(source.shape[1])
        return self.traces.apply(excess)

    def derivative(self, source: Array) -> Operator:
        return self.traces

    def state(self, source: Array, column: int | None = None) -> dict[str, Array]:
        times, loads = self.recording.frames, self.traces.load(source - self._rest)
        weights = dense(self.scheme.mixing(times, self.recording.drive))[:, :, None]
        states = [self._baseline + self.scheme.states(load[:, None], weights) for load in loads.T]
        return dict(zip(map(frame_name, times), np.transpose(states), strict=True))

    def cost(self) -> Cost:
        now = self.recording.dynamics.equation.cost
        return Cost(now.solves - self._before.solves, now.seconds - self._before.seconds)

    def settings(self) -> dict[str, Any]:
        return {"coupling": None, "linear_solver": None, **self.scheme.settings()}
