"""What the problems with readings in time have in common."""

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, naming, suggest, warn
from soar_fenicsx.formats.formula import TimeFormula
from soar_fenicsx.parallel import require_agreement, together
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.placement import place
from soar_fenicsx.pde.sampling import numeric
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.time.course import Drive, Knots
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.model import SteppedModel
from soar_fenicsx.pde.time.traces import Recording
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.seam.model import Work, gathered
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Readings
from soar_fenicsx.seam.series import SeriesPlaces

type Unknown = Literal["source", "course", "initial"]
type Course = str | Callable[[Array], ArrayLike]
"""A formula in t, or a function of an array of times; in seconds."""

# The fewest windows that the times are binned into. A known course needs only its rise.
_WINDOWS = {"source": 8, "initial": 8, "course": 48}


class TimedProblem(BodyProblem):
    """Its readings are what the unknown adds, from t = 0 on, to the steady state without sources.

    Attributes:
        times: Those of the readings, in seconds.
        unknown: What is sought.
    """

    times: Array
    unknown: Unknown

    def _take_unknown(
        self, unknown: Unknown, course: Course | None, valid: Sequence[str] = tuple(_WINDOWS)
    ) -> None:
        if unknown not in valid:
            raise InputError(f"unknown cannot be {unknown!r} here. {suggest(str(unknown), valid)}")
        if course is not None and unknown != "source":
            raise InputError(f'A known course needs unknown = "source", not "{unknown}".')
        with naming("course"):
            course = TimeFormula(course) if isinstance(course, str) else course
        if course is not None and not callable(course):
            raise InputError(f"course must be a formula in t or a function, not {course!r:.60}.")
        self.unknown, self._course = unknown, course or np.ones_like

    def _set_up(self, dynamics: Dynamics, noise: NoiseModel) -> None:
        self._dynamics, self._noise = dynamics, noise
        self._placed: dict[bytes, tuple[Any, np.ndarray]] = {}

    def with_data(
        self,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        points: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Self:
        """The problem with other readings, by default at the same points and times."""
        other, points = copy.copy(self), self.points if points is None else points
        other._measure(values, sigma, points, self.times if times is None else times)
        return other

    def _measure(
        self, values: ArrayLike, sigma: ArrayLike | None, points: ArrayLike, times: ArrayLike
    ) -> None:
        surface, points = self.support.surface, self._take_points(points)
        self.times = self._take_times(times)
        table = self._table("the readings", values)
        self._gaps = np.isnan(table)
        if points.tobytes() not in self._placed:
            self._placed[points.tobytes()] = place(surface, points, "if inside")
        location, near = self._placed[points.tobytes()]
        self._present = present = ~self._gaps & near[:, None] & self._usable(self.times)
        used = present.any(axis=1)
        sensors = Sensors(surface, points[used], location.subset(used))
        places = SeriesPlaces(points[used], self.times, present[used], _WINDOWS[self.unknown])
        dynamics = self._dynamics
        self.channels = [channel := Channel(dynamics.stated, sensors, has_flux=False)]
        channel = channel if dynamics.equation is dynamics.stated else channel.quadratic
        knots = Knots(self.times, _WINDOWS["course"]) if self.unknown == "course" else None
        self.recording = Recording(dynamics, channel.sensors, places, self._drive(), knots)
        self.moved, buried = sensors.location.distances, sensors.location.buried
        offset = np.broadcast_to(channel.baseline, len(sensors.points))[places.sensor]
        deviations = None if sigma is None else self._table("sigma", sigma)[present]
        if deviations is not None and not (deviations > 0).all():
            raise InputError("sigma must be a positive number for each reading.")
        inside = buried[places.sensor] if buried is not None and buried.any() else None
        readings = Readings(
            places, table[present] - offset, sigma=deviations, offset=offset, inside=inside
        )
        self.data = DataSet([readings], self._noise)

    def _usable(self, times: Array) -> np.ndarray:
        """The times whose readings the model can predict."""
        return np.ones(len(times), dtype=bool)

    def _drive(self) -> Drive | None:
        if self.unknown == "initial":
            return None
        with together(self.support.comm):
            drive = Drive(self._course, float(self.times[-1]))
        require_agreement(self.support.comm, "course", drive.means(np.linspace(0, self.times[-1])))
        times, values = (np.asarray(getattr(self._course, n, ())) for n in ("times", "values"))
        if values[times < 0].any():
            warn("All starts at t = 0, so the course before that is not used.")
        return drive

    def _take_times(self, given: ArrayLike) -> Array:
        with together(self.support.comm):
            times = numeric("times", given)
        require_agreement(self.support.comm, "times", times)
        if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
            raise InputError("times must be a list of finite numbers that rise.")
        if not (times > 0).any():
            raise InputError("All starts at t = 0, but there is no reading after that.")
        return times

    def _table(self, name: str, given: ArrayLike) -> Array:
        """A row for each point and a column for each time, with NaN in gaps."""
        with together(self.support.comm):
            table = numeric(name, given)
        require_agreement(self.support.comm, name, table)
        shape = len(self._points), len(self.times)
        if table.shape not in ((), shape):
            raise InputError(
                f"{name.capitalize()} must have a row for each point and a column for each time: "
                f"the shape {shape}, not {table.shape}."
            )
        if np.isinf(table).any():
            raise InputError(f"There is an infinite number among {name}.")
        return np.broadcast_to(table, shape)

    @property
    def layout(self) -> Hashable:
        return self.recording

    def model(self, batch: Sequence[Self], work: Work) -> SteppedModel:
        return SteppedModel(self.support, self.recording, [each.data for each in batch], work)

    def respond(self, source: Array) -> Array:
        model = self.model([self], Work())
        added = gathered(model, model.predict(source[:, None]))[:, 0]
        return self._as_given([added + self.data.channels[0].offset])

    def sourceless(self) -> Array:
        return self._as_given([np.asarray(self.data.channels[0].offset)])

    def _as_given(self, columns: list[Array]) -> Array:
        table = np.zeros(self._present.shape)
        table[self._present] = columns[0]
        return table if self._present.all() else np.ma.array(table, mask=~self._present)

    def known_course(self) -> tuple[Array, Array] | None:
        if self.unknown != "source" or not (drive := self.recording.drive):
            return None
        times = np.union1d(0, self.times.clip(0))
        return times, drive.means(np.concatenate([[0], (times[1:] + times[:-1]) / 2, times[-1:]]))

    def facts(self) -> dict[str, Any]:
        facts, times, buried = super().facts(), self.times, self.recording.sensors.location.buried
        facts["data"]["inside"] = 0 if buried is None else int(buried.sum())
        span = {"count": len(times), "first": float(times[0]), "last": float(times[-1])}
        sought = {"unknown": "initial state"} if self.unknown == "initial" else {}
        return facts | sought | {"time": {"unknown": self.unknown, **span}}

    def traits(self) -> list[tuple[Space, Array]]:
        drive, times = self.recording.drive, self.times
        course = drive.means(np.linspace(0, times[-1], 1000)) if drive else np.zeros(1)
        arrays = [times, course, self.recording.places.moment, [_WINDOWS[self.unknown]]]
        blocks = [(Space.euclidean(len(a)), np.array(a, dtype=float)[:, None]) for a in arrays]
        inertia = self.support.whole.l2, self._dynamics.inertia[:, None]
        return [*super().traits(), inertia, *blocks]
