"""An elliptic equation with its boundary conditions, and the solvers that it owns."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import forms
from soar_fenicsx.pde.forms import BilinearForm
from soar_fenicsx.pde.matrices import Sparse, free_dropped
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.solvers import Solver
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array, divide
from soar_fenicsx.seam.model import Cost


class Equation:
    """−∇·(D∇u) + c u = strength · p with D ∂u/∂n + β u = 0, or the user's own bilinear form."""

    def __init__(
        self,
        surface: Surface,
        *,
        diffusion: Array,
        reaction: Array,
        robin: Array,
        form: BilinearForm | None = None,
        strength: float = 1.0,
    ) -> None:
        """D and c are on the local cells, and β on the surface's facets."""
        self.surface, self.strength, self.robin, body = surface, strength, robin, surface.body
        unit = form is None and (diffusion == 1).all() and (reaction == 1).all()
        self.has_unit_coefficients = not reduce(body.comm, not unit)
        if form is None:
            d, c = (forms.cell_function(body.cells, v) for v in (diffusion, reaction))
            self._volume = Sparse.assemble(forms.elliptic(body.space, d, c), body.pattern)
        else:
            self._volume = Sparse.assemble(forms.users(form, body.space))
        self.cost = Cost()
        self._solvers: dict[str, tuple[tuple, Solver]] = {}

    def robin_at(self, sensors: Sensors) -> np.ndarray:
        """β at every point of the sensors."""
        surface = self.surface
        nodal = divide(surface.mass(self.robin).row_sums(), surface.whole_mass.row_sums())
        return sensors.gather(sensors.sample(nodal[:, None])[:, 0])

    @cached_property
    def matrix(self) -> Sparse:
        """S."""
        return self._with_robin(self.robin)

    def matrix_with_flux(self, sensors: Sensors) -> Sparse:
        """S, if the Robin condition gives way to a measured flux."""
        if not reduce(self.surface.comm, self.robin.any()):
            return self._volume
        return self._with_robin(self.robin * ~sensors.measured)

    def _with_robin(self, robin: Array) -> Sparse:
        present = reduce(self.surface.comm, robin.any())
        return self._volume + self.surface.mass(robin) if present else self._volume

    def solver[S: Solver](
        self, role: str, matrix: object, budget: Budget, build: Callable[[], S]
    ) -> S:
        """The solver that has a role, built anew only if its best route or its matrix changed.

        Args:
            matrix: Anything that tells this role's matrices apart. It must not refer back to the
                equation, or its solvers would outlive it until Python looks for cycles.
        """
        key, known = (matrix, dict(budget.options)), self._solvers.get(role)
        if known and known[0] == key and known[1].suits(budget):
            return cast(S, known[1])
        if known:  # First, as factorizations are large.
            del self._solvers[role], known
            free_dropped(self.surface.comm)
        solver = build()
        solver.count_into(self.cost)
        self._solvers[role] = key, solver
        return solver

    @property
    def routes(self) -> dict[str, str]:
        return {role: solver.route for role, (_, solver) in self._solvers.items()}
