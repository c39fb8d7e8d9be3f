"""The one seam: what every kind of problem gives the inversion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices, Operator, Space
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.support import Support

FormulationName = Literal["ccbm", "boundary", "kohn-vogelius"]
SolverName = Literal["auto", "direct", "multigrid"]
type Norm = Literal["L2", "H1", "lumped"]


@dataclass(frozen=True)
class Work:
    """What a model is wanted for, so that it can choose its solvers.

    Attributes:
        norm: The inner product on sources. "lumped" takes their integrals at the nodes.
        solves: How often the formulation is expected to be applied, to one column.
        predictions: Likewise `Model.predict` and `Model.derivative`.
        block: How many columns come at once.
        bounded: Whether the source has bounds.
    """

    formulation: FormulationName = "boundary"
    coupling: float | None = None
    norm: Norm = "L2"
    linear_solver: SolverName = "auto"
    petsc_options: Mapping[str, object] = field(default_factory=dict)
    solves: int = 1
    predictions: int = 1
    block: int = 1
    bounded: bool = False


@dataclass
class Cost:
    """Right-hand sides solved for, and the seconds that solvers spent on them and on set-up."""

    solves: int = 0
    seconds: float = 0.0


class Model(Protocol):
    """The map from a source to its readings, for data sets that share their sensors.

    One that is not linear (see `is_linear`) raises a `SolverError` where it has no state.

    Attributes:
        support: The nodes on which a source lives.
        sources: Their values, with the inner product that the `Work` asked for.
        readings: This rank's readings.
        rows: Their places in `DataSet.values`.
        data: What was measured. A block has a column for each data set.
    """

    @property
    def support(self) -> Support: ...
    @property
    def sources(self) -> Space: ...
    @property
    def readings(self) -> Space: ...
    @property
    def rows(self) -> Indices: ...
    @property
    def data(self) -> Sequence[DataSet]: ...

    def predict(self, source: Array) -> Array:
        """The readings of each data set. A source of one column serves them all."""

    def derivative(self, source: Array) -> Operator:
        """That of `predict`; the same operator everywhere, if it is linear."""

    def cost(self) -> Cost:
        """Since the model was made."""

    def settings(self) -> dict[str, Any]:
        """Those that it has resolved itself."""


def is_linear(model: Model) -> bool:
    """Whether `predict` is affine. A model that is not says `linear = False`."""
    return getattr(model, "linear", True)


class Linearized:
    """The linear `Model` that touches another at one source."""

    def __init__(self, model: Model, source: Array) -> None:
        self.support, self.sources, self.readings = model.support, model.sources, model.readings
        self.rows, self.data = model.rows, model.data
        self.cost, self.settings = model.cost, model.settings
        self._source, self._readings = source, model.predict(source)
        self._derivative = model.derivative(source)

    def predict(self, source: Array) -> Array:
        if not reduce(self.sources.comm, (source != self._source).any()):
            return self._readings
        return self._readings + self._derivative.apply(source - self._source)

    def derivative(self, source: Array) -> Operator:
        return self._derivative


class Formulation(Protocol):
    """A least-squares problem ½‖K p − y‖² whose minimum explains the readings.

    Attributes:
        parts: K, as operators whose data go one below the other.
    """

    @property
    def parts(self) -> Sequence[Operator]: ...

    def right_side(self) -> Array:
        """y."""

    def right_side_of(self, errors: Array) -> Array:
        """What errors of this rank's readings add to y."""

    def noise_constant(self) -> float:
        """C0: the residual norm that errors of at most 1 in the readings can cause."""


@runtime_checkable
class Formulated(Protocol):
    """A model with least-squares problems of its own, such as CCBM."""

    def formulation(self) -> Formulation:
        """The one that its `Work` names."""


def measured(model: Model) -> Array:
    """This rank's readings, a column for each data set."""
    return np.array([data.values[model.rows] for data in model.data]).T


def gathered(model: Model, readings: Array) -> Array:
    """From this rank's readings to all, on every rank."""
    whole = np.zeros((len(model.data[0].values), *readings.shape[1:]))
    whole[model.rows] = readings
    return reduce(model.readings.comm, whole)
