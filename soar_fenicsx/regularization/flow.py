"""Any method on a nonlinear misfit ½‖G(p) − y‖²; for SOAR, p̈ + η ṗ + G′(p)*(G(p) − y) = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soar_fenicsx.errors import SolverError
from soar_fenicsx.regularization.methods import Method, depends_on_norm
from soar_fenicsx.regularization.operator import Array, Operator, divide
from soar_fenicsx.regularization.state import LeastSquares, State

# A step of the power method costs as much as one of the flow, and ‖G′‖ drifts slowly.
_RETUNED_EVERY = 5
# From a random start, that many bring it well within the factor that the steps have to spare.
_FIRST_POWER_STEPS = 6
# A step is given up at a thousandth of its length.
HALVINGS = 10


@dataclass(frozen=True, kw_only=True)
class NonlinearMisfit(LeastSquares):
    """Its operator is G′(0), and G(0) = 0. G raises a `SolverError` where it has no value."""

    forward: Callable[[Array], Array]
    derivative: Callable[[Array], Operator]

    def residual(self, source: Array) -> Array:
        return self.forward(source) - self.data

    def gradient(self, source: Array, residual: Array) -> Array:
        return self.derivative(source).adjoint(residual)

    def move(self, source: Array, displacement: Array) -> tuple[Array, Array]:
        """A move is halved until G has a value at its end."""
        for halvings in range(HALVINGS + 1):
            end, made = super().move(source, displacement / 2**halvings)
            try:
                self.derivative(end)
            except SolverError as error:
                failure = error
            else:
                return end, made
        raise SolverError(
            f"The state equation has no solution even a short step ahead. {failure} Set lower or "
            "upper to the range of p in which it has one."
        )


@dataclass(frozen=True)
class Retuned(Method):
    """A method whose open settings follow the current ‖G′(p)‖."""

    method: Method

    def advance(self, state: State) -> State | None:
        method = self.method.tuned(_current_norm(state) if depends_on_norm(self.method) else 1.0)
        try:
            return method.advance(state)
        except SolverError:  # Momentum may look ahead to where there is no state.
            rest = State(state.problem, state.iteration, state.source, 0 * state.velocity)
            return method.advance(rest)


def _current_norm(state: State) -> float:
    problem, memory = state.problem, state.problem.memory
    assert isinstance(problem, NonlinearMisfit)
    if state.iteration < _RETUNED_EVERY or state.iteration % _RETUNED_EVERY == 0:
        operator = problem.derivative(state.source)
        top = memory["sources.top"] if state.iteration else 1 + operator.sources.random(1)
        for _ in range(1 if state.iteration else _FIRST_POWER_STEPS):
            top = operator.adjoint(operator.apply(divide(top, operator.sources.norm(top))))
        memory.update({"sources.top": top, "norm": np.sqrt(operator.sources.norm(top))})
    return float(memory["norm"][0]) or 1.0
