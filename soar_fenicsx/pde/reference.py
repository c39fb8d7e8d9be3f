"""Readings whose common level is unknown, and sources that have nowhere to drain."""

from soar_fenicsx.pde.formulations import Residual
from soar_fenicsx.regularization.operator import Array, Operator, Space, divide


class Levelled[R: Residual](Operator):
    """A residual, less the part that a common level of the readings would explain.

    Args:
        relative: Whether that level is unknown. If not, this is the residual itself.
        balanced: The source counts without its mean, since a closed body can hold no other.
    """

    def __init__(self, residual: R, relative: bool, balanced: bool) -> None:
        self.residual, self.sources, self.data = residual, residual.sources, residual.data
        ones = residual.sensors.space.zeros(1) + 1
        self._level = residual.right_side(ones) if relative else None
        self._mean = self.sources.zeros(1) + 1 if balanced else None

    @property
    def accuracy(self) -> float:
        return self.residual.accuracy

    def apply(self, sources: Array) -> Array:
        return self.levelled(self.residual.apply(self.balanced(sources)))

    def adjoint(self, data: Array) -> Array:
        return self.balanced(self.residual.adjoint(self.levelled(data)))

    def right_side(self, values: Array, load: Array | None = None) -> Array:
        return self.levelled(self.residual.right_side(values, load))

    def levelled(self, data: Array) -> Array:
        return _without(self.data, self._level, data)

    def balanced(self, sources: Array) -> Array:
        return _without(self.sources, self._mean, sources)


def _without(space: Space, direction: Array | None, block: Array) -> Array:
    if direction is None:
        return block
    return block - direction * divide(space.products(direction, block), space.norm(direction) ** 2)
