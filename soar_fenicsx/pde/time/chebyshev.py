"""Implicit steps for M u̇ + A u = c(t) f, where A is symmetric: few, and exact at any time.

A mode with the rate λ has the amplitude g(t, λ) = ∫₀ᵗ exp(−λ(t − s)) c(s) ds. Times λ + σ, that is
a smooth function of x = 2σ/(λ + σ) − 1, which lies in [−1, 1]. So a short series in the Chebyshev
polynomials Uⱼ(x) holds it. Each term takes one backward Euler step of the length 1/σ, all with one
factorization, and their number hardly depends on how many times there are.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy

from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import EVERYWHERE, Nodes, Scheme, placed
from soar_fenicsx.regularization.operator import Array

# The series is cut where the rest is this share of the whole: far below any mesh's error.
_TOLERANCE = 3e-5
# It is computed from so many rates, which is also the most terms.
_RATES = 255
_ANGLES = np.pi * np.arange(1, _RATES + 1) / (_RATES + 1)
# So many of the times choose the shift and the number of terms.
_JUDGES = 24


def amplitudes(rates: Array, times: Array, drive: Drive | None) -> Array:
    """g, with a row for each time; for an initial state, exp(−λt)."""
    after = times.clip(0)
    if drive is None:
        return np.exp(-np.outer(after, rates)) * (times > 0)[:, None]
    edges = np.union1d(drive.edges[drive.edges < after.max()], after)
    lengths, heights = np.diff(edges), drive.means(edges)
    wanted, places = np.unique(np.searchsorted(edges, after), return_inverse=True)
    found, first = np.zeros((len(wanted), len(rates))), 0
    for index, last in enumerate(wanted):
        on = first + np.flatnonzero(heights[first:last])
        gains = -np.expm1(-np.outer(rates, lengths[on])) / rates[:, None]
        gains *= np.exp(np.outer(rates, edges[on + 1] - edges[last]))
        left = np.exp(rates * (edges[first] - edges[last])) * found[index - 1]
        found[index], first = left + gains @ heights[on], last
    return found[places]


def coefficients(shift: float, times: Array, drive: Drive | None) -> Array:
    """Of (λ + σ) g in the Uⱼ, with a row for each time."""
    shifted = 2 * shift / (1 + np.cos(_ANGLES))
    values = amplitudes(shifted - shift, times, drive) * shifted * np.sin(_ANGLES)
    return scipy.fft.dst(values, type=1, axis=1) / (_RATES + 1)


def shortest_series(times: Array, drive: Drive | None) -> tuple[float, int]:
    """The shift σ that needs the fewest terms, and their number."""
    times = times[times > 0]
    judges = times[np.unique(np.geomspace(1, len(times), _JUDGES).round().astype(int)) - 1]

    def needed(shift: float) -> int:
        series = coefficients(shift, judges, drive)
        rests = np.sqrt(np.cumsum(series[:, ::-1] ** 2, axis=1)).max(axis=0)
        return max(int(np.count_nonzero(rests > _TOLERANCE * rests[-1])), 2)

    shifts = 4 / times[-1] * 2.0 ** np.arange(3 + np.log2(times[-1] / times[0]).clip(4, 12))
    terms, shift = min((needed(shift), float(shift)) for shift in shifts)
    return shift, terms


class Chebyshev(Scheme):
    """The terms Uⱼ(2σ B M − 1) B f, for B = (A + σM)⁻¹.

    Args:
        solver: For A + σM.
    """

    def __init__(self, solver: RealSolver, mass: Sparse, shift: float, terms: int) -> None:
        self.shift, self.terms, self.accuracy = shift, terms, solver.accuracy
        self._solver, self.mass = solver, mass

    def sweep(
        self, loads: Iterable[Array | None], transpose: bool = False, nodes: Nodes = EVERYWHERE
    ) -> Iterator[Array]:
        loads = iter(loads)
        yield (
            current := self._solver.solve(placed(next(loads), nodes, self.mass.petsc.local_size[0]))
        )
        previous = np.zeros_like(current)
        for load in loads:
            right = 4 * self.shift * self.mass(current)
            right[nodes] += 0 if load is None else load
            previous, current = current, self._solver.solve(right) - 2 * current - previous
            yield current

    def upsets(self, terms: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
        """For each term, x and y: `sweep` turns the loads δA x + δM y into the terms' changes."""
        previous: Any = 0.0
        earlier: Any = 0.0
        for term in terms:
            solved = term + 2 * previous + earlier
            yield -solved, self.shift * (4 * previous - solved)
            previous, earlier = term, previous

    def mixing(self, times: Array, drive: Drive | None) -> Array:
        return coefficients(self.shift, times, drive)[:, : self.terms]

    def settings(self) -> dict[str, Any]:
        return {
            "time_scheme": "chebyshev",
            "time_step": 1 / self.shift,
            "time_steps": self.terms,
            "linear_solver": self._solver.route,
        }
