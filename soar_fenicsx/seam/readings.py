"""Measured values, and how far they are trusted. Every rank holds all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from soar_fenicsx.errors import InputError, require_positive
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.binning import adaptive_bins

# A relative noise alone would trust a reading of zero without limit. So it gets a floor, as a share
# of the noise at the peak: a slight one beside a stated level, and a cautious one beside a guess.
_FLOOR_IF_STATED, _FLOOR_IF_GUESSED = 0.02, 0.2


class Places:
    """Where readings were taken. Data sets at the same points share one."""

    def __init__(self, points: Array) -> None:
        self.points = points

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.points)

    @cached_property
    def nearest_other(self) -> np.ndarray:
        return self._nearest(2)[:, -1]

    @cached_property
    def ring(self) -> np.ndarray:
        """The neighbours around each reading on a surface."""
        return self.tree.query(self.tree.data, k=1 + 4 * (self.points.shape[1] - 1))[1][:, 1:]

    def smoothed(self, values: Array) -> Array:
        """The magnitude of the values, averaged over a few neighbours."""
        return abs(values)[self._nearest(2 * self.points.shape[1] - 1)].mean(axis=1)

    def _nearest(self, count: int) -> Indices:
        """Each reading first. The points are sorted, so that the rows' order breaks no tie."""
        order, ranks = np.lexsort(self.points.T), range(1, min(count, len(self.points)) + 1)
        return order[scipy.spatial.KDTree(self.points[order]).query(self.points, k=ranks)[1]]

    def bins(self, values: Array, count: int) -> Indices:
        """A label for each reading, from 0 to below `count`; finer where the values are large."""
        return adaptive_bins(self.points, values, count)

    def columns(self) -> dict[str, np.ndarray]:
        """For a table with a row for each reading."""
        return dict(zip("xyz", self.points.T, strict=False))


@dataclass(frozen=True, eq=False)
class Readings:
    """The measurements of one channel.

    Attributes:
        values: g1.
        flux: g2, if it was measured.
        sigma: The standard deviations of g1, if they are known.
        scale: The factor from g1 to the quantity that the user measured.
        offset: What was taken off the measured values, since no source causes it.
        inside: Which were taken inside the body, if any were.
        band: The name of the channel, if there are several.
        blend: If the model's predictions draw on g2, the flux that counts like a g1 of 1.
    """

    places: Places
    values: Array
    flux: Array | None = None
    sigma: Array | None = None
    scale: Array | float = 1.0
    band: str = ""
    blend: float = 0.0
    offset: Array | float = 0.0
    inside: np.ndarray | None = None

    @property
    def blended_flux(self) -> Array:
        """g2 in the units of g1 where its noise shows in the misfit; else zero."""
        return self.flux / self.blend if self.blend and self.flux is not None else 0 * self.values


@dataclass(frozen=True)
class NoiseModel:
    """A standard deviation of √((relative · value)² + (floor · peak)²), as far as it is stated.

    Attributes:
        systematic: It stands for an error of the model, which averaging does not reduce.
        additive: Unless stated otherwise, it is the same for all readings.
    """

    relative: float | None = None
    floor: float | None = None
    systematic: bool = False
    additive: bool = False

    def __post_init__(self) -> None:
        require_positive(noise=self.relative, noise_floor=self.floor, or_zero=True)
        if (self.relative or 0) > 1 or (self.floor or 0) > 1:
            raise InputError("noise and noise_floor are fractions: write 0.05 for five per cent.")
        if self.systematic and not self.floor:
            raise InputError("noise_floor must be positive, since light data hold zeros.")

    @property
    def is_even(self) -> bool:
        return self.additive and not (self.relative or self.floor)

    def deviation(
        self, magnitudes: Array, sigma: Array | None, counts: np.ndarray | int = 1
    ) -> Array:
        """The standard deviation of means over `counts` values; only its shape if none is stated.

        Args:
            magnitudes: The size of the signal.
            sigma: The stated standard deviation of those means.
        """
        if sigma is not None and not self.systematic:
            return sigma
        if self.is_even:
            return np.full(len(magnitudes), abs(magnitudes).max() or 1.0) / np.sqrt(counts)
        relative = self.relative or (0.0 if self.floor else 1.0)
        floor = self.floor or relative * (_FLOOR_IF_STATED if self.relative else _FLOOR_IF_GUESSED)
        model = np.hypot(relative * magnitudes, floor * (abs(magnitudes).max() or 1.0))
        if not self.systematic:
            return model / np.sqrt(counts)
        return model if sigma is None else np.hypot(model, sigma)


@dataclass(frozen=True, eq=False)
class DataSet:
    """All that was measured of one source.

    Attributes:
        doubts: Reasons not to trust any result, which were found while reading.
        position_error: How far the readings may lie from their stated places, all together.
        facts: How they were read, for the summary.
    """

    channels: Sequence[Readings]
    noise: NoiseModel
    doubts: Sequence[str] = ()
    position_error: float = 0.0
    facts: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def values(self) -> Array:
        """Channel after channel."""
        return np.concatenate([readings.values for readings in self.channels])

    def split(self, values: Array) -> list[Array]:
        """An array like `values`, by channel."""
        return np.split(values, np.cumsum([len(r.values) for r in self.channels])[:-1])

    @property
    def has_signal(self) -> bool:
        return any(r.values.any() or (r.flux is not None and r.flux.any()) for r in self.channels)

    def deviations(self) -> Array:
        """The standard deviations of `values`, or their shape."""
        return np.concatenate(
            [self.noise.deviation(r.places.smoothed(r.values), r.sigma) for r in self.channels]
        )


def normalized_weights(deviations: Array) -> Array:
    """1/σ, scaled so that the weighted residual norm is a mean misfit in the units of the data."""
    return 1 / (deviations * np.linalg.norm(1 / deviations))
