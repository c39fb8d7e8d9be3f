"""The iterative methods. Each is frozen settings and one short step."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from soar_fenicsx.errors import InputError, require_positive
from soar_fenicsx.regularization.operator import Array, divide
from soar_fenicsx.regularization.state import State


class Method(ABC):
    """An iteration for ½‖K p − y‖². Subclass it and write `advance`.

    Attributes:
        krylov: Whether a step only forms linear combinations and inner products of its vectors.
            Such a method runs on the fast path.
    """

    krylov: ClassVar[bool] = False
    takes_bounds: ClassVar[bool] = True
    has_velocity: ClassVar[bool] = False

    def tuned(self, norm: float) -> Self:
        """A copy with every open setting chosen for an operator of this norm."""
        return self

    @abstractmethod
    def advance(self, state: State) -> State | None:
        """The next iterate, from `state.moved`; None if there is none."""


@dataclass(frozen=True, kw_only=True)
class SOAR(Method):
    """The damped Störmer–Verlet scheme for p̈ + η(t) ṗ + ∇V(p) = 0 (the paper's Algorithm 1).

    Attributes:
        step: Δt; 1/‖K‖ by default.
        damping: A constant η, or "r/t" with a number r.
        start_time: t0; by default late enough that Δt η(t0) = 5/3.
    """

    step: float | None = None
    damping: float | str = "5/t"
    start_time: float | None = None

    krylov = True
    has_velocity = True

    def __post_init__(self) -> None:
        require_positive(step=self.step)
        constant, rate = self._damping
        if not (0 <= constant < math.inf and 0 <= rate < math.inf):
            raise InputError(f"damping must not be negative or infinite, but is {self.damping}.")
        require_positive(start_time=self.start_time, or_zero=rate == 0)

    @cached_property
    def _damping(self) -> tuple[float, float]:
        """a and r in η(t) = a + r/t."""
        number, decays = re.subn(r"/\s*t\s*$", "", str(self.damping))
        try:
            return (0.0, float(number)) if decays else (float(number), 0.0)
        except ValueError:
            raise InputError(
                f'damping must be a number or like "5/t", but is {self.damping!r}.'
            ) from None

    def tuned(self, norm: float) -> Self:
        constant, rate = self._damping
        step = self.step or 1 / max(norm, constant)
        return replace(self, step=step, start_time=self.start_time or max(0.6 * rate, 1) * step)

    def advance(self, state: State) -> State:
        step, (constant, rate) = self.step, self._damping
        assert step and self.start_time
        time, kick = self.start_time + state.iteration * step, step / 2
        half = (1 - kick * (constant + rate / time)) * state.velocity - kick * state.gradient
        new = state.moved(step * half)
        # A bound may have cut the move short, so the half-step velocity is read back from it.
        kept = (1 - kick * (constant + rate / (time + step))) / step
        new.velocity = kept * new.velocity - kick * new.gradient
        return new


@dataclass(frozen=True, kw_only=True)
class _GradientMethod(Method):
    step: float | None = None

    krylov = True

    def __post_init__(self) -> None:
        require_positive(step=self.step)

    def tuned(self, norm: float) -> Self:
        return replace(self, step=self.step or 0.99 / norm**2)


@dataclass(frozen=True, kw_only=True)
class Landweber(_GradientMethod):
    """Gradient descent. The default `step` is just under 1/‖K‖²."""

    def advance(self, state: State) -> State:
        assert self.step
        return state.moved(-self.step * state.gradient)


@dataclass(frozen=True, kw_only=True)
class Nesterov(_GradientMethod):
    """Nesterov's accelerated gradient method.

    Attributes:
        step: ω; just under 1/‖K‖² by default.
        alpha: The momentum is (k − 1)/(k + alpha − 1).
        look_ahead: Take the gradient at the extrapolated point, as is standard. The paper prints
            it at the current one.
    """

    alpha: float = 3.0
    look_ahead: bool = True

    def __post_init__(self) -> None:
        require_positive(step=self.step, alpha=self.alpha)

    def advance(self, state: State) -> State:
        assert self.step
        k = state.iteration + 1
        momentum = (k - 1) / (k + self.alpha - 1) * state.velocity
        ahead = State(state.problem, k, state.source + momentum, momentum)
        return state.moved(momentum - self.step * (ahead if self.look_ahead else state).gradient)


@dataclass(frozen=True, kw_only=True)
class NuMethod(_GradientMethod):
    """Brakhage's ν-method.

    Attributes:
        step: A factor on the weights ω_k, which presume ‖K‖ ≤ 1; just under 1/‖K‖² by default.
        nu: The qualification. The paper takes 1/2, the Chebyshev method.
    """

    nu: float = 1.0

    def __post_init__(self) -> None:
        require_positive(step=self.step, nu=self.nu)

    def advance(self, state: State) -> State:
        assert self.step
        k, nu = state.iteration + 1, self.nu
        common = (2 * k + 2 * nu - 1) / ((k + 2 * nu - 1) * (2 * k + 4 * nu - 1))
        momentum = common * (k - 1) * (2 * k - 3) / (2 * k + 2 * nu - 3) if k > 1 else 0.0
        weight = 4 * common * (k + nu - 1)
        return state.moved(momentum * state.velocity - self.step * weight * state.gradient)


@dataclass(frozen=True, kw_only=True)
class DRM(Method):
    """The dynamical regularization method, p̈ + η ṗ + ∇V(p) + ε(t) p = 0.

    Attributes:
        step: Δt; 1/‖K‖ by default.
        damping: η; ‖K‖ by default.
        regularization: ε(t) is this over s ln s, with s = t/t0; ‖K‖²/100 by default.
        start_time: t0; Δt by default.
    """

    step: float | None = None
    damping: float | None = None
    regularization: float | None = None
    start_time: float | None = None

    krylov = True
    has_velocity = True

    def __post_init__(self) -> None:
        require_positive(**vars(self))

    def tuned(self, norm: float) -> Self:
        step = self.step or 1 / norm
        return replace(
            self,
            step=step,
            damping=self.damping or norm,
            regularization=self.regularization or norm**2 / 100,
            start_time=self.start_time or step,
        )

    def advance(self, state: State) -> State:
        assert self.step and self.damping and self.regularization and self.start_time
        # ε is infinite at t0, so it is taken at the end of the step.
        time = 1 + (state.iteration + 1) * self.step / self.start_time
        force = state.gradient + self.regularization / (time * math.log(time)) * state.source
        velocity = (state.velocity - self.step * force) / (1 + self.damping * self.step)
        new = state.moved(self.step * velocity)
        new.velocity = new.velocity / self.step
        return new


@dataclass(frozen=True)
class CGLS(Method):
    """Conjugate gradients on the normal equations."""

    krylov = True
    takes_bounds = False

    def advance(self, state: State) -> State:
        operator, gradient = state.problem.operator, state.gradient
        inner, direction = operator.sources.inner, -gradient
        if state.iteration:
            # The usual β times the last direction, in terms of the last displacement.
            last = state.change if isinstance(state, _Stepped) else operator.apply(state.velocity)
            ratio = divide(inner(gradient, gradient), operator.data.inner(last, last))
            direction = direction + ratio * state.velocity
        image = operator.apply(direction)
        length = divide(-inner(gradient, direction), operator.data.inner(image, image))
        return _Stepped(state, length * direction, length * image)


class _Stepped(State):
    """An iterate that knows the change of its residual. One from a checkpoint does not."""

    __slots__ = ("change",)

    def __init__(self, last: State, step: Array, change: Array) -> None:
        residual = last.residual + change
        super().__init__(last.problem, last.iteration + 1, last.source + step, step, residual)
        self.change = change


@dataclass(frozen=True, kw_only=True)
class Tikhonov(Method):
    """The minimizers of ½‖K p − y‖² + ½ ε ‖p‖² for a falling ε; the stopping rule picks one.

    Attributes:
        regularization: The first ε; ‖K‖² by default. Each step lowers it by a tenth, so one
            iteration with no stopping rule gives the solution for this very value.
    """

    regularization: float | None = None

    krylov = True
    takes_bounds = False

    def __post_init__(self) -> None:
        require_positive(regularization=self.regularization)

    def tuned(self, norm: float) -> Self:
        return replace(self, regularization=self.regularization or norm**2)

    def parameter(self, iteration: int) -> float:
        """The ε of an iterate."""
        assert self.regularization
        return self.regularization * 0.9 ** (iteration - 1)

    def advance(self, state: State) -> State | None:
        if state.iteration > 300:  # ε has reached the rounding errors of K*K
            return None
        operator, shift = state.problem.operator, self.parameter(state.iteration + 1)
        solution = operator.solve_shifted(shift, operator.adjoint(state.problem.data), state.source)
        return state.moved(solution - state.source)


def depends_on_norm(method: Method) -> bool:
    """Not if all its settings are given. Finding ‖K‖ costs solves."""
    return method.tuned(1.0) != method.tuned(2.0)


METHODS: dict[str, type[Method]] = {
    "soar": SOAR,
    "landweber": Landweber,
    "nesterov": Nesterov,
    "nu": NuMethod,
    "drm": DRM,
    "cgls": CGLS,
    "tikhonov": Tikhonov,
}
