"""The response of every bin to every node, from one run for each patch of sensors.

The equation does not change in time. So the adjoint of a patch, run once, serves all its windows
and any course.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.time.scheme import Mixing, combined
from soar_fenicsx.pde.time.traces import Traces
from soar_fenicsx.pde.time.windows import Windows
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.runtime.memory import require_memory
from soar_fenicsx.seam.compact import Loads, Table

# So many runs go side by side: enough to make a substitution cheap, and few enough to be small.
_BLOCK = 16
# Combinations of the terms that weigh less than this are dropped. With an unknown course they are
# many, and the fit corrects the table anyway.
_NEGLIGIBLE, _NEGLIGIBLE_IF_UNKNOWN = 1e-10, 1e-4


class Tabulation:
    """The bins of some courses that add up to the recording's own.

    Attributes:
        weights: Of each of a few combinations of the terms, with the axes (bin, course, that).
        kept: Those combinations at some nodes of the state, with the axes (node, patch, that).
    """

    def __init__(self, traces: Traces, labels: Indices, mixings: Sequence[Mixing]) -> None:
        self._traces, self._labels = traces, labels
        self.windows = windows = Windows(traces.recording.places, labels)
        self._exact = len(mixings) == 1
        weights = np.stack([(mixing.T @ windows.profiles.T).T for mixing in mixings], axis=1)
        _, sizes, axes = np.linalg.svd(weights.reshape(-1, weights.shape[2]), full_matrices=False)
        least = _NEGLIGIBLE if self._exact else _NEGLIGIBLE_IF_UNKNOWN
        self._combinations = axes[sizes >= least * sizes[0]].T
        self.weights = (weights @ self._combinations)[windows.profile]

    def columns(self, watch: Watch, keep: Callable[[Array], Array]) -> Array:
        """The transposed matrix from a source to the bins. `keep` picks the rows of `kept`."""
        traces, windows, sources = self._traces, self.windows, self._traces.sources
        rows = len(keep(traces.load(sources.zeros(1))))
        shape = rows, windows.patches.shape[0], self._combinations.shape[1]
        size = 8.0 * len(sources.ids) * len(windows.patch) + 4.0 * np.prod(shape)
        advice = "Lower `bins`, or narrow the permissible region."
        require_memory(sources.comm.allreduce(size), "The sensitivities", sources.comm, advice)
        self.kept = np.empty(shape, np.float32)
        columns, whole = np.empty((len(sources.ids), len(windows.patch))), self.weights.sum(axis=1)
        ragged = np.flatnonzero(windows.ragged & self._exact)
        for patch, states in enumerate(self._adjoints()):
            self.kept[:, patch], own = keep(states), windows.patch == patch
            columns[:, own] = sources.gram(traces.gradient(states)) @ whole[own].T
            watch.report(patch + 1, shape[1] + len(ragged))
        labels, counts = self._labels[traces.recording.rows, None], np.bincount(self._labels)
        for first in range(0, len(ragged), _BLOCK):
            bins = ragged[first : first + _BLOCK]
            columns[:, bins] = sources.gram(traces.adjoint((labels == bins) / counts[bins]))
            watch.report(shape[1] + first + len(bins), shape[1] + len(ragged))
        return columns

    def _adjoints(self) -> Iterator[Array]:
        """For each patch, a column for each combination."""
        sensors = self._traces.recording.sensors
        patches = self.windows.patches[:, sensors.rows]
        for first in range(0, patches.shape[0], _BLOCK):
            loads = sensors.sample.transposed_times(patches[first : first + _BLOCK].T.toarray())
            terms = self._traces.scheme.response(loads, transpose=True)
            yield from combined(terms, self._combinations).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class TableInTime(Table):
    """Its `columns` are a tabulation's `kept`. A unit of power holds for the whole course.

    Attributes:
        patch: That of each bin.
        shares: The tabulation's weights.
    """

    patch: Indices
    shares: Array

    def repeats(self) -> Array:
        return np.eye(self.patch.max() + 1)[self.patch]

    def by_step(self, loads: Loads) -> Array:
        """With the axes (bin, shape, step of the course)."""
        rows = np.unique(loads.indices)
        local = np.tensordot(loads.tocsr()[rows].toarray(), self.columns[rows], (0, 0))
        return reduce(self.comm, local).swapaxes(0, 1)[self.patch] @ self.shares.mT

    def respond(self, loads: Loads) -> Array:
        return self.by_step(loads).sum(axis=2)

    def correlate(self, bins: Array) -> Array:
        sums = np.zeros(self.columns.shape[1:], np.float32)
        np.add.at(sums, self.patch, bins[:, None] * self.shares.sum(axis=1))
        return np.tensordot(self.columns, sums).astype(np.float64)

    def visibility(self, deviations: Array) -> Array:
        shares, squares = self.shares.sum(axis=1) / deviations[:, None], np.zeros(len(self.volumes))
        for patch, states in enumerate(self.columns.swapaxes(0, 1)):
            bins = states @ shares[self.patch == patch].T
            squares += np.vecdot(bins, bins)
        return np.sqrt(squares)
