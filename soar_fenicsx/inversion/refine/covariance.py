"""The errors of the bins: their noise, and the model's own error, at the levels that they show."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.compact import Errors

# The smooth error keeps its sign over this share of the body's radius: about an organ's size.
_LENGTH = 0.4
# Its modes carry all but this share of its variance at any bin, or are this many.
_LEFT, _MOST_MODES = 0.05, 96
# Beyond this share of the signal, it would pass for a source that is missing or misplaced.
_MOST_SMOOTH = 0.1
_STEPS = 6
# A few sensors may read alike by chance, so errors follow at least this share of the signal.
_LEAST_CONTRAST = 0.03


def smooth_modes(places: Array, radius: float) -> Array:
    """Columns whose products are about a Gaussian correlation: a pivoted Cholesky factor."""
    modes = np.zeros((len(places), _MOST_MODES))
    # The slope settles ties, which rounding would settle differently on other ranks.
    left, slope = np.ones(len(places)), 1e-9 * np.arange(len(places))
    for count in range(_MOST_MODES):
        if left[pivot := np.argmax(left - slope)] < _LEFT:
            return modes[:, :count]
        squares = np.sum((places - places[pivot]) ** 2, axis=1)
        column = np.exp(-squares / (2 * (_LENGTH * radius) ** 2)) - modes @ modes[pivot]
        modes[:, count] = column / np.sqrt(left[pivot])
        left -= modes[:, count] ** 2
    return modes


@dataclass(frozen=True, eq=False)
class Covariance:
    """A diagonal matrix plus one of low rank.

    Attributes:
        noise: The variance of each bin, as far as single readings show it.
        signal: The size of the sources' part of each bin.
        channels: The channel of each bin.
        modes: Those of the smooth error.
        levels: The variances of noise, rough error, floor and smooth error, over the least ones.
    """

    errors: Errors
    noise: Array
    signal: Array
    channels: Indices
    modes: Array
    levels: Array

    @cached_property
    def _peaks(self) -> Array:
        peaks = np.zeros(self.channels.max() + 1)
        np.maximum.at(peaks, self.channels, self.signal)
        # A channel that the signal has not reached is not exact for that.
        return np.maximum(peaks, 1e-2 * peaks.max() or 1.0)

    @cached_property
    def _sizes(self) -> Array:
        """What a model's errors follow: the signal, less any pedestal that all bins stand on.

        In a good conductor that is most of it, but a source's place shows only in the rest.
        """
        lowest = self._peaks.copy()
        np.minimum.at(lowest, self.channels, self.signal)
        contrasts = np.maximum(self._peaks - lowest, _LEAST_CONTRAST * self._peaks)
        return np.minimum(self.signal, contrasts[self.channels])

    @cached_property
    def _terms(self) -> Array:
        floors = self.errors.floor * self._peaks[self.channels]
        return np.column_stack([self.noise, (self.errors.rough * self._sizes) ** 2, floors**2])

    @cached_property
    def deviations(self) -> Array:
        """Of the errors that bins do not share."""
        return np.sqrt(self._terms @ self.levels[:-1])

    @property
    def model_error(self) -> float:
        """Smooth and rough together, relative to the signal."""
        variances = self.errors.rough**2 * self.levels[1] + self.errors.smooth**2 * self.levels[3]
        return float(np.sqrt(variances))

    @cached_property
    def _shared(self) -> Array:
        """The smooth error and the offsets, in units of the deviations."""
        smooth = self.errors.smooth * np.sqrt(self.levels[-1]) * self._sizes[:, None] * self.modes
        offsets = np.diag(self._peaks)[self.channels] if self.errors.offsets else smooth[:, :0]
        return np.hstack([smooth, offsets]) / self.deviations[:, None]

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        energies, axes = np.linalg.eigh(self._shared.T @ self._shared)
        return np.maximum(energies, 0), self._shared @ axes

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.deviations).sum() + np.log1p(self._spectrum[0]).sum())

    def whiten(self, block: Array) -> Array:
        """Make the errors of its columns independent, with a variance of one."""
        (energies, axes), scaled = self._spectrum, (block.T / self.deviations).T
        roots = np.sqrt(1 + energies)
        return scaled - axes @ ((scaled.T @ axes) / (roots * (1 + roots))).T

    def solve(self, bins: Array) -> Array:
        """The inverse times a vector."""
        (energies, axes), scaled = self._spectrum, bins / self.deviations
        return (scaled - axes @ (scaled @ axes / (1 + energies))) / self.deviations

    def offsets(self, residual: Array) -> Array:
        """The most likely constant in each channel."""
        sums = np.bincount(self.channels, self.solve(residual))
        return self._peaks**2 * sums if self.errors.offsets else np.zeros(len(sums))

    def matched(self, residual: Array) -> "Covariance":
        """With the levels under which a residual is most likely (MacKay's iteration)."""
        smooth = min(self.errors.tolerated, _MOST_SMOOTH) / self.errors.smooth
        current, most = self, [np.inf] * 3 + [smooth**2]
        for _ in range(_STEPS):
            levels = np.clip(current.levels * current._demands(residual), 1.0, most)
            if np.allclose(levels, current.levels, rtol=0.03):
                break
            current = replace(current, levels=levels)
        return current

    def _demands(self, residual: Array) -> Array:
        """For each level, the square that the residual shows over the one that is expected."""
        (energies, axes), weighted = self._spectrum, self.solve(residual)
        diagonal = (1 - axes**2 @ (1 / (1 + energies))) / self.deviations**2
        smooth = self._shared[:, : self.modes.shape[1]]
        shown = [*weighted**2 @ self._terms, np.sum((weighted * self.deviations @ smooth) ** 2)]
        explained = np.sum((smooth.T @ axes) ** 2 / (1 + energies))
        expected = np.array([*diagonal @ self._terms, np.sum(smooth**2) - explained])
        return np.divide(shown, expected, out=np.ones(len(shown)), where=expected > 0)
