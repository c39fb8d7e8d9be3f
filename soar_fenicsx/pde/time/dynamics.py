"""An equation in time: a stationary one, with an inertia."""

from abc import ABC, abstractmethod

from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.regularization.operator import Array


class Dynamics(ABC):
    """Its state is what a source or an initial state adds to the equation's baseline.

    Attributes:
        inertia: The factor of the derivative in time, averaged at the owned nodes.
        strength: That of a source there.
        lumped: Whether the mass matrix is.
    """

    equation: Equation
    inertia: Array
    strength: Array | float = 1.0
    lumped = False

    @abstractmethod
    def scheme(self, times: Array, drive: Drive | None, budget: Budget) -> Scheme:
        """One that reaches these times. The budget counts whole runs through them."""
