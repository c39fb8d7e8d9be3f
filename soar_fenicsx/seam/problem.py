"""A problem as the pipeline takes it, and the defaults of its kind."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, Self, runtime_checkable

from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Model, Work
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.support import Support


class Problem(Protocol):
    """One data set with all that explains it.

    Attributes:
        layout: Equal for problems that can be columns of one model.
    """

    @property
    def kind(self) -> Kind: ...
    @property
    def support(self) -> Support: ...
    @property
    def data(self) -> DataSet: ...
    @property
    def layout(self) -> Hashable: ...

    def model(self, batch: Sequence[Self], work: Work) -> Model:
        """For some problems with this one's layout."""

    def facts(self) -> dict[str, Any]:
        """What was understood, for the summary."""

    def scales(self) -> list[float]:
        """A few sizes of its equations, as the first release put them in a checkpoint's name."""

    def traits(self) -> list[tuple[Space, Array]]:
        """Blocks that tell its equations from any others."""


@runtime_checkable
class Curved(Problem, Protocol):
    """A problem whose equation may be nonlinear in the state. Then it shares its layout with none.

    Its tangents are linear problems with the same readings, whose models are `Stateful`.
    """

    def first_tangent(self) -> Self | None:
        """About the state that the readings suggest; None if the equation is linear."""

    def next_tangent(self, source: Array, state: Mapping[str, Array]) -> Self | None:
        """About an answer to this tangent; None if it holds there already."""
