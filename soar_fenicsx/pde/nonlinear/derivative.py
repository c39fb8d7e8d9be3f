"""The derivative of the readings by the unknown, −Q (∂F/∂u)⁻¹ ∂F/∂p, and its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array, Metric, Operator, Space

# The most numbers that a rank keeps in tables of sensitivities: 400 MB.
_LARGEST_TABLE = 5e7


@dataclass(eq=False)
class Tangent:
    """Some experiments, linearized, whose ∂F/∂u is one matrix.

    Attributes:
        numbers: Which experiments they are.
        loads: ∂F/∂p of each.
        free: Zero in the rows that conditions fix.
        solves: How many right-hand sides it has taken.
        table: The derivative by unknown, sensor and experiment, once it costs less than solving.
    """

    numbers: list[int]
    solver: RealSolver
    loads: Sequence[Sparse]
    free: Array
    solves: int = 0
    table: Array | None = None


class Derivative(Operator):
    """Experiments that share a matrix go through it as one block.

    Args:
        sensors: Q.
        taken: Which of this rank's rows of Q each experiment has read.
        selection: From all values of p to the unknown ones.
    """

    def __init__(
        self,
        tangents: Sequence[Tangent],
        sensors: Sparse,
        taken: np.ndarray,
        selection: Sparse,
        metric: Metric,
        readings: Space,
    ) -> None:
        self._tangents, self._sensors, self._taken = tangents, sensors, taken
        self._selection, self._metric = selection, metric
        self.sources, self.data = metric.space, readings
        (self._count, dofs), unknowns = sensors.petsc.getSize(), selection.petsc.getSize()[0]
        self._own = slice(*sensors.petsc.getOwnershipRange())
        size = self._count * (dofs + unknowns * taken.shape[1])
        self._fits = size <= _LARGEST_TABLE * readings.comm.size

    @property
    def accuracy(self) -> float:
        return max(tangent.solver.accuracy for tangent in self._tangents)

    def apply(self, sources: Array) -> Array:
        readings = np.zeros((*self._taken.shape, sources.shape[1]))
        for tangent in self._tangents:
            readings[:, tangent.numbers] = self._read(tangent, sources)
        return readings[self._taken]

    def adjoint(self, data: Array) -> Array:
        readings = np.zeros((*self._taken.shape, data.shape[1]))
        readings[self._taken] = data
        first, *others = (self._pull_back(t, readings[:, t.numbers]) for t in self._tangents)
        return self._metric.solve(sum(others, first))

    def _read(self, tangent: Tangent, sources: Array) -> Array:
        """By sensor, experiment and column."""
        shape = len(tangent.numbers), sources.shape[1]
        if (table := self._table(tangent, sources.shape[1])) is not None:
            return reduce(self.data.comm, np.tensordot(table, sources, (0, 0)))[self._own]
        changes = self._selection.transposed_times(sources)
        loads = np.hstack([load(changes) for load in tangent.loads])
        states = tangent.solver.solve(tangent.free * loads)
        return -self._sensors(states).reshape(len(self._taken), *shape)

    def _pull_back(self, tangent: Tangent, weights: Array) -> Array:
        """The transpose of `_read`."""
        sensors, experiments, columns = weights.shape
        if (table := self._table(tangent, columns)) is not None:
            every = np.zeros((self._count, experiments, columns))
            every[self._own] = weights
            return np.tensordot(table, reduce(self.data.comm, every), 2)
        states = self._adjoint_states(tangent, weights.reshape(sensors, experiments * columns))
        pairs = zip(tangent.loads, np.hsplit(states, experiments), strict=True)
        return -self._selection(np.sum([load.transposed_times(w) for load, w in pairs], axis=0))

    def _adjoint_states(self, tangent: Tangent, weights: Array) -> Array:
        loads = tangent.free * self._sensors.transposed_times(weights)
        return tangent.free * tangent.solver.solve(loads, transpose=True)

    def _table(self, tangent: Tangent, columns: int) -> Array | None:
        """Made once the solves have cost half as much: never dearer than thrice the better way."""
        tangent.solves += columns * len(tangent.numbers)
        if tangent.table is None and self._fits and 2 * tangent.solves > self._count:
            states = -self._adjoint_states(tangent, np.eye(self._count)[self._own])
            parts = [self._selection(load.transposed_times(states)) for load in tangent.loads]
            tangent.table = np.ascontiguousarray(np.stack(parts, axis=2))
        return tangent.table
