"""An equation in time: a stationary one, with an inertia."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.pde.time.tangents import Coefficient
from soar_fenicsx.regularization.operator import Array


class Dynamics(ABC):
    """Its state is what a source or an initial state adds to the equation's baseline.

    Attributes:
        stated: The stationary equation on linear elements.
        equation: The one that is solved, perhaps on quadratic ones.
        inertia: The factor of the derivative in time, averaged at the owned corners.
        strength: That of a source there.
        lumped: Whether the mass matrix is.
        gauged: Whether a fit is to leave the common scale of the `coefficients` as it is stated.
    """

    stated: Equation
    equation: Equation
    inertia: Array
    strength: Array | float = 1.0
    lumped = gauged = False

    @abstractmethod
    def scheme(self, times: Array, drive: Drive | None, budget: Budget) -> Scheme:
        """One that reaches these times. The budget counts whole runs through them."""

    def coefficients(self) -> Sequence[Coefficient]:
        """The uncertain ones."""
        return ()

    @property
    def domain(self) -> Domain:
        """The elements of the state."""
        return self.equation.surface.body

    @cached_property
    def rest(self) -> Array:
        """The baseline at the corners, as a column."""
        return self.domain.at_corners(self.equation.baseline[:, None])

    def edges(self) -> Array:
        """Around each corner, as in a mesh of equilateral triangles or of good tetrahedra."""
        body = self.stated.surface.body
        return (body.volumes / (0.866 if body.dimension == 2 else 0.6)) ** (1 / body.dimension)
