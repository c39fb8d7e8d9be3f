"""The model of a linear equation in time."""

from collections.abc import Sequence
from typing import Any

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.pde.time.scheme import combined, dense
from soar_fenicsx.pde.time.table import Tabulation
from soar_fenicsx.pde.time.traces import Recording, Traces
from soar_fenicsx.regularization.operator import Array, Indices, Operator
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.results.frames import frame_name
from soar_fenicsx.seam.model import Cost, Work
from soar_fenicsx.seam.readings import DataSet


class SteppedModel:
    """A `Model` that is `Stateful` and `Tabulating`."""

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
        hardest = recording.knots.drives[0] if recording.knots else recording.drive
        self.scheme = dynamics.scheme(recording.places.times, hardest, self.budget)
        self.traces = Traces(
            recording, self.scheme, SourceSpace(body.region, norm, recording.smoothing)
        )
        self.sources, self.readings = self.traces.sources, self.traces.data
        # The unknown is all of an initial state, but only its excess over the baseline evolves.
        self._rest = 0.0 if recording.drive else body.region.restrict(dynamics.rest)

    @property
    def body(self) -> Body:
        return self.support.entire

    def predict(self, source: Array) -> Array:
        if not reduce(self.sources.comm, (excess := source - self._rest).any()):
            return self.readings.zeros(source.shape[1])
        return self.traces.apply(excess)

    def derivative(self, source: Array) -> Operator:
        return self.traces

    def tabulated(self, labels: Indices, watch: Watch) -> Array:
        tabulation = Tabulation(self.traces, labels, [self.traces.mixing])
        return tabulation.columns(watch, lambda states: states[:0])

    def state(self, source: Array, column: int | None = None) -> dict[str, Array]:
        dynamics, times = self.recording.dynamics, self.recording.frames
        terms = self.scheme.response(self.traces.load(source - self._rest))
        weights = dense(self.scheme.mixing(times, self.recording.drive)).T
        states = combined(map(dynamics.domain.at_corners, terms), weights)
        return {frame_name(t): dynamics.rest + states[:, :, n] for n, t in enumerate(times)}

    def cost(self) -> Cost:
        now = self.recording.dynamics.equation.cost
        return Cost(now.solves - self._before.solves, now.seconds - self._before.seconds)

    def settings(self) -> dict[str, Any]:
        return {"coupling": None, "linear_solver": None, **self.scheme.settings()}
