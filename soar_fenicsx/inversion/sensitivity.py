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
from soar_fenicsx.seam.binning import adaptive_bins, bin_means
from soar_fenicsx.seam.model import Model, measured
from soar_fenicsx.seam.readings import NoiseModel, Readings, normalized_weights
from soar_fenicsx.seam.support import Support

# Nodes that the data barely see would otherwise be free to take up any noise.
_WEIGHT_FLOOR = 1e-3


@dataclass(frozen=True)
class Patch:
    """Some nodes of Ω0, on every rank, with the binned response to a unit of power at each."""

    positions: Array
    responses: Array
    volumes: Array
    reach: float


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The `boundary` formulation of one data set, on bins.

    Attributes:
        operator: From a source to the weighted bins.
        columns: Its transposed matrix; a row for each owned node of Ω0.
        data: The weighted, binned values that the source has to explain.
        signal: The weighted, binned measurements themselves.
        sigma: The standard deviation of each weighted bin, which is the same for all.
        noise_is_stated: Whether its size is known, and not only its shape.
        labels: The bin of each reading.
        weights: Those of the bins.
        places: The centre of each bin.
        bands: The channel of each bin.
    """

    support: Support
    operator: Compressed
    columns: Array
    data: Array
    signal: Array
    sigma: float
    noise_is_stated: bool
    labels: Indices
    weights: Array
    places: Array
    bands: Indices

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

    def patch(self, centre: Array, count: int, most: int | None = None) -> Patch:
        """The `count` nodes nearest to a point, thinned out evenly to at most `most`."""
        distances = np.linalg.norm(self.support.points - centre, axis=1)
        own = np.argpartition(distances, count)[:count] if count < len(distances) else slice(None)
        nodes = np.arange(len(distances))[own]
        pool = np.vstack(
            self.support.comm.allgather(
                np.column_stack([distances[nodes], self.support.ids[nodes]])
            )
        )
        pool = pool[np.lexsort((pool[:, 1], pool[:, 0]))[:count]]
        taken = pool[:: -(-len(pool) // (most or count)), 1]
        nodes = nodes[np.isin(self.support.ids[nodes], taken)]
        volumes = self.support.volumes[nodes, None]
        table = np.hstack(
            [
                self.support.ids[nodes, None],
                volumes,
                self.support.points[nodes],
                self.columns[nodes] / volumes,
            ]
        )
        table = np.vstack(self.support.comm.allgather(table))
        table, end = table[np.argsort(table[:, 0])], 2 + len(centre)
        return Patch(
            table[:, 2:end],
            table[:, end:].T,
            table[:, 1] * len(pool) / len(table),
            float(pool[-1, 0]),
        )


def tabulate(model: Model, bins: int, watch: Watch) -> Sensitivity:
    """For the model's first data set, with at most so many bins in each channel."""
    data, zero = model.data[0], model.sources.zeros(1)
    binned = [_binned(readings, data.noise, bins) for readings in data.channels]
    ends = np.cumsum([0, *(len(deviations) for _, deviations in binned)])
    labels = np.concatenate([own + first for (own, _), first in zip(binned, ends, strict=False)])
    deviations = np.concatenate([deviations for _, deviations in binned])
    weights, derivative = normalized_weights(deviations), model.derivative(zero)
    averaging = _averaging(labels, weights, model.rows)
    operator = Compressed(derivative, averaging)
    # Channel by channel, so that no solve is spent on zeros.
    parts = [Compressed(derivative, averaging[:, first:last]) for first, last in pairwise(ends)]
    points = np.vstack([readings.places.points for readings in data.channels])
    return Sensitivity(
        support=model.support,
        operator=operator,
        data=operator.condense(measured(model) - model.predict(zero))[:, 0],
        columns=tabulated(parts, watch.stage("Computing sensitivities")),
        signal=weights * bin_means(labels, data.values),
        sigma=float(weights[0] * deviations[0]),
        noise_is_stated=bool(data.noise.relative) or data.channels[0].sigma is not None,
        labels=labels,
        weights=weights,
        places=np.column_stack([bin_means(labels, axis) for axis in points.T]),
        bands=np.repeat(np.arange(len(binned)), np.diff(ends)),
    )


def _binned(readings: Readings, noise: NoiseModel, bins: int) -> tuple[Indices, Array]:
    """The bin of each reading, and the standard deviation of each bin's mean."""
    values, sigma = readings.values, readings.sigma
    labels = adaptive_bins(readings.places.points, values, bins)
    counts = np.bincount(labels)
    sigma = None if sigma is None else np.sqrt(bin_means(labels, sigma**2) / counts)
    smooth = bin_means(labels, readings.places.smoothed(values))
    size = np.where(counts > 2, bin_means(labels, values), smooth)
    return labels, noise.deviation(size, sigma, counts)


def _averaging(labels: Indices, weights: Array, rows: Indices) -> "scipy.sparse.csc_array":
    """A column for each bin, which takes its weighted mean over this rank's measurements."""
    own = labels[rows]
    entries = (weights / np.bincount(labels))[own], (np.arange(len(rows)), own)
    return scipy.sparse.csc_array(entries, shape=(len(rows), len(weights)))
