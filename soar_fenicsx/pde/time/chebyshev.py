"""Implicit steps for M u̇ + A u = c(t) f, where A is symmetric: few, and exact at any time.

A mode with the rate λ has the amplitude g(t, λ) = ∫₀ᵗ exp(−λ(t − s)) c(s) ds. Times λ + σ, that is
a smooth function of x = 2σ/(λ + σ) − 1, which lies in [−1, 1]. So a short series in the Chebyshev
polynomials Uⱼ(x) holds it. Each term takes one backward Euler step of the length 1/σ, all with one
factorization, and their number hardly depends on how many times there are.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
import scipy

from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.regularization.operator import Array

# The series is cut where the rest is this share of the whole: far below any mesh's error.
_TOLERANCE = 3e-5
# It is computed from so many rates, which is also the most terms.
_RATES = 255
_ANGLES = np.pi * np.arange(1, _RATES + 1) / (_RATES + 1)
# A course counts as constant on so many even intervals, and on so many that crowd towards 0.
_EVEN, _EARLY = 1024, 128
# So many of the times choose the shift and the number of terms.
_JUDGES = 24


def amplitudes(rates: Array, times: Array, means: Callable[[Array], Array] | None) -> Array:
    """g, with the axes (time, rate, course); for an initial state, exp(−λt).

    Args:
        means: Those of the courses between some edges, a column for each course.
    """
    after = times.clip(0)
    if means is None:
        return (np.exp(-np.outer(after, rates)) * (times > 0)[:, None])[:, :, None]
    fractions = np.append(np.linspace(0, 1, _EVEN + 1), np.geomspace(1e-6, 1, _EARLY))
    edges = np.union1d(after.max() * fractions.round(12), after)
    lengths, heights = np.diff(edges), means(edges).reshape(len(edges) - 1, -1)
    wanted, places = np.unique(np.searchsorted(edges, after), return_inverse=True)
    found = np.zeros((len(wanted), len(rates), heights.shape[1]))
    state, first = found[0].copy(), 0
    for index, last in enumerate(wanted):
        gains = -np.expm1(-np.outer(rates, lengths[first:last])) / rates[:, None]
        gains *= np.exp(np.outer(rates, edges[first + 1 : last + 1] - edges[last]))
        state = np.exp(rates * (edges[first] - edges[last]))[:, None] * state
        found[index] = state = state + gains @ heights[first:last]
        first = last
    return found[places]


def coefficients(shift: float, times: Array, means: Callable[[Array], Array] | None) -> Array:
    """Of (λ + σ) g in the Uⱼ, with the axes (time, j, course)."""
    shifted = 2 * shift / (1 + np.cos(_ANGLES))
    values = amplitudes(shifted - shift, times, means) * (shifted * np.sin(_ANGLES))[:, None]
    return scipy.fft.dst(values, type=1, axis=1) / (_RATES + 1)


def shortest_series(times: Array, drive: Drive | None) -> tuple[float, int]:
    """The shift σ that needs the fewest terms, and their number."""
    times = times[times > 0]
    judges = times[np.unique(np.geomspace(1, len(times), _JUDGES).round().astype(int)) - 1]

    def needed(shift: float) -> int:
        series = coefficients(shift, judges, drive.means if drive else None)[:, :, 0]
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
        self._solver, self._mass = solver, mass

    def sweep(self, loads: Iterable[Array | None], transpose: bool = False) -> Iterator[Array]:
        loads = iter(loads)
        yield (current := self._solver.solve(cast(Array, next(loads))))
        previous = np.zeros_like(current)
        for load in loads:
            right = 4 * self.shift * self._mass(current) + (0 if load is None else load)
            previous, current = current, self._solver.solve(right) - 2 * current - previous
            yield current

    def mixing(self, times: Array, drive: Drive | None) -> Array:
        return self.weights(times, drive.means if drive else None)[:, :, 0]

    def weights(self, times: Array, means: Callable[[Array], Array] | None) -> Array:
        """`mixing` for several courses, along a last axis."""
        return coefficients(self.shift, times, means)[:, : self.terms]

    def of_modes(self, rates: Array) -> Array:
        """The terms of modes with these rates and a load of 1, a row for each term."""
        places = 2 * self.shift / (rates + self.shift) - 1
        degrees = np.arange(self.terms)[:, None]
        return scipy.special.eval_chebyu(degrees, places) / (rates + self.shift)

    def settings(self) -> dict[str, Any]:
        return {
            "time_scheme": "chebyshev",
            "time_step": 1 / self.shift,
            "time_steps": self.terms,
            "linear_solver": self._solver.route,
        }
