"""The options of a reconstruction, checked and completed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, Literal, TypedDict, get_args

from soar_fenicsx.errors import InputError, require_positive, suggest
from soar_fenicsx.inversion.problem import Problem, Values
from soar_fenicsx.regularization.methods import METHODS, SOAR, Method
from soar_fenicsx.regularization.progress import Progress, Store
from soar_fenicsx.regularization.stopping import Never, StoppingRule, TotalEnergy

FormulationName = Literal["ccbm", "boundary", "kohn-vogelius"]
SourceSpaceName = Literal["L2", "H1"]
SolverName = Literal["auto", "direct", "multigrid"]
type Stop = StoppingRule | Literal["auto", "none"]


class Options(TypedDict, total=False):
    """The keyword arguments of `reconstruct`. Each is optional.

    Attributes:
        formulation: "ccbm", or "boundary" for light.
        coupling: α of CCBM, in the units of D over length.
        source_space: The inner product on sources.
        lower: A bound on p; zero for light.
        upper: Likewise.
        depth_weighting: Offset the weaker signal of deep sources; on for light.
        focus: Iterate once more, only around the sources that the data demand; on for light.
        bins: With any of these four, the number of bins per band that the data are averaged into.
        initial: p at the start.
        velocity: ṗ at the start.
        max_iterations: The limit; 50,000.
        fast: Whether to use the fast path; if not, the plain loop solves at every step.
        linear_solver: A factorization, multigrid, or whichever is faster.
        petsc_options: Passed to each KSP.
        progress: Called with the name of a stage, the steps done and their total, if known.
        checkpoint: A `Checkpoint`.
    """

    formulation: FormulationName
    coupling: float
    source_space: SourceSpaceName
    lower: float
    upper: float
    depth_weighting: bool
    focus: bool
    bins: int
    initial: Values
    velocity: Values
    max_iterations: int
    fast: bool
    linear_solver: SolverName
    petsc_options: Mapping[str, object]
    progress: Progress
    checkpoint: Store


@dataclass(frozen=True)
class Plan:
    """A method, a rule (None to stop automatically) and all `Options`."""

    method: Method
    stop: StoppingRule | None
    formulation: FormulationName = "ccbm"
    coupling: float | None = None
    source_space: SourceSpaceName = "L2"
    lower: float = -math.inf
    upper: float = math.inf
    depth_weighting: bool = False
    focus: bool = False
    bins: int | None = None
    initial: Values | None = field(default=None, repr=False)
    velocity: Values | None = field(default=None, repr=False)
    max_iterations: int = 50_000
    fast: bool = True
    linear_solver: SolverName = field(default="auto", repr=False)
    petsc_options: Mapping[str, object] = field(default_factory=dict, repr=False)
    progress: Progress | None = field(default=None, repr=False)
    checkpoint: Store | None = field(default=None, repr=False)

    @property
    def bounded(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def lumped(self) -> bool:
        """Whether sources have a diagonal inner product, as clipping and weighting need."""
        return self.bounded or self.depth_weighting

    @property
    def method_name(self) -> str:
        kind = type(self.method)
        return next((name for name, known in METHODS.items() if known is kind), kind.__name__)

    def __post_init__(self) -> None:
        require_positive(coupling=self.coupling, max_iterations=self.max_iterations, bins=self.bins)
        for name, kind in _CHOICES.items():
            if (value := getattr(self, name)) not in get_args(kind):
                raise InputError(f"Unknown {name} '{value}'. {suggest(str(value), get_args(kind))}")
        if problem := next((message for wrong, message in self._conflicts() if wrong), None):
            raise InputError(problem)

    def _conflicts(self) -> list[tuple[bool, str]]:
        name, inert = self.method_name, not self.method.has_velocity
        whole = all(isinstance(n, Integral) for n in (self.max_iterations, self.bins or 1))
        return [
            (not whole, "max_iterations and bins must be whole numbers."),
            (
                not self.lower < self.upper,
                f"lower ({self.lower}) must be below upper ({self.upper}).",
            ),
            (
                self.coupling is not None and self.formulation != "ccbm",
                'coupling needs formulation = "ccbm".',
            ),
            (
                self.bounded and not self.method.takes_bounds,
                f"{name} takes no bounds on the source.",
            ),
            (self.focus and self.lower != 0, "focus needs lower = 0."),
            (self.velocity is not None and inert, f"{name} takes no initial velocity."),
            (
                isinstance(self.stop, TotalEnergy) and inert,
                f"The total-energy rule needs a method with a velocity (soar, drm), not {name}.",
            ),
            (
                self.source_space == "H1" and self.lumped,
                'Bounds and depth weighting need source_space = "L2".',
            ),
        ]


_CHOICES = {
    "formulation": FormulationName,
    "source_space": SourceSpaceName,
    "linear_solver": SolverName,
}


def make_plan(problem: Problem, method: Method | None, stop: Stop, options: Options) -> Plan:
    """The problem's defaults give way to whatever the options or the method rule out."""
    method = SOAR() if method is None else method
    if not isinstance(method, Method):
        raise InputError(f"method must be an instance of Method, such as SOAR(), not {method!r}.")
    if not isinstance(stop, StoppingRule) and stop not in ("auto", "none"):
        raise InputError(f'stop must be "auto", "none" or a StoppingRule, not {stop!r}.')
    valid = [item.name for item in fields(Plan)[2:]]
    if unknown := next((name for name in options if name not in valid), None):
        raise InputError(f"Unknown option '{unknown}'. {suggest(unknown, valid)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    defaults = dict(problem.defaults)
    if given.get("focus"):
        defaults["lower"] = 0.0
    if given.get("source_space") == "H1":
        defaults |= {"lower": -math.inf, "depth_weighting": False}
    if not method.takes_bounds:
        defaults["lower"] = -math.inf
    if (defaults | given).get("lower") != 0 or stop != "auto":
        defaults["focus"] = False
    rule = stop if isinstance(stop, StoppingRule) else Never() if stop == "none" else None
    return Plan(method, rule, **(defaults | given))
