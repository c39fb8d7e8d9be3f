"""An equation as seen through a set of sensors, and the settings that follow from the two."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.readings import Readings

# Below this leakage, rounding decides the constant part of a Neumann solution.
SINGULAR = 1e-9
# Below this one, the mean of g2's noise moves that constant by twenty times as much.
_WEAK = 0.05
# Beyond this |g2|/|g1|, in conductances, the noise of g2 outweighs that of g1 in the misfit.
_STRONG_FLUX = 3
# A tie this many times the matrix's diagonal already holds a node; a firmer one stalls multigrid.
_FIRMEST_TIE = 4
# In conductances. A larger α gives the fine modes no more weight that matters.
_LARGEST_COUPLING = 3


class Channel:
    """An equation and its sensors: all that does not depend on the measured values.

    Args:
        equation: What the state obeys.
        sensors: Where it is measured.
        has_flux: Whether g2 is measured there too.
    """

    def __init__(self, equation: Equation, sensors: Sensors, has_flux: bool) -> None:
        self.equation, self.sensors, self.has_flux = equation, sensors, has_flux
        self.body, self.layout = equation.surface.body, (sensors, has_flux)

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
        diagonal = sensors.sample(abs(self.matrix.diagonal())[:, None])[:, 0]
        firmest = _FIRMEST_TIE * diagonal / sensors.areas
        return np.where(sensors.nodal, coefficient, np.minimum(coefficient, firmest))

    def coupling(self, blend: float = 0.0) -> float:
        """The default α.

        CCBM weighs a boundary mode with the flux Λ by αΛ/(α² + Λ²). A small α leaves the fine modes
        little weight. A large one lets their noise drown the constant mode, whose Λ is the leakage.
        """
        leakage = self.leakage + blend / self.conductance
        geometric = self.conductance * min(2 * math.sqrt(leakage) + 4 * leakage, _LARGEST_COUPLING)
        return max(geometric, math.sqrt(max(self.absorption, 0) * self.diffusion))

    def real_solver(
        self, budget: Budget, blend: float = 0.0, cycle: PETSc.PC | None = None
    ) -> RealSolver:
        """For the Neumann or Robin problem, with γ u added at the sensors."""

        def build() -> RealSolver:
            matrix = self.matrix + self.sensors.coupling(self.ties(blend)) if blend else self.matrix
            return RealSolver(matrix, self.body.dimension, budget, cycle=cycle)

        # Without a blend, data at other points can share the solver.
        key = (self.layout, blend) if blend else self.matrix
        return self.equation.solver("boundary", (key, cycle), budget, build)

    def forward(self, load: Array, readings: Readings) -> Array:
        """The values at all sensors, from the load of one source and from g2."""
        if self.leakage < SINGULAR:
            raise InputError(
                "With no reaction and no Robin term, the state is not determined by its source. "
                "Give reaction or robin a positive value to simulate."
            )
        load, flux = self.equation.strength * load, self.flux_load([readings])
        state = self.real_solver(Budget()).solve(load if flux is None else load + flux)
        return self.sensors.gather(self.sensors.sample(state)[:, 0])

    def blend(self, batch: Sequence[Readings]) -> float:
        """γ of `Boundary`: zero, unless the Neumann problem is singular or magnifies g2's noise.

        It magnifies it where little is absorbed, and where g2 dwarfs g1. With γ = |g2|/|g1| the
        noise of both enters the misfit alike at all wavelengths.
        """
        if (fluxes := _fluxes(batch)) is None:
            return self.conductance if self.leakage < SINGULAR else 0.0
        size = np.linalg.norm([readings.values for readings in batch])
        ratio = np.linalg.norm(fluxes) / size / self.conductance if size else np.inf
        if ratio <= _STRONG_FLUX:
            return self.conductance if self.leakage < _WEAK else 0.0
        ratio = min(ratio, _FIRMEST_TIE * self.body.radius / self.equation.surface.spacing)
        # In steps of two, so that similar data sets can share a factorization.
        return self.conductance * 2.0 ** round(np.log2(ratio))

    def flux_load(self, batch: Sequence[Readings]) -> Array | None:
        """∫ g2 v, a column for each data set."""
        fluxes = _fluxes(batch)
        return None if fluxes is None else self.sensors.measured_mass(self.sensors.to_nodes(fluxes))


def _fluxes(batch: Sequence[Readings]) -> Array | None:
    fluxes = [readings.flux for readings in batch]
    return np.array(fluxes).T if any(flux is not None and flux.any() for flux in fluxes) else None
