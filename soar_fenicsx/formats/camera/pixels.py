"""What a sensor does to a frame: noise, saturation and cosmic rays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from soar_fenicsx.formats.camera.pinhole import Floats, Mask

# The median of a squared normal variable, over its variance.
_MEDIAN_SQUARE = 0.455
# A spike stands this many standard deviations above its neighbours: one pixel in 10⁹ by chance.
_SPIKE = 6.0
# The counts at which sensors of 8 to 16 bits are full.
_FULL = (255, 1023, 4095, 16383, 65535)


@dataclass(frozen=True)
class Noise:
    """A pixel's variance is floor² + gain · signal: read noise, and that of the photons."""

    floor: float
    gain: float = 0.0

    @classmethod
    def of_counts(cls, signal: Floats, dark: Mask) -> Self:
        """Measured in a frame: the floor in its `dark` part, the gain in its bright one."""
        level, squares = scipy.ndimage.uniform_filter(np.nan_to_num(signal), 3), roughness(signal)
        dim = dark if dark.sum() > 100 else level <= np.quantile(level, 0.2)
        floor = _variance(squares[dim])
        bright = level > max(np.median(level[dim]), 0) + 10 * np.sqrt(floor)
        bright &= ~scipy.ndimage.maximum_filter(dark, 9)  # The body's edge is no noise.
        gain = _variance(squares[bright] / level[bright]) - floor * _median(1 / level[bright])
        return cls(float(np.sqrt(floor)), max(gain, 0.0))

    @classmethod
    def uniform(cls, image: Floats, chosen: Mask) -> Self:
        """The same in all chosen pixels. Rounding counts too, as it can hide the rest."""
        steps = np.diff(np.unique(image[chosen & ~np.isnan(image)]))
        rounding = steps.min() ** 2 / 12 if len(steps) else 0.0
        squares = roughness(image)[chosen]
        # The mean, which rounded values do not upset as they do the median, of all but outliers.
        usual = squares <= _SPIKE**2 * max(_variance(squares), rounding)
        return cls(float(np.sqrt(max(squares[usual].mean() if usual.any() else 0, rounding))))

    def deviation(self, signal: Floats) -> Floats:
        return np.sqrt(self.floor**2 + self.gain * signal.clip(0))


def roughness(image: Floats) -> Floats:
    """Squares whose mean is the variance of white noise, and that a smooth image leaves at zero."""
    return np.pad(np.diff(np.diff(image, 2, axis=0), 2, axis=1) ** 2 / 36, 1, mode="edge")


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0


def _variance(squares: Floats) -> float:
    return _median(squares) / _MEDIAN_SQUARE


def saturated(frame: np.ndarray) -> Mask:
    """Pixels at the sensor's limit, or at a highest value that far more share than the next."""
    top = np.nanmax(frame)
    highest, lower = frame == top, frame[frame < top]
    if top in _FULL or not len(lower):
        return highest & (top in _FULL)
    return highest & (highest.sum() > 3 * np.count_nonzero(lower == lower.max()) + 1)


def without_spikes(signal: Floats, noise: Noise) -> tuple[Floats, Mask]:
    """The frame with cosmic rays and hot pixels replaced by their surroundings, and their mask.

    A hit covers up to five pixels of the 5 by 5 around it. Unlike the peak of a shallow source, it
    rises far more above the next brightest than those do above the median.
    """
    known = np.nan_to_num(signal)
    margin = _SPIKE * noise.deviation(known)
    suspects = known - scipy.ndimage.uniform_filter(known, 5) > margin / 2
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(known, 2, mode="symmetric"), (5, 5))
    median, next_brightest = np.sort(windows[suspects].reshape(-1, 25))[:, [12, -6]].T
    hit = known[suspects] - next_brightest > margin[suspects] + 2 * (next_brightest - median)
    spikes, cleaned = np.zeros_like(suspects), signal.copy()
    spikes[suspects] = hit
    cleaned[spikes] = median[hit]
    return cleaned, spikes
