"""Find the sources of heat in a part from temperatures on it or in it."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats import units
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.conditions import Boundaries, by_part, conditions_on
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sampling import Region, Values, check_tags
from soar_fenicsx.pde.stationary import StationaryModel
from soar_fenicsx.pde.tensors import Tensor, diffusion_values
from soar_fenicsx.pde.uncertain import UncertainModel, checked_spreads
from soar_fenicsx.physics.conduction import SPREADS, UncertainConduction
from soar_fenicsx.physics.radiation import Radiation
from soar_fenicsx.physics.sensed import Reference, SensedProblem
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Model, Work
from soar_fenicsx.seam.readings import NoiseModel

# By dimension: up to so many nodes, quadratic elements cost seconds, or minutes and gigabytes.
_COARSE, _AFFORDABLE = {2: 100_000, 3: 12_000}, {2: 1_000_000, 3: 120_000}
_FOR_ONE_SOLVE = {2: 400_000, 3: 40_000}
# Linear elements lock noticeably beyond this ratio of conductivities.
_LOCKING = 3

HEAT = Kind(
    name="heat",
    options={"formulation": "boundary", "lower": 0.0, "depth_weighting": True, "focus": True},
    advice="Check the conductivity, the boundary conditions, the ambient temperature and the unit "
    "of length.",
    tolerated_misfit=0.05,  # what a coarse mesh leaves
    negligible_misfit=0.005,  # a camera resolves a few thousandths of a rise of 10 K
    plateau=0.15,  # later steps only sharpen the hills
)


class HeatProblem(SensedProblem):
    """Find p ≥ 0 in −∇·(k∇T) = p from steady temperatures.

    Coefficients are in SI units and temperatures in °C, whatever the mesh's unit is. Positions are
    in the mesh's unit, powers in W (in 2D, W/m), and p in W per cube of the mesh's unit.

    Args:
        mesh: Triangles or tetrahedra.
        temperatures: An array has a value for each of `points`; masked ones are left out.
        conductivity: k in W/(m K): a scalar, a diagonal or a symmetric matrix, or these by tag.
        boundaries: A `BoundaryCondition`, or one for each part: a facet tag, a marker function of
            x, or "default" for the rest. A part without one is insulated.
        points: Where the temperatures were taken, on the boundary or inside; the same on every
            rank. The default is every boundary node.
        unit: The mesh's unit of length.
        flux: k ∂T/∂n in W/m² at the points, if it was measured too.
        reference: "mean" if only the differences between the temperatures are known.
        region: Ω0; the whole mesh by default.
        noise: The standard deviation as a fraction of the rise that the sources cause, if known.
        noise_floor: One on top of that, as a fraction of the largest rise.
        sigma: Instead of these, the standard deviation in K.
        uncertainty: Standard deviations of the logarithms of "conductivity" (0.03), "convection"
            (0.3) and "emissivity" (0.1), which are fitted with compact sources. Zero means exact.
        cell_tags: For a conductivity by tag, and to say which region a source lies in.
        facet_tags: For `boundaries`.
        region_names: Names of the cell tags.
    """

    kind = HEAT
    burial = "if inside"
    names = ("temperatures", "flux")
    quantity = "temperature"
    field_unit = "°C"

    def __init__(
        self,
        mesh: Mesh,
        *,
        temperatures: Values,
        conductivity: Tensor,
        boundaries: Boundaries,
        points: ArrayLike | None = None,
        unit: str = "m",
        flux: Values | None = None,
        reference: Reference = None,
        region: Region | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: Values | None = None,
        uncertainty: Mapping[str, float] | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        super().__init__(mesh, region, cell_tags, region_names)
        dimension = self.support.dimension
        with naming("unit"):
            self.unit, metres = unit, units.factor(unit, "m")
        self.power_unit = "W" if dimension == 3 else "W/m"
        self._flux_factor = metres ** (dimension - 1)
        equation = heat_equation(
            self.support, conductivity, boundaries, metres, cell_tags, facet_tags, radiation=True
        )
        self._radiation = Radiation.at_rest(equation, self._flux_factor)
        equation = self._radiation.equation if self._radiation else equation
        if flux is None:
            require_cooling(equation)
        self._quadratic = wants_quadratic(self.support, equation)
        self._spreads = checked_spreads(uncertainty, SPREADS)
        self._conductions: dict[Equation, UncertainConduction] = {}
        self._set_up(equation, NoiseModel(noise, noise_floor, additive=True), reference, facet_tags)
        self._measure(temperatures, flux, sigma, points)

    def with_data(
        self,
        temperatures: Values,
        flux: Values | None = None,
        *,
        sigma: Values | None = None,
        points: ArrayLike | None = None,
    ) -> Self:
        """The problem with other temperatures, by default at the same points, and its set-up."""
        return self._with(temperatures, flux, sigma, points)

    def model(self, batch: Sequence[Self], work: Work) -> Model:
        [channel], data = self.channels, [each.data for each in batch]
        if work.formulation == "boundary":
            channel = self._fitted(channel)
        if channel.has_flux:
            return StationaryModel(self.support, [channel], data, work)
        fresh = UncertainConduction(self.support, channel.equation, self._spreads, self._radiation)
        conduction = self._conductions.setdefault(channel.equation, fresh)
        return UncertainModel(
            self.support,
            [channel],
            data,
            work,
            lambda: (conduction.spreads, [conduction.dependence]),
        )

    @property
    def layout(self) -> Hashable:
        return self if self._radiation else super().layout

    def respond(self, source: Array) -> Array:
        linear = self._touching(self._settled(source)) if self._radiation else self
        return SensedProblem.respond(linear, source)

    def first_tangent(self) -> Self | None:
        """Each facet is taken to be as hot as its nearest sensor."""
        if not self._radiation:
            return None
        [readings], sigma = self.data.channels, self.data.channels[0].sigma
        nearest = readings.places.tree.query(self.support.surface.centres)[1]
        guess = self._radiation.touching((readings.values + readings.offset)[nearest])
        # A stated noise is a share of the true rise, which a tangent's readings are not.
        if self._noise.relative or self._noise.floor:
            sigma = self.data.deviations()
        return self._touching(self._radiation if self._relative else guess, sigma)

    def next_tangent(self, source: Array, state: Mapping[str, Array]) -> Self | None:
        """The state of relative readings has their level, which need not be the true one."""
        assert self._radiation
        new = self._settled(source) if self._relative else self._radiation.about(state["u"])
        return None if self._radiation.serves_for(new) else self._touching(new)

    def _settled(self, source: Array) -> Radiation:
        """The tangent at the temperature of a source, as linear elements give it."""
        assert self._radiation
        load = self.support.region.extend(self.support.l2.gram(source[:, None]))

        def temperature(tangent: Radiation) -> Array:
            channel = self._under(tangent)
            known = channel.known_load(self.data.channels)
            rise = channel.real_solver(Budget()).solve(load if known is None else load + known)
            return channel.equation.baseline + rise[:, 0]

        return self._radiation.settled(temperature)

    def _under(self, tangent: Radiation) -> Channel:
        [old] = self.channels
        return Channel(tangent.equation, old.sensors, old.has_flux, relative=old.relative)

    def _touching(self, tangent: Radiation, sigma: Array | None = None) -> Self:
        other, channel, [old] = copy.copy(self), self._under(tangent), self.data.channels
        other.channels, other.equation = [channel], channel.equation
        other._radiation, other._conductions = tangent, {}
        measured = old.values + old.offset
        offset = self._offset(channel, measured)
        sigma = old.sigma if sigma is None else sigma
        readings = replace(old, values=measured - offset, offset=offset, sigma=sigma)
        other.data = replace(self.data, channels=[readings])
        return other

    def _fitted(self, channel: Channel) -> Channel:
        return self._finest(channel) if self._quadratic else channel

    def _finest(self, channel: Channel) -> Channel:
        affordable = self._quadratic or self.support.size <= _FOR_ONE_SOLVE[self.support.dimension]
        return channel.quadratic if affordable and not channel.has_flux else channel


def heat_equation(
    body: Body,
    conductivity: Tensor,
    boundaries: Boundaries,
    metres: float,
    cell_tags: MeshTags | None,
    facet_tags: MeshTags | None,
    *,
    radiation: bool = False,
) -> Equation:
    """In watts, kelvin and the mesh's unit, which is so many metres. Without what radiates."""
    surface, dimension = body.surface, body.dimension
    check_tags("facet_tags", facet_tags, body.whole, dimension - 1)
    for condition, name in product(by_part(boundaries).values(), ("convection", "emissivity")):
        if getattr(condition, name) is not None and condition.ambient is None:
            raise InputError(f"A boundary with {name} needs its ambient temperature, in °C.")
    conditions = conditions_on(
        surface, boundaries, facet_tags, 0 * surface.areas, radiation=radiation
    )
    k = diffusion_values("conductivity", conductivity, body.whole, cell_tags)
    return Equation(
        surface,
        diffusion=k * metres ** (dimension - 2),
        reaction=0.0,
        robin=conditions.scaled(metres ** (dimension - 1)),
    )


def require_cooling(equation: Equation) -> None:
    if not reduce(equation.surface.comm, equation.robin.any() or equation.conditions.fixed.any()):
        raise InputError(
            "No heat can leave the part, so it has no steady state. Give a boundary "
            "convection and ambient, or a temperature."
        )


def wants_quadratic(body: Body, equation: Equation) -> bool:
    """Whether linear elements would be coarse or lock, and quadratic ones can be afforded."""
    k = equation.diffusion
    spans = np.linalg.eigvalsh(k) if k.ndim > 1 else k[:, None]
    locks = reduce(body.comm, (spans[:, -1] > _LOCKING * spans[:, 0]).any())
    return body.size <= (_AFFORDABLE if locks else _COARSE)[body.dimension]
