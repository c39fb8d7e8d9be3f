"""The first stage: the options of a reconstruction, checked and completed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from soar_fenicsx.errors import InputError, require_positive, suggest
from soar_fenicsx.inversion.automatic_stop import PROBES
from soar_fenicsx.parallel import require_agreement
from soar_fenicsx.regularization.methods import METHODS, SOAR, Method
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.regularization.progress import Progress, Store
from soar_fenicsx.regularization.stopping import Never, StoppingRule, TotalEnergy
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import FormulationName, SolverName, Work
from soar_fenicsx.seam.problem import Problem
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.support import Values

SourceSpaceName = Literal["L2", "H1", "TV"]
type Stop = StoppingRule | Literal["auto", "none"]

# What a run is expected to take, for the choice of a solver: the fast path on the paper's examples,
# and a plain loop that a rule ends.
_KRYLOV_SOLVES, _PLAIN_STEPS = 20, 5000
# More bins than these, in all and in each channel, found a mouse's sources no better.
_BINS, _FEWEST_BINS = 640, 160
_TABULATED_AT_ONCE = 64
# The linear problems that total variation usually takes.
_REPEATS = 10


class Options(TypedDict, total=False):
    """The keyword arguments of `reconstruct`. Each is optional.

    Attributes:
        formulation: "ccbm", or "boundary" for light.
        coupling: α of CCBM, in the units of D over length.
        source_space: The norm of p: "L2", the smooth "H1", or "TV", which keeps edges.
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
    """A method, a rule (None to stop automatically) and all `Options`.

    Attributes:
        spelled: `initial` and `velocity` in words; they themselves are at the nodes.
    """

    kind: Kind = field(repr=False)
    spelled: Mapping[str, float | str] = field(repr=False)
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
    initial: Array | None = field(default=None, repr=False)
    velocity: Array | None = field(default=None, repr=False)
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
        return (self.bounded or self.depth_weighting) and self.source_space == "L2"

    @property
    def keeps_edges(self) -> bool:
        return self.source_space == "TV"

    @property
    def one_norm(self) -> bool:
        """Whether a linear model gives one linear problem, whose run can keep any bounds."""
        return not self.keeps_edges and self.lumped == (self.bounded or self.depth_weighting)

    @property
    def projected(self) -> bool:
        return self.fast and self.method.krylov

    def shares_operator(self, data: DataSet) -> bool:
        """Whether a data set can go beside others: the weights of a misfit follow its noise."""
        even = data.noise.is_even and all(readings.sigma is None for readings in data.channels)
        fixed = self.one_norm and not self.lumped
        return self.projected and fixed and (even or self.formulation != "boundary")

    def bins_for(self, data: DataSet) -> int:
        return self.bins or max(_BINS // len(data.channels), _FEWEST_BINS)

    def work(self, data: DataSet, columns: int = 1, runs: int = 1) -> Work:
        """What `runs` groups of so many data sets ask of their model."""
        block = columns + PROBES * (self.stop is None)
        solves = _KRYLOV_SOLVES * block
        if not self.projected:
            solves = 2 * min(self.max_iterations, _PLAIN_STEPS) * block
        elif self.lumped:
            solves, block = solves + self.bins_for(data), _TABULATED_AT_ONCE
        runs *= 1 if self.one_norm else _REPEATS
        busy = self.stop is None or self.formulation != "ccbm" or block == _TABULATED_AT_ONCE
        return Work(
            self.formulation,
            self.coupling,
            "lumped" if self.lumped else "H1" if self.source_space == "H1" else "L2",
            self.linear_solver,
            self.petsc_options,
            solves=runs * solves,
            predictions=runs * (solves // 2 if busy else 2 * block),
            block=block,
            bounded=self.bounded,
        )

    @property
    def method_name(self) -> str:
        kind = type(self.method)
        return next((name for name, known in METHODS.items() if known is kind), kind.__name__)

    def __post_init__(self) -> None:
        require_positive(coupling=self.coupling, max_iterations=self.max_iterations, bins=self.bins)
        for name, (kind, words) in _TYPES.items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"{name} must be {words}, but is {value!r:.60}.")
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
            (
                self.kind.compact and not self.focus,
                "An unknown course is fitted to compact sources. That needs focus = true, "
                "lower = 0 and a method that takes bounds.",
            ),
            (self.focus and self.lower != 0, "focus needs lower = 0."),
            (self.velocity is not None and inert, f"{name} takes no initial velocity."),
            (
                isinstance(self.stop, TotalEnergy) and inert,
                f"The total-energy rule needs a method with a velocity (soar, drm), not {name}.",
            ),
            (
                self.source_space != "L2" and (self.depth_weighting or self.focus),
                'Depth weighting and focus need source_space = "L2".',
            ),
        ]


_TYPES: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("lower", "upper"), (Real, "a number")),
    **dict.fromkeys(("depth_weighting", "focus", "fast"), (Integral | np.bool_, "True or False")),
    "petsc_options": (Mapping, "a mapping from names to values"),
    "progress": (Callable | None, "a function"),
    "checkpoint": (Store | None, "a Checkpoint"),
}
_CHOICES = {
    "formulation": FormulationName,
    "source_space": SourceSpaceName,
    "linear_solver": SolverName,
}


def make_plan(problem: Problem, method: Method | None, stop: Stop, options: Options) -> Plan:
    """The problem's defaults give way to whatever the options or the method rule out."""
    if not hasattr(problem, "model"):
        raise InputError(f"problem must be a SourceProblem or its like, not {problem!r:.60}.")
    method = SOAR() if method is None else method
    if not isinstance(method, Method):
        raise InputError(f"method must be an instance of Method, such as SOAR(), not {method!r}.")
    if not isinstance(stop, StoppingRule) and stop not in ("auto", "none"):
        raise InputError(f'stop must be "auto", "none" or a StoppingRule, not {stop!r}.')
    valid = list(Options.__annotations__)
    if unknown := next((name for name in options if name not in valid), None):
        raise InputError(f"Unknown option '{unknown}'. {suggest(unknown, valid)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    defaults = dict(problem.kind.options)
    if given.get("focus"):
        defaults["lower"] = 0.0
    if given.get("source_space", "L2") != "L2":
        defaults |= {"lower": -math.inf, "depth_weighting": False}
    if given.get("depth_weighting") or given.get("focus"):
        defaults["source_space"] = "L2"
    if not method.takes_bounds:
        defaults["lower"] = -math.inf
    if (defaults | given).get("lower") != 0 or (stop != "auto" and not problem.kind.compact):
        defaults["focus"] = False
    rule = stop if isinstance(stop, StoppingRule) else Never() if stop == "none" else None
    given = defaults | given
    spelled = {name: _spelled(given.get(name)) for name in ("initial", "velocity")}
    given |= {name: problem.support.nodal(name, given[name]) for name in spelled if name in given}
    plan = Plan(problem.kind, spelled, method, rule, **given)
    numbers = [repr(v) for v in vars(plan).values() if isinstance(v, Real | str)]
    require_agreement(problem.support.comm, "The options", numbers)
    return plan


def _spelled(source: Values | None) -> float | str:
    if source is None or isinstance(source, int | float):
        return source or 0.0
    return getattr(source, "text", "a function")
