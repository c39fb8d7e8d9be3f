"""The responses of a parabolic equation to compact sources, as its coefficients move.

The table gives any shape's bins at the stated coefficients. The shapes attended to are run in full
near the fitted ones, with their derivatives. Any other shape is expanded in those, and takes over
their corrections.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from soar_fenicsx.pde.midpoints import Midpoints
from soar_fenicsx.pde.quadratic import QuadraticDomain
from soar_fenicsx.pde.time.model import SteppedModel
from soar_fenicsx.pde.time.scheme import Mixing, dense, mixed
from soar_fenicsx.pde.time.table import TableInTime, Tabulation
from soar_fenicsx.pde.time.tangents import Tangents
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.results.frames import frame_name
from soar_fenicsx.seam.compact import Course, Loads, Table

# Keeps the expansion of a shape in nearly dependent ones bounded.
_RIDGE = 1e-4
# The equation is factorized anew once its derivatives miss by this many standard deviations.
_TOLERANCE = 0.1


class DiffusingModel(SteppedModel):
    """The model of a source, which is also `Refinable`."""

    @cached_property
    def midpoints(self) -> Midpoints | None:
        domain = self.recording.dynamics.domain
        return Midpoints(self.support, domain) if isinstance(domain, QuadraticDomain) else None

    def mixings(self, times: Array) -> list[Mixing]:
        """One for each amplitude of a source."""
        knots, drive = self.recording.knots, self.recording.drive
        return [self.scheme.mixing(times, each) for each in (knots.drives if knots else [drive])]

    def tabulated(self, labels: Indices, watch: Watch) -> Array:
        self._mixings = self.mixings(self.recording.places.times)
        self._tabulation = Tabulation(self.traces, labels, self._mixings)
        midpoints, region = self.midpoints, self.support.region
        pick = (lambda states: states[midpoints.rows]) if midpoints else region.restrict
        return self._tabulation.columns(watch, pick)

    def responses(self, table: Table) -> "InTime":
        """For the table of the labels last `tabulated`."""
        kind = OnMidpoints if self.midpoints else InTime
        return kind(self, self._tabulation, self._mixings, table)


class InTime:
    """The `Responses` of that model.

    Attributes:
        terms: With the axes (sensor, term, column), for the columns of `Tangents.terms`.
        errors: The bins of the attended shapes, less the table's.
        slopes: The derivatives of the bins of those that are `sources`, by each logarithm.
        gauge: Takes the common scale out of the logarithms, if the dynamics ask for that.
        rest: As that of the `tangents`, at each reading.
    """

    def __init__(
        self, model: DiffusingModel, tabulation: Tabulation, mixings: Sequence[Mixing], table: Table
    ) -> None:
        self.model, self.mixings, self._windows = model, mixings, tabulation.windows
        self.extend = (model.midpoints or model.support.region).extend
        self.table = TableInTime(
            table.labels,
            tabulation.kept,
            (model.midpoints or model.support).volumes,
            table.weights,
            table.comm,
            tabulation.windows.patch,
            tabulation.weights,
        )
        self._coefficients = model.recording.dynamics.coefficients()
        self.spreads = {each.name: each.spread for each in self._coefficients}
        knots = model.recording.knots
        self.course = Course(knots.roughness, knots.weights, knots.times) if knots else None
        self.gauge = np.eye(len(self.spreads))
        if model.recording.dynamics.gauged:
            precisions = np.array(list(self.spreads.values())) ** -2
            self.gauge -= precisions / precisions.sum()
        self._linearize(np.zeros(len(self.spreads)))
        self._sizes = abs(self.rest_bins[:, 1:])

    def _linearize(self, logs: Array) -> None:
        model, recording = self.model, self.model.recording
        vars(self).pop("tangents", None)  # First, as factorizations are large.
        self.tangents = Tangents(
            recording.dynamics.equation, model.scheme, self._coefficients, logs, model.budget
        )
        sensors = recording.sensors
        self.rest = sensors.gather(sensors.sample(self.tangents.rest))[recording.places.sensor]
        self.rest_bins = self.table.means(self.rest)

    def attend(self, logs: Array, loads: Loads, amplitudes: Array, deviations: Array) -> None:
        logs = self.gauge @ logs
        # The second derivative by a logarithm is about as large as the first.
        missed = self._sizes @ (logs - self.tangents.logs) ** 2 / 2 / deviations
        if np.mean(missed**2) > _TOLERANCE**2:
            self._linearize(logs)
        self.sources, count = np.flatnonzero(amplitudes.any(axis=1)), len(amplitudes)
        self.terms, stated = self._sampled(loads), self.table.by_step(loads)
        bins = self._windows.bins(self.terms, self.mixings)
        self.errors, shape = bins[:, :count] - stated, (len(logs), *amplitudes[self.sources].shape)
        self.slopes = bins[:, count:].reshape(len(bins), *shape)
        by_log = np.tensordot(self.slopes, amplitudes[self.sources]) + self.rest_bins[:, 1:]
        self._sizes = abs(by_log)
        weighted = stated.sum(axis=2) / deviations[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        unit = divide(weighted, lengths)
        inverse = np.linalg.solve(unit.T @ unit + _RIDGE**2 * np.eye(count), unit.T)
        self.expansion = divide(inverse, lengths[:, None]) / deviations

    def _sampled(self, loads: Loads) -> Array:
        sensors = self.model.recording.sensors
        if not loads.shape[1]:
            return np.zeros((len(sensors.points), self.model.scheme.terms, 0))
        terms = self.tangents.terms(self.extend(loads.toarray()), self.sources)
        return sensors.gather(np.stack([sensors.sample(term) for term in terms], axis=1))

    def at(self, logs: Array) -> "_Moved":
        return _Moved(self, self.gauge @ logs - self.tangents.logs)


class OnMidpoints(InTime):
    """They are `Finer`."""

    @property
    def nodes(self) -> Midpoints | None:
        return self.model.midpoints


class _Moved:
    """The `Response` of `InTime`, linear in the change of the logarithms."""

    def __init__(self, responses: InTime, change: Array) -> None:
        self._responses, self._change = responses, change
        self.background = responses.rest_bins @ np.append(1, change)
        self._errors = responses.errors.copy()
        self._errors[:, responses.sources] += np.einsum("bjsq,j->bsq", responses.slopes, change)

    def _expanded(self, loads: Loads) -> tuple[Array, Array]:
        """The table's bins of these shapes, and the share of each attended shape in them."""
        stated = self._responses.table.by_step(loads)
        return stated, self._responses.expansion @ stated.sum(axis=2)

    def respond(self, loads: Loads) -> Array:
        stated, shares = self._expanded(loads)
        return stated + shares.T @ self._errors

    def derivative(self, loads: Loads, amplitudes: Array) -> Array:
        responses = self._responses
        courses = self._expanded(loads)[1][responses.sources] @ amplitudes
        by_log = np.tensordot(responses.slopes, courses) + responses.rest_bins[:, 1:]
        return by_log @ responses.gauge

    def _with_derivatives(self, courses: Array, sources: np.ndarray) -> Array:
        """The course of each column of `Tangents.terms`."""
        return np.vstack([courses, *(change * courses[sources] for change in self._change)])

    def readings(self, loads: Loads, amplitudes: Array) -> Array:
        """Those of the expansion, shifted in each bin to its mean."""
        responses, table = self._responses, self._responses.table
        courses = self._with_derivatives(self._expanded(loads)[1] @ amplitudes, responses.sources)
        pairs = zip(responses.mixings, courses.T, strict=True)
        traces = np.sum([mixed(m, (responses.terms @ course).T) for m, course in pairs], axis=0)
        readings = traces.T[responses.model.recording.places.present]
        readings += responses.rest @ np.append(1, self._change)
        bins = self.background + np.tensordot(self.respond(loads), amplitudes)
        return readings + (bins - table.means(readings))[table.labels]

    def state(self, loads: Loads, amplitudes: Array) -> dict[str, Array]:
        responses, every = self._responses, np.arange(len(amplitudes))
        dynamics, times = responses.model.recording.dynamics, responses.model.recording.frames
        mixings = np.stack([dense(mixing).T for mixing in responses.model.mixings(times)], axis=1)
        weights = self._with_derivatives(amplitudes, every) @ mixings
        rest = responses.tangents.rest @ np.append(1, self._change)[:, None]
        states = dynamics.rest + dynamics.domain.at_corners(rest) + 0 * times
        terms = responses.tangents.terms(responses.extend(loads.toarray()), every)
        for term, shares in zip(terms, weights, strict=True):
            states += dynamics.domain.at_corners(term) @ shares
        return dict(zip(map(frame_name, times), states.T, strict=True))
