"""Radiation from a grey surface to its surroundings, ε σ (T⁴ − ambient⁴), and its tangents."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from soar_fenicsx.errors import InputError, SolverError
from soar_fenicsx.formats.tables.readings import ABSOLUTE_ZERO
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.regularization.operator import Array

_STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴
# In kelvin. Colder surfaces emit under 0.4 W/m², and their tangent would leave the level of T open.
_COLDEST = 50.0
# A tangent serves while it errs by this share of the heat that leaves: less than a usual mesh does.
_NEGLIGIBLE = 2e-3
# Newton's method overshoots T⁴ from below, so a step may at most double the temperature.
_MOST_GROWTH, _MOST_STEPS = 2.0, 50


@dataclass(frozen=True, eq=False)
class Radiation:
    """Arrays have a value for each facet, and fluxes are per square of the mesh's unit.

    Attributes:
        bare: The equation without radiation.
        emittance: ε σ.
        kelvin: The temperature at which the tangent touches.
    """

    bare: Equation
    emittance: Array
    kelvin: Array

    @classmethod
    def at_rest(cls, bare: Equation, area: float) -> Self | None:
        """Touching at the temperature without sources; None if nothing radiates."""
        stated, comm = bare.conditions, bare.surface.comm
        emittance, kelvin = (
            area * _STEFAN_BOLTZMANN * stated.emissivity,
            stated.ambient - ABSOLUTE_ZERO,
        )
        if not reduce(comm, emittance.any()):
            return None
        if reduce(comm, (kelvin < 0).any()):
            raise InputError("ambient is below absolute zero. It is in °C.")
        first = cls(bare, emittance, kelvin.clip(_COLDEST))
        return first.settled(lambda tangent: tangent.equation.baseline)

    @property
    def slope(self) -> Array:
        """The tangent's outflow is slope · T − inflow, for T in °C."""
        return 4 * self.emittance * self.kelvin**3

    @property
    def inflow(self) -> Array:
        return self.slope * (self.kelvin + ABSOLUTE_ZERO) - self._outflow(self.kelvin)

    @cached_property
    def equation(self) -> Equation:
        """With the tangent among its conditions."""
        bare, stated = self.bare, self.bare.conditions
        flux = stated.flux + self.inflow - self.slope * stated.ambient
        conditions = replace(stated, robin=stated.robin + self.slope, flux=flux)
        return Equation(bare.surface, diffusion=bare.diffusion, reaction=0.0, robin=conditions)

    def touching(self, celsius: Array) -> Self:
        return replace(self, kelvin=(celsius - ABSOLUTE_ZERO).clip(_COLDEST))

    def about(self, state: Array) -> Self:
        """Touching at a temperature on the body's nodes."""
        surface = self.bare.surface
        return self.touching(surface.body.with_ghosts(state)[surface.nodes].mean(axis=1))

    def serves_for(self, other: Self) -> bool:
        """Whether this tangent is as good as the other, where that one touches."""
        surface, stated = self.bare.surface, self.bare.conditions
        celsius, outflow = other.kelvin + ABSOLUTE_ZERO, self._outflow(other.kelvin)
        error = self.slope * celsius - self.inflow - outflow
        size = abs(outflow) + abs(stated.robin * (celsius - stated.ambient))
        size += _NEGLIGIBLE * self.slope * self.kelvin  # Nothing may leave at all.
        error, size = reduce(surface.comm, np.square([error, size]) @ surface.areas)
        return bool(error <= _NEGLIGIBLE**2 * size)

    def settled(self, solve: Callable[[Self], Array]) -> Self:
        """Newton's method, with a function from a tangent to its temperature on the nodes."""
        tangent = self
        for _ in range(_MOST_STEPS):
            if tangent.serves_for(new := tangent.about(solve(tangent))):
                return new
            tangent = replace(new, kelvin=new.kelvin.clip(max=_MOST_GROWTH * tangent.kelvin))
        raise SolverError(
            "The temperature of the radiating part did not settle. Check the power and its unit."
        )

    def _outflow(self, kelvin: Array) -> Array:
        return self.emittance * (kelvin**4 - (self.bare.conditions.ambient - ABSOLUTE_ZERO) ** 4)
