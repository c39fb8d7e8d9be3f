"""What a model can offer besides its readings: the state u itself."""

from typing import Protocol, runtime_checkable

from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.support import Support


@runtime_checkable
class Probed(Protocol):
    """A support whose arrays can be read between its nodes."""

    def at(self, points: Array, block: Array) -> Array:
        """A row for each point, on every rank."""


@runtime_checkable
class Stateful(Protocol):
    """A model that can tell its state on the whole body."""

    @property
    def body(self) -> Support:
        """The nodes of the state."""

    def state(self, source: Array, column: int | None = None) -> dict[str, Array]:
        """Blocks by name, with a column for each data set; or for each source, in one data set."""
