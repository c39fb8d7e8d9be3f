"""Single readings, compared with their neighbours: which are wild, and how noisy the rest are."""

from dataclasses import dataclass

import numpy as np
import scipy

from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Readings

# With fewer readings in a channel, each sees a signal of its own, and none can vouch for another.
_FEWEST = 30
# Their noise is then the stated one, or this share of the largest: 0.1 K in a rise of 30 K.
_USUAL_NOISE = 0.003
# A reading is wild if it misses its neighbours by this many standard deviations, and also by this
# many times the spread among them, which a true peak raises too.
_DEVIATIONS, _SPREADS = 7.0, 3.0
# Until the sources are known: the peak of one that lies half a spacing deep stands out this much.
_SPREADS_AT_FIRST = 8.0
# Below this share of the peak it passes for noise, like the single counts in the dark.
_HARMLESS = 0.01
# Wild readings must not raise the noise that they are judged by: squares are cut at 4 σ.
_CUT = 16.0


@dataclass(frozen=True)
class Screened:
    """All readings of a data set.

    Attributes:
        values: With each wild one replaced by what its neighbours suggest.
        variances: Of their noise.
    """

    values: Array
    variances: Array
    wild: np.ndarray


def screen(data: DataSet, predicted: Array, *, at_first: bool = False) -> Screened:
    """A prediction takes the signal's slopes out of the comparison. `at_first` it has no source."""
    pairs = zip(data.channels, data.split(predicted), strict=True)
    spreads = _SPREADS_AT_FIRST if at_first else _SPREADS
    columns = [_screen(*pair, data.noise, spreads) for pair in pairs]
    return Screened(*map(np.concatenate, zip(*columns, strict=True)))


def _screen(
    readings: Readings, predicted: Array, noise: NoiseModel, spreads: float
) -> tuple[Array, ...]:
    values = readings.values
    if len(values) < _FEWEST:
        return values, _expected(readings, noise) ** 2, np.zeros(len(values), dtype=bool)
    stated = np.zeros(len(values)) if readings.sigma is None else readings.sigma**2
    misses = values - predicted
    around = np.sort(misses[readings.places.ring], axis=1)
    usual = np.median(around, axis=1)
    expected = predicted + usual
    # The median of k values has about π/2k of their variance.
    squares = (misses - usual) ** 2 / (1 + np.pi / (2 * around.shape[1]))
    levels = expected - expected.min()
    least = _DEVIATIONS * np.sqrt(np.maximum(_variances(squares, levels, _CUT), stated))
    # Leaving out the extremes lets two wild readings lie side by side.
    least = np.maximum(least, spreads * (around[:, -2] - around[:, 1]))
    wild = abs(misses - usual) > np.maximum(least, _HARMLESS * levels.max())
    variances = np.maximum(_variances(np.where(wild, 0, squares), levels, np.inf), stated)
    return np.where(wild, expected, values), variances, wild


def _expected(readings: Readings, noise: NoiseModel) -> Array:
    """The standard deviations of readings that are too few to show their own."""
    if readings.sigma is not None or noise.relative or noise.floor:
        return noise.deviation(abs(readings.values), readings.sigma)
    return np.full(len(readings.values), _USUAL_NOISE * abs(readings.values).max())


def _variances(squares: Array, levels: Array, cut: float) -> Array:
    """The law a + b·level + c·level² that fits the squares: read noise, shot noise and gain."""
    if not (largest := np.quantile(squares, 0.99)):
        return np.zeros(len(squares))
    terms = np.vander(levels / (levels.max() or 1.0), 3)
    variances = np.full(len(squares), largest)
    for _ in range(8):
        targets = np.minimum(squares / variances, cut)
        law = scipy.optimize.nnls(terms / (variances / largest)[:, None], targets)[0]
        variances = largest * np.maximum(terms @ law, 1e-9)
    return variances
