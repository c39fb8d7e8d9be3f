"""Inner products that charge for slopes: ∫ p q + R² ∫ w ∇p·∇q, for the body's radius R.

With w = 1 that is H¹. With w ∝ 1/|∇p| the squared norm of p is its total variation, so repeated
fits, each weighted by the last, keep its edges (the lagged diffusivity of Vogel and Oman).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array, Metric, Space

# Slopes below this share of the mean slope count as flat, which bounds the weights.
_FLAT = 0.1


class Variation:
    """Of the functions in a space.

    Args:
        slopes: See `Simplices.slopes`.
        measures: Those of their simplices.
    """

    def __init__(
        self, l2: Space, mass: Sparse, slopes: Sequence[Sparse], measures: Array, radius: float
    ) -> None:
        self._l2, self._mass, self._slopes = l2, mass, slopes
        self._measures, self._radius = measures, radius

    def metric(self, values: Array | None, dimension: int) -> Metric:
        """That which keeps the edges of some values; H¹ if they have none."""
        weights = (
            self._radius**2 * self._measures * (1.0 if values is None else self._eased(values))
        )
        gram = self._mass
        for slope in self._slopes:
            each = slope.petsc.getLocalSize()[0] // max(len(weights), 1)
            gram += slope.transposed() @ slope.scaled_rows(np.repeat(weights, each))
        solver = RealSolver(gram, dimension, Budget(solves=100))
        return Metric(replace(self._l2, gram=gram), solver.solve)

    def _eased(self, values: Array) -> Array | float:
        count = max(len(self._measures), 1)
        squares = [slope(values[:, None]) ** 2 for slope in self._slopes]
        steep = np.sqrt(
            sum(s.reshape(len(self._measures), len(s) // count).sum(1) for s in squares)
        )
        total, measure = reduce(
            self._l2.comm, np.array([steep @ self._measures, self._measures.sum()])
        )
        return 1 / np.hypot(steep * measure / total, _FLAT) if total else 1.0
