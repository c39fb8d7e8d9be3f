"""C u̇ + (a stationary equation's left side) = p c(t)."""

from dataclasses import replace

from soar_fenicsx.pde import forms
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.backward import Backward, backward_steps
from soar_fenicsx.pde.time.chebyshev import Chebyshev, shortest_series
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.regularization.operator import Array


class Diffusion(Dynamics):
    """The capacity C is on the local cells.

    Args:
        decays: Whether the equation is known to be symmetric, with no mode that grows.
    """

    def __init__(self, equation: Equation, capacity: Array, *, decays: bool) -> None:
        self.equation, self.capacity, self.decays = equation, capacity, decays
        self._body = body = equation.surface.body
        weight = forms.cell_function(body.cells, capacity)
        self.mass = Sparse.assemble(forms.mass(body.space, weight), body.pattern)
        self.inertia = self.mass.row_sums() / body.volumes

    def scheme(self, times: Array, drive: Drive | None, budget: Budget) -> Scheme:
        if self.decays:
            shift, terms = shortest_series(times, drive)
            return Chebyshev(self._solver(shift, terms, budget), self.mass, shift, terms)
        step = float(times[-1]) / (steps := backward_steps(times))
        return Backward(self._solver(1.5 / step, steps, budget), self.mass, step, steps)

    def _solver(self, shift: float, steps: int, budget: Budget) -> RealSolver:
        equation, budget = self.equation, replace(budget, solves=steps * budget.solves)

        def build() -> RealSolver:
            matrix = equation.held(equation.matrix + shift * self.mass)
            return RealSolver(matrix, self._body.dimension, budget)

        return equation.solver("time", shift, budget, build)
