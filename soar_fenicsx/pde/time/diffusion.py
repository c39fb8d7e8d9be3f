"""C u̇ + (a stationary equation's left side) = p c(t)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.backward import Backward, backward_steps
from soar_fenicsx.pde.time.chebyshev import Chebyshev, shortest_series
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.pde.time.tangents import Coefficient
from soar_fenicsx.regularization.operator import Array


class Diffusion(Dynamics):
    """The capacity C is on the local cells.

    Args:
        decays: Whether the equation is known to be symmetric, with no mode that grows.
        quadratic: Whether to solve it on quadratic elements.
        uncertain: Gives the `coefficients`, from the equation that is solved.
    """

    def __init__(
        self,
        equation: Equation,
        capacity: Array,
        *,
        decays: bool = True,
        quadratic: bool = False,
        uncertain: Callable[[Equation], Sequence[Coefficient]] = lambda _: (),
    ) -> None:
        self.stated, self.equation = equation, equation.quadratic if quadratic else equation
        self._capacity, self._decays, self._uncertain = capacity, decays, uncertain
        self._mass, body = self.domain.matrix(reaction=capacity), equation.surface.body
        self.inertia = body.averaged(capacity[: body.owned_cells, None])

    def coefficients(self) -> Sequence[Coefficient]:
        return self._uncertain(self.equation)

    def scheme(self, times: Array, drive: Drive | None, budget: Budget) -> Scheme:
        if self._decays:
            shift, terms = shortest_series(times, drive)
            return Chebyshev(self._solver(shift, terms, budget), self._mass, shift, terms)
        step = float(times[-1]) / (steps := backward_steps(times))
        return Backward(self._solver(1.5 / step, steps, budget), self._mass, step, steps)

    def _solver(self, shift: float, steps: int, budget: Budget) -> RealSolver:
        equation, budget = self.equation, replace(budget, solves=steps * budget.solves)

        def build() -> RealSolver:
            matrix = equation.held(equation.matrix + shift * self._mass)
            return RealSolver(matrix, self.domain.dimension, budget)

        return equation.solver("time", shift, budget, build)

    def coarseness(self) -> tuple[float, float]:
        """The typical edge of a cell, and the time that diffusion takes from node to node."""
        body, k = self.stated.surface.body, self.stated.diffusion
        slowest = np.linalg.eigvalsh(k)[:, 0] if k.ndim > 1 else k
        slowness = body.averaged((self._capacity / slowest)[: body.owned_cells, None])
        spacings = self.edges() / (1 if self.equation is self.stated else 2)
        sums = [body.volumes @ self.edges(), body.volumes @ (spacings * np.sqrt(slowness))]
        edge, root = reduce(body.comm, sums) / body.measure
        return float(edge), float(root) ** 2
