"""An elliptic equation with its boundary conditions, and the solvers that it owns."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import cast

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import forms
from soar_fenicsx.pde.conditions import Conditions
from soar_fenicsx.pde.forms import BilinearForm
from soar_fenicsx.pde.matrices import Sparse, free_dropped
from soar_fenicsx.pde.multigrid import Cycle
from soar_fenicsx.pde.parts import separate_parts
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.quadratic import QuadraticSurface
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.solvers import RealSolver, Solver
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.seam.model import Cost

# Below this leakage, rounding decides the constant part of a Neumann solution.
SINGULAR = 1e-9


class Equation:
    """−∇·(D∇u) + c u = strength · p under some conditions, or the user's own bilinear form.

    Its solvers hold u at zero where it is fixed: they give what a load adds to the `baseline`.

    Args:
        diffusion: D on the local cells, as numbers or matrices.
        reaction: c there.
        robin: The conditions on the surface's facets, or just β in D ∂u/∂n + β u = 0.

    Attributes:
        volume: The matrix without the boundary's terms.
        free: 1 at the owned nodes whose value is not fixed, and else 0; None if none is.
        grounded: One node is fixed only to settle the level of u.
    """

    def __init__(
        self,
        surface: Surface,
        *,
        diffusion: Array,
        reaction: Array | float,
        robin: Conditions | Array,
        form: BilinearForm | None = None,
        strength: float = 1.0,
    ) -> None:
        self.surface, self.strength, body = surface, strength, surface.body
        self.conditions = (
            robin if isinstance(robin, Conditions) else Conditions.plain(surface, robin)
        )
        self.diffusion, self.reaction = diffusion, reaction
        unit = form is None and np.all(diffusion == 1) and np.all(reaction == 1)
        self.has_unit_coefficients = not reduce(body.comm, not unit)
        if form is None:
            self.volume = body.matrix(diffusion, reaction)
        else:
            self.volume = Sparse.assemble(forms.users(form, body.space))
        free = np.isnan(self.conditions.values)
        self.free, self.grounded = 1.0 * free if reduce(body.comm, not free.all()) else None, False
        self.cost = Cost()
        self._solvers: dict[str, tuple[tuple, Solver]] = {}

    @property
    def robin(self) -> Array:
        return self.conditions.robin

    @cached_property
    def quadratic(self) -> "Equation":
        """The same on quadratic elements, if it has no form of a user. They share their cost."""
        surface, conditions = QuadraticSurface(self.surface), self.conditions
        between = surface.body.interpolation(np.nan_to_num(conditions.values)[:, None])[:, 0]
        values = np.where(
            surface.mass(conditions.fixed).diagonal() > 1e-12 * surface.whole_mass.diagonal(),
            between,
            np.nan,
        )
        equation = Equation(
            surface,
            diffusion=self.diffusion,
            reaction=self.reaction,
            robin=replace(conditions, values=values),
            strength=self.strength,
        )
        equation.cost = self.cost
        return equation

    def robin_at(self, sensors: Sensors) -> np.ndarray:
        """β at every point of the sensors."""
        surface = self.surface
        nodal = divide(surface.mass(self.robin).row_sums(), surface.whole_mass.row_sums())
        return sensors.gather(sensors.sample(nodal[:, None])[:, 0])

    @cached_property
    def matrix(self) -> Sparse:
        """S."""
        return self.matrix_on(True)

    def matrix_on(self, facets: np.ndarray | bool) -> Sparse:
        """S, if the conditions hold only on some facets."""
        present = reduce(self.surface.comm, (self.robin * facets).any())
        return self.volume + self.surface.mass(self.robin * facets) if present else self.volume

    def load_on(self, facets: np.ndarray | bool) -> Array:
        """The load of the conditions on some facets."""
        return self.surface.mass(self.conditions.inflow * facets).row_sums()

    @cached_property
    def is_driven(self) -> bool:
        """Whether the conditions alone make a state that is not zero."""
        given = self.conditions.inflow.any() or np.nan_to_num(self.conditions.values).any()
        return bool(reduce(self.surface.comm, given))

    def held(self, matrix: Sparse, *, diagonal: bool = True) -> Sparse:
        """With the fixed nodes taken out of it."""
        return matrix if self.free is None else matrix.among(self.free, diagonal=diagonal)

    def leakage(self, matrix: Sparse, conductance: float) -> tuple[Array, Indices]:
        """For each separate part, the flux in conductances that holds a constant state of 1.

        Returns:
            That, and the part of each owned node.
        """
        surface, sums = self.surface, matrix.row_sums()
        parts, count = np.zeros(len(sums), dtype=np.int64), 1
        if reduce(surface.comm, (sums <= 1e-12 * abs(matrix.diagonal())).any()):
            parts, count = self._parts
        areas = surface.whole_mass.row_sums()
        fixed = 0 * areas if self.free is None else areas * (1 - self.free)
        sums, fixed, areas = reduce(
            surface.comm, [np.bincount(parts, v, count) for v in (sums, fixed, areas)]
        )
        return (sums.clip(0) / conductance + fixed) / areas + self.grounded, parts

    @cached_property
    def _parts(self) -> tuple[Indices, int]:
        return separate_parts(self.surface.body)

    def _leakages(self) -> Array:
        return self.leakage(self.matrix, conductance(self.matrix, self.surface))[0]

    def ground_if_closed(self) -> None:
        """If nothing enters or leaves the body, only a source of total zero has a state."""
        body, leakages = self.surface.body, self._leakages()
        if len(leakages) == 1 and leakages[0] < SINGULAR and not self.is_driven:
            first = reduce(body.comm, body.ids.min(initial=body.nodes.size_global), MPI.MIN)
            self.free, self.grounded = 1.0 * (body.ids != first), True

    @cached_property
    def baseline(self) -> Array:
        """The state without a source. If there is none, just the fixed values."""
        fixed = np.nan_to_num(self.conditions.values)[:, None]
        if not self.is_driven or self._leakages().min() < SINGULAR:
            return fixed[:, 0]
        load = self.load_on(True)[:, None] - self.matrix(fixed)
        return (fixed + self.real_solver(self.matrix, Budget()).solve(load))[:, 0]

    def real_solver(self, matrix: Sparse, budget: Budget, cycle: Cycle | None = None) -> RealSolver:
        def build() -> RealSolver:
            return RealSolver(self.held(matrix), self.surface.body.dimension, budget, cycle=cycle)

        return self.solver("boundary", matrix, budget, build)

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
        solver.free = self.free
        self._solvers[role] = key, solver
        return solver

    @property
    def iterations(self) -> int:
        """The most that one solve has taken."""
        return max((solver.iterations for _, solver in self._solvers.values()), default=0)

    @property
    def routes(self) -> dict[str, str]:
        return {role: solver.route for role, (_, solver) in self._solvers.items()}


def conductance(matrix: Sparse, surface: Surface) -> float:
    """D/R, the unit of a Robin coefficient, with D at the boundary as any matrix shows it."""
    body, nodes = surface.body, surface.owned_nodes
    x = body.points - reduce(body.comm, body.volumes @ body.points) / body.measure
    squares = np.vecdot(x, x)
    # −½ Σⱼ Sᵢⱼ |xᵢ − xⱼ|² is the dimension times ∫ D vᵢ, less a reaction term of order h².
    moments = np.vecdot(x, matrix(x)) - matrix(squares[:, None])[:, 0] / 2
    moments -= squares * matrix.row_sums() / 2
    moments = np.maximum(
        moments, 0.01 * abs(matrix.diagonal()) * abs(body.volumes) ** (2 / body.dimension)
    )
    moment, volume = reduce(body.comm, [moments[nodes].sum(), body.volumes[nodes].sum()])
    return float(moment / volume / body.dimension) / body.radius
