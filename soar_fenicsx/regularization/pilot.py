"""A pilot estimate of the source: its posterior mean, in the span of some orthonormal sources."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from soar_fenicsx.regularization.krylov import combine
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.regularization.posterior import Spectrum, posterior

# A Gram matrix resolves squared singular values down to about this share of the largest.
_RESOLVED = 1e-13
# Components this many times below the last of which that share passes count as plain noise. They
# would cost the most, and differ from one Krylov space to the next.
_MARGIN, _PASSED = 30, 0.25
# Weights whose logarithms change by less than this, in the root mean square, call for no new fit.
_SAME_WEIGHTS = 0.05
# The probes overrule a count only by what exceeds this many of their standard errors.
_CHANCE = 1.0
# To hold this many degrees of freedom, a Krylov space would take over a thousand solves.
_MANY = 200
# A floor on squared sizes, over their mean, lest the hypothesis of no signal outweigh all others.
_LEAST_SIZE = 0.05


@dataclass(frozen=True)
class Pilot:
    """The estimate for one data set.

    Attributes:
        odds: Of each hypothesis.
        sources: A column of coordinates for each.
        noise: The root mean square of the noise, as the misfit shows it.
        vast: Whether the fit has far more degrees of freedom than a Krylov space can hold.
    """

    odds: Array
    sources: Array
    noise: float
    vast: bool

    @cached_property
    def source(self) -> Array:
        """What is nearest to them all. An error counts relative to the size of the source."""
        sizes = np.vecdot(self.sources.T, self.sources.T)
        weights = self.odds / (sizes + _LEAST_SIZE * (sizes @ self.odds or 1.0))
        return self.sources @ weights / weights.sum()

    @property
    def radius(self) -> float:
        """The root mean square of their distances from it."""
        return float(np.sqrt(np.sum((self.sources.T - self.source) ** 2, axis=1) @ self.odds))

    def turned(self, rotation: Array) -> "Pilot":
        return replace(self, sources=rotation @ self.sources)


@dataclass(frozen=True)
class _Modes:
    """Right singular vectors (`axes`) of traces over deviations, and their unweighted traces."""

    deviations: Array
    values: Array
    axes: Array
    traces: Array


class Pilots:
    """Finds pilots in the span of some orthonormal sources.

    Args:
        traces: The values of those sources at the measurements.
        signs: Columns of random signs there, whose Krylov spaces the span holds too.
        space: That of the measurements.
        decay: The likeliest μ of `posterior`.
    """

    def __init__(self, traces: Array, signs: Array, space: Space, decay: float) -> None:
        self.signs, self.space, self.decay = signs, space, decay
        self.count = space.comm.allreduce(len(signs))
        self.plain = self._modes(traces, np.eye(traces.shape[1]), np.ones(len(signs)))

    def find(self, target: Array, noise: Noise) -> Pilot:
        """Fit without weights, then up to twice with those that the last fit suggests."""
        plain = modes = self.plain
        if noise.sigma is not None:
            modes = self._modes(plain.traces, plain.axes, noise.sigma)
        pilot, misfit, cut = self._fit(target, noise, modes)
        # A space that only samples the modes cannot be trusted under other weights than its own.
        for again in range(0 if pilot.vast else 2):
            deviations = noise.shape(misfit) if noise.sigma is None else noise.sigma
            change = np.log(deviations / modes.deviations)
            if again and noise.mean((change - noise.mean(change)) ** 2) < _SAME_WEIGHTS**2:
                break
            source = plain if noise.sigma is None else modes
            size = np.count_nonzero(source.values >= cut / _MARGIN * source.values[:1])
            modes = self._modes(source.traces[:, :size], source.axes[:, :size], deviations)
            pilot, misfit, cut = self._fit(target, noise, modes)
        return pilot

    def _modes(self, traces: Array, axes: Array, deviations: Array) -> _Modes:
        weighted = traces / deviations[:, None]
        energy, turn = np.linalg.eigh(self.space.products(weighted, weighted))
        kept = np.flatnonzero(energy > _RESOLVED * energy.max(initial=0))[::-1]
        turn = turn[:, kept]
        return _Modes(deviations, np.sqrt(energy[kept]), axes @ turn, combine(traces, turn))

    def _fit(self, target: Array, noise: Noise, modes: _Modes) -> tuple[Pilot, Array, float]:
        """Also its misfit, and the last singular value that it passes over the first."""
        spectrum = self._spectrum(target, noise, modes)
        belief = posterior(spectrum, noise.stated(modes.deviations), self.decay)
        passed, exact = belief.odds @ belief.filters, spectrum.components / modes.values
        misfit = modes.traces @ (passed * exact) - target
        freedom = float(spectrum.counts @ (passed * (2 - passed)))
        absorbed = belief.variance * freedom / self.count * modes.deviations**2
        level = float(np.sqrt(noise.mean(misfit**2 + absorbed)))
        pilot = Pilot(belief.odds, modes.axes @ (belief.filters * exact).T, level, freedom > _MANY)
        # The first two always stay, since the posterior takes its scale from them.
        needed = (passed > _PASSED) | (np.arange(len(passed)) < 2)
        return pilot, misfit, float((modes.values / modes.values[:1])[needed].min(initial=1))

    def _spectrum(self, target: Array, noise: Noise, modes: _Modes) -> Spectrum:
        variances = modes.deviations[:, None] ** 2
        columns = np.hstack([target[:, None] / variances, self.signs / variances, self.signs])
        along = self.space.products(modes.traces, columns) / modes.values[:, None]
        data, (probes, echoes) = along[:, 0], np.split(along[:, 1:], 2, axis=1)
        energy = self.space.inner(target[:, None], columns[:, :1])[0]
        rest, total = max(energy - data @ data, 0), self.count
        # Readings that are relative to their own mean have one freedom less, and no noise in it.
        if total == len(data) + 1 and rest < _RESOLVED * energy:
            rest, total = 0.0, total - 1
        counts = self._counts((probes * echoes).mean(axis=1))
        size = self.count * float(noise.mean(noise.power / modes.deviations**2))
        return Spectrum(modes.values, data, counts, rest, total, size or energy)

    def _counts(self, repeats: Array) -> Array:
        """How many singular vectors each component stands for.

        A Krylov space sees a cluster of singular values only once for each start vector. What it
        holds of the probes tells the cluster's size: Hutchinson's estimate of a trace.
        """
        probed = repeats.cumsum().clip(0, self.count)
        error = np.sqrt(2 * probed * (1 - probed / self.count) / self.signs.shape[1])
        hidden = probed - _CHANCE * error - np.arange(1, len(repeats) + 1)
        hidden = np.maximum.accumulate(hidden.clip(0, self.count - len(repeats)))
        return 1 + np.diff(hidden, prepend=0)
