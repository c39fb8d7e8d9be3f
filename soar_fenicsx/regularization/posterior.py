"""How much of each singular component of the data is signal, given all of them.

With the singular value s, scaled to 1 at the top, a component is taken as normal with the variance

    c · (s^(2 + 2μ) + ε² s^0.6 + σ²):

a source whose components decay, a smooth error of the model, and white noise. Each (μ, ε, σ) of a
grid is a hypothesis with its own Wiener filter, and is weighted by its evidence and its prior.
The priors were chosen on the tuning bodies of benchmarks/stopping_cases.py.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from soar_fenicsx.regularization.operator import Array

# μ's normal prior: sources are smooth, unless many components say otherwise.
SOURCE_DECAY, _DECAY_SPREAD = 0.95, 0.27
# The model's error falls with this power of s: far more slowly than any signal.
_ERROR_DECAY = 0.3
# For x the noise's share of the readings, or the model error's of what the source is to explain,
# log x has the prior exp(−(x/most)²): flat, until hardly credible. Noise's also rises as x^slope.
_MOST_NOISE, _MOST_ERROR, _NOISE_SLOPE = 0.2, 0.06, 0.2
# Noise of x times the stated level has the prior x^−this, and less than stated has none.
_TRUST_IN_STATED = 4
# Where little is absorbed, one singular value towers over all others, though the source is no
# smoother for that. So the scale of s is at most this multiple of the second.
_WIDEST_GAP = 6
# The odds that such a mode does not tower in the data, since the source has next to no net power.
_ODDS_OF_BALANCE = 0.03
# Components are shared out between these values of log10 s, so that one table serves all spectra.
_NODES = np.linspace(-7, 7, 169)
# Singular values within this share of each other form a cluster, which has signal at even odds.
_CLUSTER_WIDTH = 0.15
# A cluster of this many shows its own power, to within that factor.
_LARGE_CLUSTER, _POWER_MARGIN = 200, 1.5
_NEGLIGIBLE_ODDS = 1e-5


@dataclass(frozen=True)
class Spectrum:
    """Data with white noise, in the singular vectors of an operator.

    Attributes:
        values: The singular values, falling.
        components: Of the data.
        counts: How many singular vectors each one stands for.
        rest: The squared norm of what lies outside them.
        total: The number of independent readings.
        size: Their squared norm as measured, before a first guess's prediction was taken off.
    """

    values: Array
    components: Array
    counts: Array
    rest: float
    total: int
    size: float

    @cached_property
    def near(self) -> Array:
        """How far each two belong to one cluster."""
        logarithms = np.log(self.values)
        return np.exp(-(((logarithms[:, None] - logarithms) / _CLUSTER_WIDTH) ** 2) / 2)


@dataclass(frozen=True)
class Posterior:
    """The hypotheses that the data leave standing.

    Attributes:
        odds: Their probabilities.
        filters: A row for each: the share of each component that is signal.
        variance: That of the white noise.
    """

    odds: Array
    filters: Array
    variance: float


def posterior(spectrum: Spectrum, least: float | None, decay: float) -> Posterior:
    """Weigh all hypotheses, given the noise's variance if it was stated, and the likeliest μ."""
    grid, shares, total = _grid(), _shares(spectrum.values), spectrum.total
    counts, energies = spectrum.counts @ shares, spectrum.components**2 @ shares
    energy = energies.sum() + spectrum.rest
    if not energy:
        return Posterior(np.ones(1), np.zeros((1, len(shares))), least or 0.0)
    squares = grid.precisions @ energies + spectrum.rest / grid.noise
    most = _most_scale(spectrum, shares)
    if least is None:
        scale = np.minimum(squares / total, most)
        noise = scale * grid.noise * total / spectrum.size
        prior = _NOISE_SLOPE / 2 * np.log(noise) - noise / _MOST_NOISE**2
    else:
        scale = np.minimum(squares / (total + _TRUST_IN_STATED), most).clip(least / grid.noise)
        prior = -_TRUST_IN_STATED / 2 * np.log(scale * grid.noise / least)
    prior -= scale * (grid.errors @ counts) / energy / _MOST_ERROR**2
    prior += grid.balanced * np.log(_ODDS_OF_BALANCE)
    prior -= ((grid.decay - decay) / _DECAY_SPREAD) ** 2 / 2
    volume = grid.logarithms @ counts + (total - counts.sum()) * np.log(grid.noise)
    belief = prior - (volume + total * np.log(scale) + squares / scale) / 2
    odds = np.exp(belief - belief.max())
    kept = odds > _NEGLIGIBLE_ODDS
    odds = odds[kept] / odds[kept].sum()
    variance = np.exp(odds @ np.log(scale * grid.noise)[kept])
    signals, others = (table[kept] @ shares.T for table in (grid.signals, grid.others))
    present = _presence(spectrum, scale[kept, None] * signals, scale[kept, None] * others)
    return Posterior(odds, present * signals / (signals + others), float(variance))


def _most_scale(spectrum: Spectrum, shares: Array) -> Array:
    """The largest c at which noise and error exceed the power of no large cluster.

    Thousands of components that fit no hypothesis would else outweigh the priors, and all be noise.
    """
    counts = spectrum.near @ spectrum.counts
    large = counts - spectrum.near.sum(axis=1) > _LARGE_CLUSTER
    powers = (spectrum.near @ spectrum.components**2 / counts)[large]
    scales = _POWER_MARGIN * powers / (_grid().others @ shares[large].T)
    return scales.min(axis=1, initial=np.inf, where=powers > 0)


def _presence(spectrum: Spectrum, signals: Array, others: Array) -> Array:
    """The probability that a component holds signal at all, given the two variances.

    A plain or symmetric source lacks whole modes, and waves have all their signal in one band of
    singular values. Close ones are judged together, since their vectors mix at will.
    """
    gain = spectrum.components**2 / others * signals / (signals + others)
    evidence = (gain - spectrum.counts * np.log1p(signals / others)) / 2
    return (1 + np.tanh(evidence @ spectrum.near / 2)) / 2


def _shares(values: Array) -> Array:
    """The weights of linear interpolation from the nodes, a row for each singular value."""
    top = (values[:2] * [1, _WIDEST_GAP][: len(values)]).min(initial=np.inf)
    places = np.interp(np.log10(values / top), _NODES, np.arange(len(_NODES)))
    return (1 - abs(places[:, None] - np.arange(len(_NODES)))).clip(0)


class _Grid:
    """Variances over c. A row for each hypothesis, and in tables a column for each node."""

    def __init__(self) -> None:
        decays = [0, 0.35, 0.7, 1, 1.3, 1.7, 2.3, 3]
        axes = np.meshgrid(decays, np.logspace(-4, 0.5, 7), np.logspace(-6, 4, 41), [0, 1])
        self.decay, error, noise, self.balanced = (axis.ravel() for axis in axes)
        values = 10**_NODES
        capped = values.clip(max=1)
        seen = np.where(self.balanced[:, None], capped, values)
        self.signals = (seen * capped ** self.decay[:, None]) ** 2
        self.errors = np.outer(error, capped**_ERROR_DECAY) ** 2
        self.noise = noise**2
        self.others = self.errors + self.noise[:, None]
        self.precisions = 1 / (self.signals + self.others)
        self.logarithms = -np.log(self.precisions)


_grid = cache(_Grid)
