"""The inner products that a source can have."""

from typing import Literal

from soar_fenicsx.pde import forms
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.regularization.operator import Array, Space

type Norm = Literal["L2", "H1"]


class SourceSpace:
    """Sources on Ω0 with one of their inner products.

    Args:
        region: Ω0.
        norm: H1 adds R² ∫ ∇p·∇q, with the body's radius R.
        weights: Take all integrals of a source at the nodes, and weight its L2 product by these.
    """

    def __init__(self, region: Subdomain, norm: Norm = "L2", weights: Array | None = None) -> None:
        self.region, part = region, region.domain
        self._solver: RealSolver | None = None
        self._weights, self.space = weights, part.l2
        if weights is not None:
            lumped = (part.volumes * weights)[:, None]
            self.space = Space(part.ids, lambda block: lumped * block, part.comm)
        elif norm == "H1":
            length, one = (forms.cell_function(part.cells, v) for v in (region.body.radius**2, 1))
            gram = Sparse.assemble(forms.elliptic(part.space, length, one), part.pattern)
            self.space = Space(part.ids, gram, part.comm)
            self._solver = RealSolver(gram, part.dimension, Budget(solves=100))

    @property
    def centres(self) -> Array:
        """Where the power of each node acts."""
        return self.region.domain.centres if self._weights is None else self.region.domain.points

    def load(self, sources: Array) -> Array:
        """∫_Ω0 p v for each basis function v of Ω."""
        part, lumped = self.region.domain, self._weights is not None
        return self.region.extend(part.volumes[:, None] * sources if lumped else part.mass(sources))

    def gradient(self, adjoint_state: Array) -> Array:
        """The source that represents p ↦ ∫_Ω0 p w. In L2 it is w itself, with no solve."""
        values = self.region.restrict(adjoint_state)
        if self._weights is not None:
            return values / self._weights[:, None]
        return self._solver.solve(self.region.domain.mass(values)) if self._solver else values
