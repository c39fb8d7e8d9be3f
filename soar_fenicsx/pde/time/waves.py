"""ü/c² − Δu = p c(t)/c², and what its mesh can carry."""

import math
from functools import cached_property

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.conditions import Conditions
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.pde.time.absorbing import absorbing_terms
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.dynamics import Dynamics
from soar_fenicsx.pde.time.leapfrog import Leapfrog, stable_step
from soar_fenicsx.regularization.operator import Array

# In fewer steps a wave hardly leaves its cell. In more, its phase is lost on any mesh.
_FEWEST_STEPS, _MOST_STEPS = 3, 1_000_000


class Waves(Dynamics):
    """The speed is on the local cells, in the mesh's unit per second."""

    lumped = True

    def __init__(self, surface: Surface, speed: Array, conditions: Conditions) -> None:
        body, ones = surface.body, np.ones(len(speed))
        self.equation = Equation(surface, diffusion=ones, reaction=0 * ones, robin=conditions)
        self.stated = self.equation
        self.inertia = self.strength = body.averaged(speed[: body.owned_cells, None] ** -2.0)
        self._mass = self.inertia * body.volumes
        self.damping, curvature = absorbing_terms(surface, conditions.absorbing, speed)
        self._stiffness = self.equation.held(self.equation.matrix.plus_diagonal(curvature))

    @cached_property
    def _limit(self) -> float:
        return stable_step(self.domain, self._stiffness, self._mass)

    def steps(self, end: float) -> int:
        steps = math.ceil(end / self._limit)
        if not _FEWEST_STEPS <= steps <= _MOST_STEPS:
            raise InputError(
                f"The readings last {end:.3g} s, and a wave crosses the smallest cell in about "
                f"{self._limit:.3g} s. Are the times in seconds, the speed in m/s, and the mesh's "
                "unit right?" + " Flat cells shorten the time step." * (steps > _MOST_STEPS)
            )
        return steps

    def scheme(self, times: Array, drive: Drive | None, budget: Budget) -> Leapfrog:
        free, end = 1.0 if self.equation.free is None else self.equation.free, float(times[-1])
        return Leapfrog(
            self._stiffness,
            self._mass,
            self.damping,
            free,
            end,
            self.steps(end),
            self.equation.cost,
        )

    def coarseness(self) -> tuple[float, float]:
        """The typical edge of a cell, and the time in which a wave crosses it."""
        body, edges = self.domain, self.edges()
        sums = [body.volumes @ edges, body.volumes @ (edges * np.sqrt(self.inertia))]
        edge, crossing = reduce(body.comm, sums) / body.measure
        return float(edge), float(crossing)


def highest_frequency(times: Array, traces: Array, share: float) -> float:
    """That below which the traces have a share of the energy that stands above their noise.

    They have a row for each sensor, and NaN in gaps.
    """
    even = np.linspace(times[0], times[-1], len(times))
    filled = [
        np.interp(even, times[known], row[known])
        for row in traces
        if (known := ~np.isnan(row)).any()
    ]
    # Tapered, or a trace that is cut off in mid-swing would hold every frequency.
    taper = np.sin(np.pi * np.linspace(0, 1, len(even))).clip(max=0.3)
    spectra = np.fft.rfft(taper * (filled - np.mean(filled, axis=1, keepdims=True)))
    density = np.mean(abs(spectra) ** 2, axis=0)
    # The noise shows where the spectrum is lowest, and scatters less the more traces there are.
    floor = np.quantile(density, 0.25) * (1 + 5 / np.sqrt(len(filled)))
    energy = np.cumsum((density - floor).clip(0))
    return float(np.searchsorted(energy, share * energy[-1]) / (len(even) * (even[1] - even[0])))
