"""Find the sources of heat, or of any diffusing quantity, from readings in time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.formats import units
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.conditions import Boundaries
from soar_fenicsx.pde.equation import SINGULAR, Equation
from soar_fenicsx.pde.forms import BilinearForm
from soar_fenicsx.pde.sampling import Region, Values, cell_values, check_sign
from soar_fenicsx.pde.tensors import Tensor
from soar_fenicsx.pde.time.compact import DiffusingModel
from soar_fenicsx.pde.time.diffusion import Diffusion
from soar_fenicsx.pde.time.model import SteppedModel
from soar_fenicsx.pde.time.tangents import Coefficient
from soar_fenicsx.pde.uncertain import checked_spreads
from soar_fenicsx.physics import conduction
from soar_fenicsx.physics.elliptic import ELLIPTIC, elliptic_equation
from soar_fenicsx.physics.heat import HEAT, heat_equation, require_cooling, wants_quadratic
from soar_fenicsx.physics.timed import Course, TimedProblem, Unknown
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Work
from soar_fenicsx.seam.readings import NoiseModel

# A mesh errs most in the first faint rise of a reading: by about this share of the highest one.
_EARLY_ERROR = 1e-3
PARABOLIC = replace(
    ELLIPTIC,
    name="parabolic",
    options={"formulation": "boundary"},
    advice="Check the permissible region, the coefficients, the course and the units.",
    errors=replace(ELLIPTIC.errors, floor=_EARLY_ERROR),
)
TRANSIENT_HEAT = replace(
    HEAT,
    advice="Check the conductivity, the heat capacity, the boundary conditions, the course, the "
    "time at which it starts, and the units.",
    # Early readings show a camera's offset, which is far larger than its noise.
    errors=replace(HEAT.errors, floor=_EARLY_ERROR, offsets=True),
)
# A judgement: a density and a specific heat are each known to a few per cent.
SPREADS = conduction.SPREADS | {"heat_capacity": 0.05}
# With an unknown course, this leaves forty patches of sensors or more in each window of time.
_BINS = 2048
# Foams have more J/(m³ K) than this, and no material has as many J/(kg K) but hydrogen.
_LEAST_CAPACITY = 1e4
# By the middle reading, diffusion should have gone past one node. A new mesh gets this many.
_ADVISED_NODES = 2


class DiffusionProblem(TimedProblem):
    """What the parabolic problems have in common."""

    _dynamics: Diffusion
    _judges_mesh = True

    def _kind_for(self, kind: Kind) -> Kind:
        if self.unknown == "initial":
            rest = self.support.region.restrict(self._dynamics.rest)[:, 0]
            options: dict[str, Any] = {"formulation": "boundary", "initial": rest}
            return replace(kind, options=options, unknown="initial state", plateau=None)
        if self.unknown == "course":
            options = {**HEAT.options, "bins": _BINS}
            return replace(kind, options=options, plateau=HEAT.plateau, compact=True)
        return kind

    def _usable(self, times: Array) -> np.ndarray:
        """No series of implicit steps gives back the initial state itself."""
        usable = (times != 0) | (self.unknown != "initial")
        if not usable.all():
            warn("The readings at t = 0 are not used: the initial state is found from later ones.")
        return usable

    def _measure(
        self, values: ArrayLike, sigma: ArrayLike | None, points: ArrayLike, times: ArrayLike
    ) -> None:
        super()._measure(values, sigma, points, times)
        (edge, crossing), middle = (
            self._dynamics.coarseness(),
            np.median(self.times[self.times > 0]),
        )
        if self._judges_mesh and crossing > middle:
            unit, size = f" {self.unit}" * bool(self.unit), edge * (middle / crossing) ** 0.5
            warn(
                f"The mesh is too coarse for the traces: half of them are taken within "
                f"{middle:.3g} s, and diffusion takes {crossing:.3g} s from node to node. Its size "
                f"is {edge:.2g}{unit}, and they need about {size / _ADVISED_NODES:.2g}{unit}."
            )

    def model(self, batch: Sequence[Self], work: Work) -> SteppedModel:
        kind = SteppedModel if self.unknown == "initial" else DiffusingModel
        return kind(self.support, self.recording, [each.data for each in batch], work)


class TransientHeatProblem(DiffusionProblem):
    """Find p ≥ 0 in C ∂T/∂t − ∇·(k∇T) = p(x) · course(t), or T at t = 0, from temperatures in time.

    Until t = 0 the part is in its steady state without sources. Units are as in `HeatProblem`.

    Args:
        mesh: Triangles or tetrahedra.
        temperatures: A row for each point and a column for each time; NaN or masked in gaps.
        points: The sensors, on the boundary or inside; the same on every rank.
        times: In seconds, rising.
        conductivity: k in W/(m K): a scalar, a diagonal or a symmetric matrix, or these by tag.
        heat_capacity: C in J/(m³ K): a number, numbers by cell tag, a function of x, or a Function.
        boundaries: A `BoundaryCondition`, or one for each part. A part without one is insulated.
        unknown: "source" for p; "course" for compact sources and the power of each in time;
            "initial" for T at t = 0, with no source.
        course: A formula in t, or a function of an array of times; 1 by default.
        unit: The mesh's unit of length.
        region: Ω0; the whole mesh by default.
        noise: The standard deviation as a fraction of the rise that the sources cause, if known.
        noise_floor: One on top of that, as a fraction of the largest rise.
        sigma: Instead of these, the standard deviation in K.
        uncertainty: Standard deviations of the logarithms of "conductivity" (0.03),
            "heat_capacity" (0.05) and "convection" (0.3), which are fitted with compact sources.
        cell_tags: For coefficients by tag, and to say which region a source lies in.
        facet_tags: For `boundaries`.
        region_names: Names of the cell tags.
    """

    quantity = "temperature"
    field_unit = "°C"

    def __init__(
        self,
        mesh: Mesh,
        *,
        temperatures: ArrayLike,
        points: ArrayLike,
        times: ArrayLike,
        conductivity: Tensor,
        heat_capacity: Values,
        boundaries: Boundaries,
        unknown: Unknown = "source",
        course: Course | None = None,
        unit: str = "m",
        region: Region | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: ArrayLike | None = None,
        uncertainty: Mapping[str, float] | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        self._take_unknown(unknown, course)
        super().__init__(mesh, region, cell_tags, region_names)
        body, spreads = self.support, checked_spreads(uncertainty, SPREADS)
        with naming("unit"):
            self.unit, metres = unit, units.factor(unit, "m")
        self.power_unit = None if unknown == "initial" else "W" if body.dimension == 3 else "W/m"
        equation = heat_equation(body, conductivity, boundaries, metres, cell_tags, facet_tags)
        require_cooling(equation)
        capacity = _capacity("heat_capacity", heat_capacity, body, cell_tags)
        if not reduce(body.comm, (capacity > _LEAST_CAPACITY).any()):
            warn(
                "heat_capacity is very low. It is per volume, in J/(m³ K): the density times the "
                "specific heat."
            )
        capacity = capacity * metres**body.dimension
        uncertain = partial(_uncertain, body, capacity, spreads)
        quadratic = wants_quadratic(body, equation)
        dynamics = Diffusion(equation, capacity, quadratic=quadratic, uncertain=uncertain)
        self._set_up(dynamics, NoiseModel(noise, noise_floor, additive=True))
        self.kind = self._kind_for(TRANSIENT_HEAT)
        scales = all(spreads.values()) and not reduce(body.comm, equation.conditions.flux.any())
        if unknown == "course" and scales:
            # Scaling all coefficients with the power changes no temperature, and the fit would use
            # that to shrink the course's roughness. So it is held, and widens the intervals.
            dynamics.gauged, scale = True, sum(each**-2 for each in spreads.values()) ** -0.5
            errors = replace(self.kind.errors, power=math.hypot(self.kind.errors.power, scale))
            self.kind = replace(self.kind, errors=errors)
        self._measure(temperatures, sigma, points, times)


class ParabolicProblem(DiffusionProblem):
    """Find p in C ∂u/∂t − ∇·(D∇u) + c u = p(x) · course(t), or u at t = 0, from readings in time.

    Until t = 0, u is the steady state without sources.

    Args:
        mesh: Triangles or tetrahedra.
        values: A row for each point and a column for each time; NaN or masked in gaps.
        points: The sensors, on the boundary or inside; the same on every rank.
        times: Rising.
        capacity: C, given like `reaction`.
        diffusion: D, also as a diagonal or a symmetric matrix; 1 by default.
        reaction: c; 1 by default, as in `SourceProblem`.
        robin: β in D ∂u/∂n + β u = 0, where `boundaries` states nothing.
        boundaries: A `BoundaryCondition`, or one for each part.
        form: `form(u, v)` returns a bilinear UFL form that replaces diffusion and reaction. It need
            not be symmetric.
        unknown: "source" for p; "course" for compact sources that are not negative, and the power
            of each in time; "initial" for u at t = 0, with no source.
        course: A formula in t, or a function of an array of times; 1 by default.
        region: Ω0; the whole mesh by default.
        noise: The standard deviation as a fraction of what the unknown adds, if known.
        noise_floor: One on top of that, as a fraction of the most that it adds.
        sigma: Instead of these, the standard deviation itself.
        cell_tags: For coefficients by tag, and to say which region a source lies in.
        facet_tags: For `robin` and `boundaries`.
        region_names: Names of the cell tags.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        values: ArrayLike,
        points: ArrayLike,
        times: ArrayLike,
        capacity: Values = 1.0,
        diffusion: Tensor | None = None,
        reaction: Values | None = None,
        robin: Values = 0.0,
        boundaries: Boundaries | None = None,
        form: BilinearForm | None = None,
        unknown: Unknown = "source",
        course: Course | None = None,
        region: Region | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: ArrayLike | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        self._take_unknown(unknown, course)
        super().__init__(mesh, region, cell_tags, region_names)
        body, self._judges_mesh = self.support, form is None
        equation = elliptic_equation(
            body, diffusion, reaction, robin, boundaries, form, cell_tags, facet_tags
        )
        capacities = _capacity("capacity", capacity, body, cell_tags)
        dynamics = Diffusion(equation, capacities, decays=form is None)
        self._set_up(dynamics, NoiseModel(noise, noise_floor, additive=True))
        self.kind = self._kind_for(PARABOLIC)
        self._measure(values, sigma, points, times)
        if equation.is_driven and self.channels[0].leakage < SINGULAR:
            raise InputError(
                "Something flows in and nothing can leave, so there is no steady state to start "
                "from. Give a reaction, or a boundary with convection or a fixed value."
            )


def _capacity(name: str, given: Values, body: Body, tags: MeshTags | None) -> Array:
    return check_sign(name, cell_values(name, given, body.whole, tags), body.comm, or_zero=False)


def _uncertain(
    body: Body, capacity: Array, spreads: Mapping[str, float], equation: Equation
) -> list[Coefficient]:
    """Those of steady heat, and each region's capacity."""
    steady = conduction.UncertainConduction(body, equation, spreads)
    found, regions = [Coefficient(*piece) for piece in steady.pieces], steady.regions()
    for where, cells in regions.items():
        name = f"heat capacity in {where}" if len(regions) > 1 else "heat capacity"
        matrix = equation.surface.body.matrix(reaction=capacity * cells)
        found.append(Coefficient(name, spreads["heat_capacity"], matrix, inertial=True))
    return [each for each in found if each.spread]
