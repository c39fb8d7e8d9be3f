"""Conductivity and convection that differ from the stated ones as those of real parts do.

Scaling both with the power changes no steady temperature. So the spreads alone set the scale of
the power, and the conductivity's must be the tight one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.pieces import Pieces, whole
from soar_fenicsx.pde.projection import Dependence
from soar_fenicsx.physics.radiation import Radiation
from soar_fenicsx.regularization.operator import Array

# A judgement: data sheets give a conductivity to a few per cent, tables an emissivity to about ten,
# and correlations for convection hold to some tens.
SPREADS = {"conductivity": 0.03, "convection": 0.3, "emissivity": 0.1}
# With more regions than this, the smallest share one factor.
_MOST_REGIONS = 8
# Eigenvalues nearer than this ratio count as equal.
_ISOTROPIC = 1.01


class Piece(NamedTuple):
    """A share of the equation's matrix and of its load, with a factor of its own."""

    name: str
    spread: float
    matrix: Sparse
    load: Array | float


@dataclass(frozen=True, eq=False)
class UncertainConduction:
    """Shared by all problems that `with_data` makes. The pieces are assembled on first use."""

    body: Body
    equation: Equation
    uncertainty: Mapping[str, float]
    radiation: Radiation | None = None

    @cached_property
    def pieces(self) -> list[Piece]:
        return [*self._conducting(), *self._cooling()]

    @property
    def spreads(self) -> dict[str, float]:
        return {piece.name: piece.spread for piece in self.pieces}

    @cached_property
    def dependence(self) -> Dependence:
        equation, pieces = self.equation, self.pieces
        drives = [piece.load - piece.matrix(equation.baseline[:, None])[:, 0] for piece in pieces]
        return Dependence(
            pieces=Pieces(equation.surface.body, [whole(piece.matrix) for piece in pieces]),
            factors=_factors,
            drives=np.column_stack(drives),
        )

    def _conducting(self) -> Iterator[Piece]:
        """One for each region; in an anisotropic one, its odd axis has another."""
        domain, k = self.equation.surface.body, self.equation.diffusion
        regions = self.regions()
        odd = _along_odd_axis(k) if k.ndim > 1 else 0 * k
        for where, cells in regions.items():
            for what, share in (("conductivity", k - odd), ("axial conductivity", odd)):
                if reduce(domain.comm, share[cells].any()):
                    matrix = domain.matrix(diffusion=(share.T * cells).T)
                    name = f"{what} in {where}" if len(regions) > 1 else what
                    yield Piece(name, self.uncertainty["conductivity"], matrix, 0.0)

    def regions(self) -> dict[str, np.ndarray]:
        body = self.body
        tags = np.unique(np.concatenate(body.comm.allgather(np.unique(body.labels))))
        owned = np.searchsorted(tags, body.labels[: body.whole.owned_cells])
        tags = tags[
            np.argsort(-reduce(body.comm, np.bincount(owned, None, len(tags))), kind="stable")
        ]
        regions: dict[str, np.ndarray] = {}
        for number, tag in enumerate(tags.tolist()):
            name = body.name(tag) if number < _MOST_REGIONS else "the other regions"
            regions[name] = regions.get(name, False) | (body.labels == tag)
        return regions

    def _cooling(self) -> Iterator[Piece]:
        """On each part of the boundary. A factor on the emissivity scales its whole tangent."""
        surface, radiation = self.equation.surface, self.radiation
        stated = (radiation.bare if radiation else self.equation).conditions
        terms = {"convection": (stated.robin, stated.robin * stated.ambient)}
        if radiation:
            terms["emissivity"] = radiation.slope, radiation.inflow
        for what, (slope, inflow) in terms.items():
            for number, part in enumerate(stated.names):
                if reduce(surface.comm, slope[own := stated.part == number].any()):
                    name = what if part == "default" else f"{what} on {part}"
                    load = surface.mass(own * inflow).row_sums()
                    yield Piece(name, self.uncertainty[what], surface.mass(own * slope), load)


def _factors(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.concatenate([logs, np.zeros_like(logs[..., :1])], axis=-1))


def _along_odd_axis(matrices: Array) -> Array:
    """The part of each matrix along the axis whose conductivity is least like the others'."""
    values, axes = np.linalg.eigh(matrices)
    ratios = values[:, 1:] / values[:, :-1]
    odd = np.where(ratios[:, 0] >= ratios[:, -1], 0, -1)
    cells = np.arange(len(matrices))
    size, axis = values[cells, odd] * (ratios.max(axis=1) > _ISOTROPIC), axes[cells, :, odd]
    return size[:, None, None] * axis[:, :, None] * axis[:, None, :]
