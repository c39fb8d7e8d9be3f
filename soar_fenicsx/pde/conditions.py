"""Conditions on parts of the boundary, as users state them and on each facet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from dolfinx.mesh import MeshTags
from ufl.core.expr import Expr

from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.sampling import (
    Values,
    check_sign,
    checked,
    facet_values,
    padded,
    source_values,
)
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array, divide


@dataclass(frozen=True, kw_only=True)
class BoundaryCondition:
    """Either u = value, or D ∂u/∂n = flux + convection · (ambient − u) along the outward normal.

    Each is a number, a function of x, a Function or a UFL expression.

    Attributes:
        value: The fixed u.
        temperature: The same, by its name in a heat problem; in °C.
        flux: What flows into the body; for heat in W/m².
        convection: For heat in W/(m² K).
        ambient: For heat in °C. Elsewhere it is zero by default.
        emissivity: From 0 to 1. A surface in steady heat then also radiates to the ambient.
        absorbing: In place of all those, waves leave here.
    """

    value: Values | None = None
    temperature: Values | None = None
    flux: Values | None = None
    convection: Values | None = None
    ambient: Values | None = None
    emissivity: Values | None = None
    absorbing: bool = False

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        given.remove("absorbing")
        if self.absorbing and given:
            raise InputError(f"An absorbing boundary takes no {given[0]}.")
        if self.fixed is not None and len(given) > 1:
            raise InputError(f"A boundary with a fixed {given[0]} takes no {given[1]}.")
        if self.ambient is not None and self.convection is None and self.emissivity is None:
            raise InputError("ambient has no effect without convection or emissivity.")

    @property
    def fixed(self) -> Values | None:
        return self.temperature if self.value is None else self.value


@dataclass(frozen=True, repr=False)
class Tags:
    """Several facet tags under one name."""

    name: str
    tags: tuple[int, ...]

    def __repr__(self) -> str:
        return self.name


type Part = int | Tags | Literal["default"] | Callable[[Array], np.ndarray]
"""A facet tag, all that no other part takes, or a marker that facet midpoints must satisfy."""
type Boundaries = BoundaryCondition | Mapping[Part, BoundaryCondition]


@dataclass(frozen=True)
class Conditions:
    """D ∂u/∂n + robin · (u − ambient) = flux on each of a surface's facets that is not fixed.

    Attributes:
        emissivity: Radiation is not among those terms, since it is not linear.
        part: The number of the condition that holds on each facet, or −1.
        names: Of those conditions' parts.
        values: At the owned nodes: u where it is fixed, and NaN elsewhere.
    """

    robin: Array
    ambient: Array
    flux: Array
    emissivity: Array
    fixed: np.ndarray
    part: np.ndarray
    values: Array
    names: tuple[str, ...] = ()
    absorbers: tuple[int, ...] = ()

    @classmethod
    def plain(cls, surface: Surface, robin: Array) -> "Conditions":
        zeros, values = np.zeros(len(robin)), np.full(surface.body.owned, np.nan)
        return cls(robin, zeros, zeros, zeros, zeros > 0, np.full(len(robin), -1), values)

    @property
    def absorbing(self) -> np.ndarray:
        """The facets whose part is among the `absorbers`."""
        return np.isin(self.part, self.absorbers)

    @property
    def inflow(self) -> Array:
        return self.flux + self.robin * self.ambient

    def scaled(self, factor: float) -> "Conditions":
        """For another unit of area."""
        return replace(self, robin=factor * self.robin, flux=factor * self.flux)


def by_part(boundaries: Boundaries | None) -> dict[Part, BoundaryCondition]:
    given: Any = (
        {"default": boundaries} if isinstance(boundaries, BoundaryCondition) else boundaries
    )
    if not isinstance(given or {}, Mapping) or not all(
        isinstance(condition, BoundaryCondition) for condition in (given or {}).values()
    ):
        raise InputError("boundaries must be a BoundaryCondition, or a mapping from tags to such.")
    return dict(given or {})


def conditions_on(
    surface: Surface,
    boundaries: Boundaries | None,
    tags: MeshTags | None,
    robin: Array,
    *,
    waves: bool = False,
    radiation: bool = False,
) -> Conditions:
    """The Robin coefficient serves the facets that have no condition."""
    given, comm = by_part(boundaries), surface.comm
    if not given:
        return Conditions.plain(surface, robin)
    absorbers = tuple(n for n, condition in enumerate(given.values()) if condition.absorbing)
    if absorbers and not waves:
        raise InputError('Only waves have an absorbing boundary: it needs the kind "wave".')
    if not radiation and any(condition.emissivity is not None for condition in given.values()):
        raise InputError('emissivity needs steady heat: the kind "heat", with no readings in time.')
    part = _parts(surface, list(given), tags)
    on_facets = {
        name: np.zeros(len(part)) for name in ("convection", "ambient", "flux", "emissivity")
    }
    on_facets["convection"][part < 0] = robin[part < 0]
    fixed, sums, shares = np.zeros(len(part), dtype=bool), *np.zeros((2, surface.body.owned))
    for number, condition in enumerate(given.values()):
        own = part == number
        for name, values in on_facets.items():
            if (stated := getattr(condition, name)) is not None:
                values[own] = facet_values(name, stated, surface, tags, own)
        if condition.fixed is not None:
            share = surface.mass(own).row_sums()
            sums += share * _at_nodes(condition.fixed, surface, share > 0)
            fixed, shares = fixed | own, shares + share
    check_sign("convection", on_facets["convection"], comm, or_zero=True)
    if reduce(comm, (abs(on_facets["emissivity"] - 0.5) > 0.5).any()):
        raise InputError("emissivity must lie between 0 and 1.")
    # Where two fixed parts meet, their values are averaged.
    values = np.where(shares > 0, divide(sums, shares), np.nan)
    names = tuple(f"part {n}" if callable(key) else str(key) for n, key in enumerate(given, 1))
    robin, ambient, flux, emissivity = on_facets.values()
    return Conditions(robin, ambient, flux, emissivity, fixed, part, values, names, absorbers)


def _parts(surface: Surface, parts: list[Part], tags: MeshTags | None) -> np.ndarray:
    numbers = np.full(len(surface.nodes), -1)
    for number, part in enumerate(parts):
        if part == "default":
            continue
        with naming("boundaries"):
            marker = part if callable(part) else dict.fromkeys(getattr(part, "tags", [part]), 1.0)
            own = facet_values("a part", marker, surface, tags) != 0  # type: ignore[arg-type]
        count, twice = reduce(surface.comm, [own.sum(), np.sum(numbers[own] >= 0)])
        if twice:
            raise InputError(f"boundaries: the part {part!r} overlaps another.")
        if not count:
            raise InputError(f"boundaries: the part {part!r} holds no facet of the outer boundary.")
        numbers[own] = number
    if "default" in parts:
        if not reduce(surface.comm, np.sum(numbers < 0)):
            warn("The default boundary condition is not used: the others cover the whole boundary.")
        numbers[numbers < 0] = parts.index("default")
    return numbers


def _at_nodes(given: Values, surface: Surface, wanted: np.ndarray) -> Array:
    body, values = surface.body, np.zeros(len(wanted))
    if isinstance(given, Expr):
        return source_values("the fixed value", given, Subdomain(body, None), None)
    with together(body.comm):
        stated = given(padded(body.points[wanted])) if callable(given) else given
        values[wanted] = checked("the fixed value", stated, int(wanted.sum()), "nodes")
    return values
