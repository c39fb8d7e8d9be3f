"""The inner products that a source can have."""

from collections.abc import Callable
from functools import partial

import numpy as np

from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.simplices import Simplices
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.variation import Variation
from soar_fenicsx.regularization.operator import Array, Metric, Space
from soar_fenicsx.seam.model import Norm


class SourceSpace:
    """Sources on Ω0 with one of their inner products.

    H1 adds ℓ² ∫ ∇p·∇q, where the length ℓ is by default the body's radius.
    """

    def __init__(self, region: Subdomain, norm: Norm = "L2", length: float | None = None) -> None:
        self.region, part = region, region.domain
        self._solver: RealSolver | None = None
        gram: Callable[[Array], Array] = part.mass
        self._mass = gram
        if norm == "lumped":
            gram = self._mass = partial(np.multiply, part.volumes[:, None])
        elif norm == "H1":
            length = length or region.body.radius
            gram = part.matrix(length**2, 1.0)
            self._solver = RealSolver(gram, part.dimension, Budget(solves=100))
        self.space = Space(part.ids, gram, part.comm)

    def load(self, sources: Array) -> Array:
        """∫_Ω0 p v for each basis function v of Ω."""
        return self.region.extend(self._mass(sources))

    def gradient(self, adjoint_state: Array) -> Array:
        """The source that represents p ↦ ∫_Ω0 p w. In L2 it is w itself, with no solve."""
        values = self.region.restrict(adjoint_state)
        return self._solver.solve(self._mass(values)) if self._solver else values


def edge_keeping(region: Subdomain, values: Array) -> Metric:
    """The inner product of total variation about a source on Ω0."""
    part = region.domain
    cells = Simplices(part.space, np.arange(part.owned_cells))
    variation = Variation(part.l2, part.mass, cells.slopes, cells.measures, region.body.radius)
    return variation.metric(values, part.dimension)
