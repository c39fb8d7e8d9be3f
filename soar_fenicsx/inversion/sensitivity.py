"""The response of binned measurements to each node of Ω0, as a dense matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.inversion.operators import Operators, normalized_weights
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.binning import adaptive_bins, bin_means
from soar_fenicsx.pde.planning import require_memory
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.lowrank import Compressed
from soar_fenicsx.regularization.operator import Array, Indices, Stacked
from soar_fenicsx.regularization.progress import Watch

# Nodes that the data barely see would otherwise be free to take up any noise.
_WEIGHT_FLOOR = 1e-3


@dataclass(frozen=True)
class Patch:
    """Some nodes of Ω0, on every rank, with the binned response to a unit of power at each."""

    positions: Array
    responses: Array
    volumes: Array
    reach: float


class Sensitivity:
    """The `boundary` formulation of one data set, on bins.

    Attributes:
        columns: The transposed matrix; a row for each owned node of Ω0.
        data: The weighted, binned values that the source has to explain.
        signal: The weighted, binned measurements themselves.
        sigma: The standard deviation of each weighted bin, which is the same for all.
        noise_is_stated: Whether its size is known, and not only its shape.
        places: The centre of each bin.
        bands: The channel of each bin.
    """

    def __init__(self, operators: Operators, watch: Watch) -> None:
        self._operators, problem = operators, operators.first
        self.domain, self.comm = problem.region.domain, problem.body.comm
        labels, deviations, means, places = [], [], [], []
        for channel, readings in zip(problem.channels, problem.readings, strict=True):
            points = channel.sensors.points
            labels.append(label := adaptive_bins(points, readings.values, operators.bins))
            counts = np.bincount(label)
            sigma = readings.sigma
            sigma = None if sigma is None else np.sqrt(bin_means(label, sigma**2) / counts)
            means.append(bin_means(label, readings.values))
            size = np.where(
                counts > 2, means[-1], bin_means(label, channel.sensors.smoothed(readings.values))
            )
            deviations.append(problem.noise.deviation(size, sigma, counts))
            places.append(np.column_stack([bin_means(label, axis) for axis in points.T]))
        weights = normalized_weights(deviations)
        self._averages = [
            _averaging(label, weight, channel.sensors.rows)
            for label, weight, channel in zip(labels, weights, problem.channels, strict=True)
        ]
        self.noise_is_stated = bool(problem.noise.relative) or problem.readings[0].sigma is not None
        self.sigma = float(weights[0][0] * deviations[0][0])
        self.signal, self.places = (
            np.concatenate(weights) * np.concatenate(means),
            np.vstack(places),
        )
        self.bands = np.repeat(np.arange(len(means)), [len(mean) for mean in means])
        parts = self.parts(operators.unweighted)
        self.data = np.vstack(
            [p.condense(t) for p, t in zip(parts, operators.targets, strict=True)]
        )[:, 0]
        self.columns = tabulated(parts, watch.stage("Computing sensitivities"))

    def parts(self, space: SourceSpace) -> list[Compressed]:
        boundary = self._operators.boundary
        return [Compressed(boundary(i, space), average) for i, average in enumerate(self._averages)]

    @cached_property
    def visibility(self) -> Array:
        """The norm of the response to a unit of power at each node."""
        return np.sqrt(np.vecdot(self.columns, self.columns)) / self.domain.volumes

    @property
    def depth_weights(self) -> Array:
        largest = reduce(self.comm, self.visibility.max(initial=0), MPI.MAX)
        return np.maximum(self.visibility / largest, _WEIGHT_FLOOR) ** 2

    def residual(self, source: Array) -> Array:
        return reduce(self.comm, source @ self.columns) - self.data

    def patch(self, centre: Array, count: int, most: int | None = None) -> Patch:
        """The `count` nodes nearest to a point, thinned out evenly to at most `most`."""
        distances = np.linalg.norm(self.domain.points - centre, axis=1)
        own = np.argpartition(distances, count)[:count] if count < len(distances) else slice(None)
        nodes = np.arange(len(distances))[own]
        pool = np.vstack(
            self.comm.allgather(np.column_stack([distances[nodes], self.domain.ids[nodes]]))
        )
        pool = pool[np.lexsort((pool[:, 1], pool[:, 0]))[:count]]
        taken = pool[:: -(-len(pool) // (most or count)), 1]
        nodes = nodes[np.isin(self.domain.ids[nodes], taken)]
        volumes = self.domain.volumes[nodes, None]
        table = np.hstack(
            [
                self.domain.ids[nodes, None],
                volumes,
                self.domain.points[nodes],
                self.columns[nodes] / volumes,
            ]
        )
        table = np.vstack(self.comm.allgather(table))
        table, end = table[np.argsort(table[:, 0])], 2 + len(centre)
        return Patch(
            table[:, 2:end],
            table[:, end:].T,
            table[:, 1] * len(pool) / len(table),
            float(pool[-1, 0]),
        )


def _averaging(labels: Indices, weights: Array, rows: Indices) -> "scipy.sparse.csc_array":
    """A column for each bin, which takes its weighted mean over this rank's measurements."""
    own = labels[rows]
    entries = (weights / np.bincount(labels))[own], (np.arange(len(rows)), own)
    return scipy.sparse.csc_array(entries, shape=(len(rows), len(weights)))


def tabulated(parts: Sequence[Compressed], watch: Watch, spare: int = 0) -> Array:
    """The transposed matrix of the stacked parts, with `spare` zero columns at the end."""
    sources, count = parts[0].sources, len(Stacked(parts).data.ids) + spare
    nodes = sources.comm.allreduce(len(sources.ids))
    advice = "Lower `bins`, or narrow the permissible region."
    require_memory(
        12.0 * nodes * count, f"The sensitivities of {nodes:,} nodes", sources.comm, advice
    )
    columns = np.zeros((len(sources.ids), count))
    ends = np.cumsum([0, *(len(part.data.ids) for part in parts)])
    for part, (first, last) in zip(parts, pairwise(ends), strict=True):
        for done in part.tabulate(columns[:, first:last]):
            watch.report(first + done, ends[-1])
    return columns
