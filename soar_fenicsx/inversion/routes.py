"""The ways to run a method: in a Krylov space, or by the plain loop."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from soar_fenicsx.errors import SolverError
from soar_fenicsx.inversion.basins import Graph
from soar_fenicsx.inversion.constant import noise_constant
from soar_fenicsx.inversion.operators import Operators
from soar_fenicsx.inversion.sensitivity import Sensitivity
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.automatic import Choice
from soar_fenicsx.regularization.driver import DIVERGED, Run, iterate
from soar_fenicsx.regularization.fast import UntilStopped, iterate_projected
from soar_fenicsx.regularization.krylov import operator_norm
from soar_fenicsx.regularization.lowrank import Dense
from soar_fenicsx.regularization.methods import SOAR, Method
from soar_fenicsx.regularization.operator import Indices, Stacked, stack
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import Discrepancy, Never, Plateau, StoppingRule


@dataclass(frozen=True)
class Outcome:
    """What a route gives. The sources of `run` are corrections to the initial guess.

    Attributes:
        norm: ‖K‖, where it was needed.
        choices: The automatic rule's, if it chose.
        labels: The distinct source that each node belongs to, if focusing has settled that.
        earlier: The run on the whole region, before focusing.
    """

    run: Run
    norm: float | None
    choices: list[Choice] = field(default_factory=list)
    labels: Indices | None = None
    earlier: Run | None = None


class Routes:
    """Solves for data sets that share their operator."""

    def __init__(self, operators: Operators, graph: Graph, watch: Watch) -> None:
        self.operators, self.graph, self.watch = operators, graph, watch
        plan, problem = operators.plan, operators.first
        self.plan, self.problem = plan, problem
        self.sensitivity = Sensitivity(operators, watch) if plan.lumped else None
        if not self.sensitivity:
            self.space = SourceSpace(problem.region, plan.source_space)
        elif plan.depth_weighting:
            self.space = SourceSpace(problem.region, weights=self.sensitivity.depth_weights)
        else:
            self.space = operators.unweighted
        self.watch.stage("Setting up the solver")
        self.parts = operators.formulations(self.space)
        self.initial = None
        if plan.initial is not None or not plan.lower <= 0 <= plan.upper:
            given = problem.on_region("initial", 0.0 if plan.initial is None else plan.initial)
            self.initial = given.clip(plan.lower, plan.upper)[:, None]
        self.velocity = None
        if plan.velocity is not None:
            self.velocity = problem.on_region("velocity", plan.velocity)[:, None]
        self.stop = plan.stop
        if isinstance(plan.stop, Discrepancy) and plan.stop.c0 is None:
            self.stop = replace(plan.stop, c0=noise_constant(operators, self.parts))

    def solve(self) -> Outcome:
        plan, method = self.plan, self.plan.method
        if method.krylov and plan.fast:
            return self._projected(method, self.stop)
        if method.krylov and self.stop is None:
            return self._replayed(self._projected(method, None))
        stop = self.stop or Plateau(0.02, self._good_enough(self._linear))
        return self._plain(self._linear, stop)

    def _shifted(self, problem: LeastSquares) -> LeastSquares:
        """The problem for the correction to the initial guess."""
        if self.initial is None:
            return problem
        return replace(problem, data=problem.data - problem.operator.apply(self.initial))

    @cached_property
    def _linear(self) -> LeastSquares:
        data = stack(self.operators.right_sides(self.parts))
        return self._shifted(LeastSquares(Stacked(self.parts), data, self.velocity))

    def _projected(self, method: Method, stop: StoppingRule | None) -> Outcome:
        automatic = None if stop else self.operators.automatic_rule(self.parts, self.initial)
        strategy = automatic or UntilStopped(stop or Never())
        watch, limit = self.watch.stage("Growing the Krylov space"), self.plan.max_iterations
        run, norm = iterate_projected(self._linear, method, strategy, limit, watch)
        return Outcome(_finite(run, norm), norm, automatic.choices if automatic else [])

    def _replayed(self, chosen: Outcome) -> Outcome:
        """The plain loop, up to the iterate that the automatic rule chose on the fast path."""
        run, watch = chosen.run, self.watch.stage("Iterating")
        plain = iterate(self._linear, run.method, Never(), int(run.iterations[0]), watch=watch)
        return replace(chosen, run=replace(plain, reasons=run.reasons))

    def _plain(
        self, problem: LeastSquares, stop: StoppingRule, title: str = "Iterating"
    ) -> Outcome:
        method, operator = self.plan.method, problem.operator
        whole = (
            Dense(operator.columns, operator.sources) if isinstance(operator, Dense) else operator
        )
        # A method whose settings are all given does not depend on ‖K‖, which costs solves.
        norm = None if method.tuned(1.0) == method.tuned(2.0) else operator_norm(whole)
        tuned, watch = method.tuned(norm or 1.0), self.watch.stage(title)
        run = iterate(problem, tuned, stop, self.plan.max_iterations, watch=watch)
        if DIVERGED in run.reasons:
            _finite(run, norm or operator_norm(whole))
        return Outcome(run, norm)

    def _good_enough(self, problem: LeastSquares) -> float:
        """Nearly the residual norm at which SOAR, without bounds, would stop automatically."""
        operator, sources = problem.operator, self._projected(SOAR(), None).run.sources
        return 1.03 * float(operator.data.norm(operator.apply(sources) - problem.data)[0])


def _finite(run: Run, norm: float) -> Run:
    if DIVERGED not in run.reasons:
        return run
    step = getattr(run.method, "step", None)
    advice = "Check the method's step."
    if step is not None:
        stable = 2 / norm if run.method.has_velocity else 1 / norm**2
        advice = f"Lower step from {step:g} to below {stable:.3g}, or leave it out."
        if step < stable:
            advice = "Lower damping or step: step × damping must stay below 4. Or leave both out."
    raise SolverError(f"The iteration diverged by step {run.iterations.max()}. {advice}")
