"""A pilot estimate of the source: the filtered weighted fit with the least information criterion.

With m measurements, the criterion is m ln v + χ²/v − f + 0.6 ln(m) dof + 120 ln(1 + a). Here χ² is
the weighted squared misfit, f the degrees of freedom that are left to it, and v the variance χ²/f,
held within credible limits. dof is the trace of the map from measured to predicted values, and a is
the expected ‖noise in p‖² over the ‖p‖² that is beyond doubt, both at the largest v that χ² may
hide. So a weak feature of the data is accepted readily if it changes the source little, and only
on strong evidence otherwise.
"""

from dataclasses import dataclass

import numpy as np

from soar_fenicsx.regularization.krylov import combine
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array, Space

_PER_FREEDOM, _PER_NOISE_SHARE, _PER_FREEDOM_IF_SURE = 0.6, 120.0, 1.3
# For f up to 6, χ² falls below exp(−12/f) of its mean f in under 1 % of all draws.
_LUCK = 12.0
# Singular values at which the filter may cut, over the largest. The first lets nothing through.
_CUTS = np.array([np.inf, *np.geomspace(1, 1e-6, 241)])
_MARGIN = 50


@dataclass(frozen=True)
class Pilot:
    """The estimate for one data set.

    Attributes:
        source: Its coordinates.
        misfit: Predicted minus measured values, at this rank's measurements.
        cut: Where its filter cuts.
        noise: The root mean square of the noise, as its misfit shows it.
    """

    source: Array
    misfit: Array
    cut: float
    noise: float


class Pilots:
    """Finds pilots in the span of some orthonormal sources.

    Args:
        traces: The values of those sources at the measurements.
        signs: Columns of random signs there, whose Krylov spaces the span holds too.
        space: That of the measurements.
    """

    def __init__(self, traces: Array, signs: Array, space: Space) -> None:
        self.signs, self.space = signs, space
        self.count = space.comm.allreduce(len(signs))
        self.values, self.axes = self._spectrum(traces)
        self.traces = combine(traces, self.axes)

    def _spectrum(self, traces: Array) -> tuple[Array, Array]:
        energy, axes = np.linalg.eigh(self.space.products(traces, traces))
        kept = np.flatnonzero(energy > 1e-13 * energy.max(initial=0))[::-1]
        return np.sqrt(energy[kept]), axes[:, kept]

    def find(self, target: Array, noise: Noise) -> Pilot:
        """Fit without weights, then twice with those that the last fit suggests."""
        everything, one = np.eye(len(self.values)), np.ones(len(target))
        pilot = self._fit(target, noise, one, 0.0, self.traces, self.values, everything)
        for _ in range(2):
            shape, least = noise.variance(pilot.misfit)
            # Directions far below the cut cannot matter, and would cost the most.
            size = np.count_nonzero(self.values >= min(pilot.cut, 1) / _MARGIN * self.values[:1])
            weighted = self.traces[:, :size] / np.sqrt(shape)[:, None]
            pilot = self._fit(
                target, noise, np.sqrt(shape), least, weighted, *self._spectrum(weighted)
            )
        return pilot

    def _fit(
        self,
        target: Array,
        noise: Noise,
        deviations: Array,
        least: float,
        weighted: Array,
        values: Array,
        axes: Array,
    ) -> Pilot:
        scale = deviations[:, None]
        columns = np.hstack([target[:, None] / scale, self.signs / scale, self.signs * scale])
        along = axes.T @ self.space.products(weighted, columns) / values[:, None]
        data, (probes, echoes) = along[:, 0], np.split(along[:, 1:], 2, axis=1)
        filters = 1 / (1 + (_CUTS[:, None] * values[:1] / values) ** 8)
        used, left = self._degrees_of_freedom(filters, (probes * echoes).mean(axis=1))
        unreached = self.space.inner(columns[:, :1], columns[:, :1])[0] - data @ data
        squares = (1 - filters) ** 2 @ data**2 + max(unreached, 0)
        variances = self._variances(squares, left, noise, deviations, least)
        fitness, worst_fitness = self.count * np.log(variances) + squares / variances - left
        gains, freedom = (filters / values) ** 2, np.log(self.count) * used
        sure = np.argmin(worst_fitness + _PER_FREEDOM_IF_SURE * freedom)
        share = variances[1] * gains.sum(axis=1) / (gains[sure] @ data**2 or 1e-200)
        criterion = fitness + _PER_FREEDOM * freedom + _PER_NOISE_SHARE * np.log1p(share)
        # Averaging over the cuts by their likelihood hedges where a feature is barely significant.
        best, odds = np.argmin(criterion), np.exp((criterion.min() - criterion) / 2)
        coordinates = axes @ (odds @ filters / odds.sum() * data / values)
        misfit = deviations * (weighted @ coordinates) - target
        shown = float(noise.mean(misfit**2)) * self.count / max(left[best], 1e-9)
        level = np.sqrt(min(shown, float(noise.mean(noise.jumps))))
        return Pilot(self.axes[:, : len(axes)] @ coordinates, misfit, _CUTS[best], float(level))

    def _variances(
        self, squares: Array, left: Array, noise: Noise, deviations: Array, least: float
    ) -> Array:
        """For each filter, the variance that its misfit shows, and the largest that it may hide."""
        freedom = left.clip(0.5)
        # With few degrees of freedom a misfit can be tiny by luck, unless the noise is known.
        luck = 1.0 if noise.is_stated else np.exp(_LUCK / freedom - _LUCK / self.count)
        shown = np.array([squares, luck * squares]) / freedom
        # Where all singular values are alike, only its smoothness tells a signal from noise.
        most = (1 + 5 / self.count**0.5) * float(noise.mean(noise.jumps / deviations**2))
        variances = np.where(left < 0.5, most, np.minimum(shown, most))
        return variances.clip(least or 1e-12 * squares[0] / self.count or 1.0)

    def _degrees_of_freedom(self, filters: Array, repeats: Array) -> tuple[Array, Array]:
        """Those that each filter uses, and those that it leaves to the noise.

        A Krylov space sees a repeated singular value once for each start vector, so the sum of the
        filter factors is a lower bound. The probes tell how many each stands for (Hutchinson's
        estimate of a trace), and overrule that sum by what exceeds their own standard error.
        """
        probed, absorbed = (filters @ repeats).clip(0), filters * (2 - filters)
        used = np.maximum(filters.sum(axis=1), probed - np.sqrt(2 * probed / self.signs.shape[1]))
        return used, self.count - np.maximum(absorbed.sum(axis=1), absorbed @ repeats)
