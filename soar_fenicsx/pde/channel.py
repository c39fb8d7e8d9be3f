"""An equation as seen through a set of sensors, and the settings that follow from the two."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.equation import SINGULAR, Equation, conductance
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.multigrid import Cycle
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.quadratic import quadratic_sensors
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.readings import Readings

# Below this leakage, the mean of g2's noise moves that constant by twenty times as much.
_WEAK = 0.05
# Beyond this |g2|/|g1|, in conductances, the noise of g2 outweighs that of g1 in the misfit.
# Below its inverse, a blend of one conductance would colour the noise of g1.
_STRONG_FLUX = 3
# A tie this many times the matrix's diagonal already holds a node; a firmer one stalls multigrid.
_FIRMEST_TIE = 4
# In conductances. A larger α gives the fine modes no more weight that matters.
_LARGEST_COUPLING = 3
# The share by which sampling on a coarse mesh can upset the balance of a dipole.
_IMBALANCE = 0.05


class Channel:
    """An equation and its sensors: all that does not depend on the measured values.

    Args:
        equation: What the state obeys.
        sensors: Where it is measured.
        has_flux: Whether g2 is measured there too.
        relative: Whether the readings' common level is unknown.
    """

    def __init__(
        self, equation: Equation, sensors: Sensors, has_flux: bool, *, relative: bool = False
    ) -> None:
        self.equation, self.sensors, self.has_flux = equation, sensors, has_flux
        self.body, self.layout, self.relative = equation.surface.body, (sensors, has_flux), relative
        self._blended: dict[float, Sparse] = {}

    @cached_property
    def matrix(self) -> Sparse:
        """A measured flux takes the place of the conditions."""
        equation = self.equation
        if self.has_flux and reduce(self.body.comm, equation.robin.any()):
            return equation.matrix_on(~self.sensors.measured)
        return equation.matrix

    @cached_property
    def quadratic(self) -> "Channel":
        """On quadratic elements. It serves the plain misfit, if no flux is measured."""
        equation = self.equation.quadratic
        sensors = quadratic_sensors(self.sensors, equation.surface.body)
        return Channel(equation, sensors, has_flux=False, relative=self.relative)

    @cached_property
    def baseline(self) -> Array | float:
        """The equation's, at all sensors."""
        if not self.equation.is_driven:
            return 0.0
        return self.sensors.gather(self.sensors.sample(self.equation.baseline[:, None])[:, 0])

    @cached_property
    def _leftover(self) -> Array | None:
        """The part of the conditions' load that the baseline does not answer for."""
        equation = self.equation
        if not equation.is_driven or (not self.has_flux and self.leakage >= SINGULAR):
            return None
        load = equation.load_on(~self.sensors.measured if self.has_flux else True)
        return load[:, None] - self.matrix(equation.baseline[:, None])

    @cached_property
    def conductance(self) -> float:
        return conductance(self.matrix, self.equation.surface)

    @property
    def diffusion(self) -> float:
        return self.conductance * self.body.radius

    @cached_property
    def absorption(self) -> float:
        """∫ c + ∫ β, per unit of the body's measure."""
        return float(reduce(self.body.comm, self.matrix.row_sums().sum())) / self.body.measure

    @cached_property
    def leakage(self) -> float:
        """That of the part of the body which leaks least."""
        leakages, parts = self.equation.leakage(self.matrix, self.conductance)
        touched = self.sensors.sample.transposed_times(self.sensors.space.zeros(1) + 1)[:, 0]
        seen = reduce(self.body.comm, np.bincount(parts, touched, len(leakages)))
        if count := np.count_nonzero((leakages < SINGULAR) & (seen == 0)):
            raise InputError(
                f"The mesh has {len(leakages)} separate parts. {count} of them have no reaction, "
                "no condition that lets anything out and no measurement. Join or remove those."
            )
        return float(leakages.min())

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
        self, budget: Budget, blend: float = 0.0, cycle: Cycle | None = None
    ) -> RealSolver:
        """For the Neumann or Robin problem, with γ u added at the sensors."""
        if blend and blend not in self._blended:
            self._blended = {blend: self.matrix + self.sensors.coupling(self.ties(blend))}
        # Without a blend, data at other points share the matrix, and so its solver.
        return self.equation.real_solver(
            self._blended[blend] if blend else self.matrix, budget, cycle
        )

    def forward(self, load: Array, readings: Readings) -> Array:
        """The values at all sensors, from the load of one source and from g2."""
        if self.leakage < SINGULAR:
            raise InputError(
                "With no reaction and no Robin term, the state is not determined by its source. "
                'Give reaction or robin a positive value to simulate, or set reference = "mean".'
            )
        total, size = reduce(self.body.comm, [load.sum(), abs(load).sum()])
        if self.equation.grounded and abs(total) > _IMBALANCE * size:
            raise InputError(
                f"Nothing can leave the body, so the source must add up to zero, not to {total:g}."
            )
        if self.equation.grounded:
            load = load - total / (size or 1.0) * abs(load)
        load, known = self.equation.strength * self.body.lift(load), self.known_load([readings])
        state = self.real_solver(Budget()).solve(load if known is None else load + known)
        values = self.baseline + self.sensors.gather(self.sensors.sample(state)[:, 0])
        return values - values.mean() if self.relative else values

    def blend(self, batch: Sequence[Readings]) -> float:
        """γ of `Boundary`: zero, unless the Neumann problem is singular or magnifies g2's noise.

        It magnifies it where little is absorbed, and where g2 dwarfs g1. With γ = |g2|/|g1| the
        noise of both enters the misfit alike at all wavelengths.
        """
        if (fluxes := flux_block(batch)) is None:
            return self.conductance if self.leakage < SINGULAR else 0.0
        size = np.linalg.norm([readings.values for readings in batch])
        ratio = np.linalg.norm(fluxes) / size / self.conductance if size else np.inf
        if ratio <= _STRONG_FLUX and self.leakage >= _WEAK:
            return 0.0
        if 1 / _STRONG_FLUX <= ratio <= _STRONG_FLUX:
            return self.conductance
        # Far more than the ratio would sink the total power below the noise of g1 in the misfit.
        firmest = _FIRMEST_TIE * self.body.radius / self.equation.surface.spacing
        ratio = np.clip(ratio, SINGULAR, firmest)
        # In steps of two, so that similar data sets can share a factorization.
        return self.conductance * 2.0 ** round(np.log2(ratio))

    def known_load(self, batch: Sequence[Readings]) -> Array | None:
        """∫ g2 v and what is left of the conditions' load, a column for each data set."""
        fluxes, sensors, leftover = flux_block(batch), self.sensors, self._leftover
        if fluxes is None:
            return None if leftover is None else np.repeat(leftover, len(batch), axis=1)
        if self.equation.grounded:
            raise InputError("This problem was made without a flux. Make a new one with it.")
        load = sensors.measured_mass(sensors.to_nodes(fluxes))
        return load if leftover is None else load + leftover


def flux_block(batch: Sequence[Readings]) -> Array | None:
    fluxes = [readings.flux for readings in batch]
    return np.array(fluxes).T if any(flux is not None and flux.any() for flux in fluxes) else None
