"""K as a short, dense matrix, for iterations that bounds take out of the Krylov space."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.krylov import Basis
from soar_fenicsx.regularization.operator import Array, Operator, Space
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.runtime.memory import require_memory

_BLOCK = 64
# A matrix with fewer entries is applied faster than it is screened.
_WORTH_SCREENING = 4e6


class Compressed(Operator):
    """An operator whose data are condensed to a few numbers that every rank holds.

    Args:
        operator: K.
        directions: A column in K's data space for each number, which is the inner product with it.
    """

    def __init__(self, operator: Operator, directions: "Array | scipy.sparse.csc_array") -> None:
        self.operator, self.directions = operator, directions
        self.sources, self.data = operator.sources, Space.euclidean(directions.shape[1])

    def condense(self, data: Array) -> Array:
        return self.operator.data.products(self.directions, data)

    def apply(self, sources: Array) -> Array:
        return self.condense(self.operator.apply(sources))

    def adjoint(self, data: Array) -> Array:
        return self.operator.adjoint(self.directions @ data)

    def tabulate(self, out: Array) -> Iterator[int]:
        """Write the transposed matrix into `out`, an adjoint solve a column; yield how many."""
        identity = np.eye(out.shape[1])
        for first in range(0, out.shape[1], _BLOCK):
            block = slice(first, first + _BLOCK)
            out[:, block] = self.sources.gram(self.adjoint(identity[:, block]))
            yield min(first + _BLOCK, out.shape[1])


def tabulated(parts: Sequence[Compressed], watch: Watch, spare: int = 0) -> Array:
    """The transposed matrix of the stacked parts, with `spare` zero columns at the end."""
    sources, count = parts[0].sources, sum(len(part.data.ids) for part in parts) + spare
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


def dominant_range(operator: Operator, most: int) -> Array:
    """An orthonormal basis of the range of K, to nine digits or up to `most` vectors."""
    basis, floor = Basis(operator.data), 0.0
    while basis.size < most:
        known = basis.size
        images = operator.apply(operator.sources.random(_BLOCK, seed=known))
        floor = floor or 1e-9 * operator.data.norm(images).max()
        basis.extend(images, floor)
        if basis.size - known < _BLOCK:
            break
    return basis.vectors


class Dense(Operator):
    """A matrix whose columns are spread over the ranks, with a diagonal inner product on sources.

    Args:
        columns: The transposed matrix: a row for each local entry of the source.
        sources: The source space.
    """

    def __init__(self, columns: Array, sources: Space) -> None:
        self.columns, self.sources, self.data = columns, sources, Space.euclidean(columns.shape[1])
        self.weights = sources.gram(sources.zeros(1) + 1)

    def apply(self, sources: Array) -> Array:
        return reduce(self.sources.comm, self.columns.T @ sources)

    def adjoint(self, data: Array) -> Array:
        return self.columns @ data / self.weights


class Screened(Dense):
    """A `Dense` operator for one bounded iteration, which skips the entries held at a bound.

    Such an entry stays put while its gradient points outwards, so the last computed value serves.
    All gradients are computed anew at short intervals, and an entry is skipped only if its gradient
    would keep its sign at the present rate. One that turns all the same is freed a few steps late.
    """

    def __init__(self, columns: Array, sources: Space, bounds: tuple[Array, Array]) -> None:
        super().__init__(columns, sources)
        self._lower, self._upper = (np.broadcast_to(b, self.weights.shape)[:, 0] for b in bounds)
        self._source, self._gradient = np.zeros((2, len(columns)))
        self._calls, self._due, self._buffer = 0, 0, np.empty((len(columns) // 2, columns.shape[1]))
        self._hold(np.zeros(len(columns), dtype=bool))

    def apply(self, sources: Array) -> Array:
        self._source = sources[:, 0]
        if np.count_nonzero((self._source != self._anchor) & self._held):
            self._hold(self._held & (self._source == self._anchor))
        local = self._source[self._free] @ self._working + self._offset
        return reduce(self.sources.comm, local)[:, None]

    def adjoint(self, data: Array) -> Array:
        self._calls += 1
        if self._calls >= self._due:
            self._due = self._calls + 4 + self._calls // 12
            self._refresh(self.columns @ data[:, 0])
            return self._gradient[:, None] / self.weights
        gradient = np.empty_like(self._gradient)
        gradient[self._free] = self._working @ data[:, 0]
        return np.where(self._held, self._gradient, gradient)[:, None] / self.weights

    def _refresh(self, gradient: Array) -> None:
        ahead, self._gradient = 2 * gradient - self._gradient, gradient
        low = (self._source == self._lower) & (gradient > 0) & (ahead > 0)
        self._hold(low | ((self._source == self._upper) & (gradient < 0) & (ahead < 0)))

    def _hold(self, held: np.ndarray) -> None:
        self._held, self._anchor = held, self._source.copy()
        free = np.flatnonzero(~held)
        if len(free) > len(self._buffer):  # not worth a copy
            self._free, self._working = np.arange(len(held)), self.columns
            self._offset = np.zeros(self.columns.shape[1])
            return
        resting = np.flatnonzero(held & (self._anchor != 0))
        self._free, self._offset = free, self._anchor[resting] @ self.columns[resting]
        self._working = self.columns.take(free, axis=0, out=self._buffer[: len(free)], mode="clip")


def screened(operator: Operator, bounds: tuple[Array, Array] | None) -> Operator:
    """The same operator, faster within bounds if that is possible."""
    if not isinstance(operator, Dense) or bounds is None:
        return operator
    large = operator.sources.comm.allreduce(operator.columns.size) >= _WORTH_SCREENING
    return Screened(operator.columns, operator.sources, bounds) if large else operator
