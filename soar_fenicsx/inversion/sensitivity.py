"""The response of binned measurements to each node of Ω0, as a dense matrix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.lowrank import Compressed, tabulated
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.binning import bin_means
from soar_fenicsx.seam.compact import Errors, Table
from soar_fenicsx.seam.kind import MESH_ERRORS
from soar_fenicsx.seam.model import Model, gathered
from soar_fenicsx.seam.readings import NoiseModel, Readings, normalized_weights
from soar_fenicsx.seam.screening import screen
from soar_fenicsx.seam.series import Tabulating
from soar_fenicsx.seam.support import Support

# Nodes that the data barely see would otherwise be free to take up any noise.
_WEIGHT_FLOOR = 1e-3
# An unknown offset should not draw bins to itself. This quantile of the readings stands for it.
_DARKEST = 0.1


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The `boundary` formulation of one data set, on bins.

    Attributes:
        operator: From a source to the weighted bins.
        columns: Its transposed matrix; a row for each owned node of Ω0.
        data: The weighted, binned values that the source has to explain.
        signal: The weighted, binned measurements themselves.
        labels: The bin of each reading.
        weights: Those of the bins.
        wild: The readings that were replaced by what their neighbours suggest.
    """

    support: Support
    operator: Compressed
    columns: Array
    data: Array
    signal: Array
    labels: Indices
    weights: Array
    wild: np.ndarray

    @property
    def table(self) -> Table:
        support = self.support
        return Table(self.labels, self.columns, support.volumes, self.weights, support.comm)

    @cached_property
    def visibility(self) -> Array:
        """The norm of the response to a unit of power at each node."""
        return np.sqrt(np.vecdot(self.columns, self.columns)) / self.support.volumes

    @cached_property
    def depth_weights(self) -> Array:
        largest = reduce(self.support.comm, self.visibility.max(initial=0), MPI.MAX)
        return np.maximum(self.visibility / largest, _WEIGHT_FLOOR) ** 2

    def residual(self, source: Array) -> Array:
        return reduce(self.support.comm, source @ self.columns) - self.data


def tabulate(model: Model, bins: int, watch: Watch, errors: Errors = MESH_ERRORS) -> Sensitivity:
    """For the model's first data set, with at most so many bins in each channel."""
    data, zero = model.data[0], model.sources.zeros(1)
    background = gathered(model, model.predict(zero))[:, 0]
    values = screen(data, background, at_first=True).values if errors.robust else data.values
    channels = zip(data.channels, data.split(values), data.split(background), strict=True)
    binned = [_binned(*channel, data.noise, bins, errors.offsets) for channel in channels]
    ends = np.cumsum([0, *(len(deviations) for _, deviations in binned)])
    labels = np.concatenate([own + first for (own, _), first in zip(binned, ends, strict=False)])
    weights = normalized_weights(np.concatenate([deviations for _, deviations in binned]))
    derivative, averaging = model.derivative(zero), _averaging(labels, weights, model.rows)
    # Channel by channel, so that no solve is spent on zeros.
    parts = [Compressed(derivative, averaging[:, first:last]) for first, last in pairwise(ends)]
    watch = watch.stage("Computing sensitivities")
    if isinstance(model, Tabulating):
        columns = model.tabulated(labels, watch)
        columns *= weights
    else:
        columns = tabulated(parts, watch)
    return Sensitivity(
        support=model.support,
        operator=Compressed(derivative, averaging),
        data=weights * bin_means(labels, values - background),
        columns=columns,
        signal=weights * bin_means(labels, values),
        labels=labels,
        weights=weights,
        wild=values != data.values,
    )


def _binned(
    readings: Readings, values: Array, background: Array, noise: NoiseModel, bins: int, offset: bool
) -> tuple[Indices, Array]:
    """The bin of each reading, and the standard deviation of each bin's mean."""
    sigma, smooth = readings.sigma, readings.places.smoothed(values)
    signal = values - background - (np.quantile(smooth, _DARKEST) if offset else 0.0)
    labels = readings.places.bins(signal, bins)
    counts = np.bincount(labels)
    sigma = None if sigma is None else np.sqrt(bin_means(labels, sigma**2) / counts)
    size = np.where(counts > 2, bin_means(labels, values), bin_means(labels, smooth))
    return labels, noise.deviation(size, sigma, counts)


def _averaging(labels: Indices, weights: Array, rows: Indices) -> "scipy.sparse.csc_array":
    """A column for each bin, which takes its weighted mean over this rank's measurements."""
    own = labels[rows]
    entries = (weights / np.bincount(labels))[own], (np.arange(len(rows)), own)
    return scipy.sparse.csc_array(entries, shape=(len(rows), len(weights)))
