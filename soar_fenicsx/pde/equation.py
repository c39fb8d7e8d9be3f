"""An elliptic equation with its boundary condition, as seen through a set of sensors."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import cast

import numpy as np
import ufl
from dolfinx.mesh import MeshTags
from petsc4py import PETSc

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde import forms
from soar_fenicsx.pde.forms import BilinearForm, Coefficient
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.solvers import Solver, Tally
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array, divide

# Below this leakage, rounding decides the constant part of a Neumann solution.
SINGULAR = 1e-9


class Equation:
    """−∇·(D∇u) + c u = strength · p with D ∂u/∂n + β u = 0, or the user's own bilinear form."""

    def __init__(
        self,
        surface: Surface,
        *,
        diffusion: Coefficient = 1.0,
        reaction: Coefficient = 1.0,
        robin: Coefficient = 0.0,
        form: BilinearForm | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        strength: float = 1.0,
    ) -> None:
        self.surface, self.strength, body = surface, strength, surface.body
        self.has_unit_coefficients = False
        if form is None:
            d = forms.cell_values("diffusion", diffusion, body.cells, cell_tags, or_zero=False)
            c = forms.cell_values("reaction", reaction, body.cells, cell_tags, or_zero=True)
            self.has_unit_coefficients = not reduce(body.comm, (d != 1).any() or (c != 1).any())
            bilinear = forms.elliptic(
                body.space, *(forms.cell_function(body.cells, v) for v in (d, c))
            )
        else:
            bilinear = form(*forms.arguments(body.space))
            if not isinstance(bilinear, ufl.Form) or len(bilinear.arguments()) != 2:
                raise InputError("form(u, v) must return a UFL form that is linear in u and in v.")
        self._robin = self._robin_parts(robin, cell_tags, facet_tags)
        self._volume = Sparse.assemble(bilinear, body.pattern if form is None else None)
        self.tally = Tally()
        self._solvers: dict[str, tuple[tuple, Solver]] = {}

    def _robin_parts(
        self, robin: Coefficient, cell_tags: MeshTags | None, facet_tags: MeshTags | None
    ) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """Sets of facets, each with its β on cells."""
        surface = self.surface
        if isinstance(robin, Mapping):
            facets = surface.facets.in_body()
            with together(surface.comm):
                values = forms.by_tag("robin", robin, facet_tags, facets, default=0.0)
            forms.check_sign("robin", values, surface.comm, or_zero=True)
            return [(values == value, value) for value in sorted(set(robin.values()) - {0})]
        values = forms.cell_values("robin", robin, surface.body.cells, cell_tags, or_zero=True)
        everywhere = np.ones(len(surface.nodes), dtype=bool)
        return [(everywhere, values)] if reduce(surface.comm, values.any()) else []

    def robin_at(self, sensors: Sensors) -> np.ndarray:
        """β at every point of the sensors."""
        surface = self.surface
        weighted = sum(surface.mass(*part).row_sums() for part in self._robin)
        nodal = divide(np.asarray(weighted), surface.whole_mass.row_sums())
        return sensors.gather(sensors.sample(nodal[:, None])[:, 0])

    @cached_property
    def matrix(self) -> Sparse:
        """S."""
        return sum((self.surface.mass(*part) for part in self._robin), self._volume)

    def matrix_with_flux(self, sensors: Sensors) -> Sparse:
        """S, if the Robin condition gives way to a measured flux."""
        parts = [(facets & ~sensors.measured, weight) for facets, weight in self._robin]
        return sum((self.surface.mass(*part) for part in parts), self._volume)

    def solver[S: Solver](
        self, role: str, matrix: object, budget: Budget, build: Callable[[], S]
    ) -> S:
        """The solver that has a role, built anew only if its best route or its matrix changed.

        Args:
            matrix: Anything that tells this role's matrices apart.
        """
        key, known = (matrix, dict(budget.options)), self._solvers.get(role)
        if known and known[0] == key and known[1].suits(budget):
            return cast(S, known[1])
        # Let go of the old one first: factorizations are large.
        self._solvers.pop(role, None)
        del known
        PETSc.garbage_cleanup(self.surface.comm)
        solver = build()
        solver.count_into(self.tally)
        self._solvers[role] = key, solver
        return solver

    @property
    def routes(self) -> dict[str, str]:
        return {role: solver.route for role, (_, solver) in self._solvers.items()}


class Channel:
    """An equation and its sensors: all that does not depend on the measured values.

    Args:
        equation: What the state obeys.
        sensors: Where it is measured.
        has_flux: Whether g2 is measured there too.
    """

    def __init__(self, equation: Equation, sensors: Sensors, has_flux: bool) -> None:
        self.equation, self.sensors, self.has_flux = equation, sensors, has_flux
        self.body = equation.surface.body

    @cached_property
    def matrix(self) -> Sparse:
        equation = self.equation
        return equation.matrix_with_flux(self.sensors) if self.has_flux else equation.matrix

    @cached_property
    def diffusion(self) -> float:
        """A typical D at the boundary, read from the matrix so that any form has one."""
        body, matrix, nodes = self.body, self.matrix, self.equation.surface.owned_nodes
        x = body.points - reduce(body.comm, body.volumes @ body.points) / body.measure
        squares = np.vecdot(x, x)
        # −½ Σⱼ Sᵢⱼ |xᵢ − xⱼ|² is the dimension times ∫ D vᵢ, less a reaction term of order h².
        moments = np.vecdot(x, matrix(x)) - matrix(squares[:, None])[:, 0] / 2
        moments -= squares * matrix.row_sums() / 2
        moments = np.maximum(
            moments, 0.01 * abs(matrix.diagonal()) * body.volumes ** (2 / body.dimension)
        )
        moment, volume = reduce(body.comm, [moments[nodes].sum(), body.volumes[nodes].sum()])
        return float(moment / volume / body.dimension)

    @cached_property
    def absorption(self) -> float:
        """∫ c + ∫ β, per unit of the body's measure."""
        return float(reduce(self.body.comm, self.matrix.row_sums().sum())) / self.body.measure

    @property
    def conductance(self) -> float:
        """D/R: the unit of a Robin coefficient."""
        return self.diffusion / self.body.radius

    @property
    def leakage(self) -> float:
        """The flux that holds a constant state of 1, in units of the conductance."""
        area = self.equation.surface.area
        return max(self.absorption, 0) * self.body.measure / area / self.conductance

    def ties(self, coefficient: float) -> Array:
        """A Robin coefficient at each of this rank's points, lowered at lone ones.

        A point stands for the area around it. If that ties its nodes far tighter than the equation
        does, the state gains nothing, and multigrid stalls.
        """
        sensors = self.sensors
        if not coefficient or sensors.all_nodal:
            return np.full(len(sensors.rows), coefficient)
        firmest = 4 * sensors.sample(abs(self.matrix.diagonal())[:, None])[:, 0] / sensors.areas
        return np.where(sensors.nodal, coefficient, np.minimum(coefficient, firmest))

    def coupling(self, blend: float = 0.0) -> float:
        """The default α.

        CCBM weighs a boundary mode with the flux Λ by αΛ/(α² + Λ²). A small α leaves the fine modes
        little weight. A large one lets their noise drown the constant mode, whose Λ is the leakage.
        """
        leakage = self.leakage + blend / self.conductance
        geometric = self.conductance * min(2 * math.sqrt(leakage) + 4 * leakage, 3)
        return max(geometric, math.sqrt(max(self.absorption, 0) * self.diffusion))
