"""The derivative of the readings by the unknown, −Q (∂F/∂u)⁻¹ ∂F/∂p, and its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.regularization.operator import Array, Metric, Operator, Space

# The most numbers that a rank keeps in a table of adjoint states: 400 MB.
_LARGEST_TABLE = 5e7


@dataclass(eq=False)
class Tangent:
    """Some experiments, linearized, whose ∂F/∂u is one matrix.

    Attributes:
        numbers: Which experiments they are.
        loads: ∂F/∂p of each.
        free: Zero in the rows that conditions fix.
        solves: How many right-hand sides it has taken.
        table: The adjoint state of every reading, once that costs less than further solves.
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
        self._count, dofs = sensors.petsc.getSize()
        self._own = slice(*sensors.petsc.getOwnershipRange())
        self._fits = self._count * dofs * len(tangents) <= _LARGEST_TABLE * readings.comm.size

    @property
    def accuracy(self) -> float:
        return max(tangent.solver.accuracy for tangent in self._tangents)

    def apply(self, sources: Array) -> Array:
        changes, columns = self._selection.transposed_times(sources), sources.shape[1]
        readings = np.zeros((*self._taken.shape, columns))
        for tangent in self._tangents:
            loads = np.hstack([load(changes) for load in tangent.loads])
            shape = len(readings), len(tangent.numbers), columns
            readings[:, tangent.numbers] = -self._read(tangent, loads).reshape(shape)
        return readings[self._taken]

    def adjoint(self, data: Array) -> Array:
        readings, columns = np.zeros((*self._taken.shape, data.shape[1])), data.shape[1]
        readings[self._taken] = data
        gradient = np.zeros((self._selection.petsc.getLocalSize()[1], columns))
        for tangent in self._tangents:
            count = len(tangent.numbers)
            weights = readings[:, tangent.numbers].reshape(len(readings), count * columns)
            states = np.hsplit(self._adjoint_states(tangent, weights), count)
            for load, state in zip(tangent.loads, states, strict=True):
                gradient -= load.transposed_times(state)
        return self._metric.solve(self._selection(gradient))

    def _read(self, tangent: Tangent, loads: Array) -> Array:
        if (table := self._table(tangent, loads.shape[1])) is not None:
            return reduce(self.data.comm, table.T @ loads)[self._own]
        return self._sensors(tangent.solver.solve(tangent.free * loads))

    def _adjoint_states(self, tangent: Tangent, weights: Array) -> Array:
        if (table := self._table(tangent, weights.shape[1])) is not None:
            every = np.zeros((self._count, weights.shape[1]))
            every[self._own] = weights
            return (reduce(self.data.comm, every).T @ table.T).T
        return self._solved(tangent, weights)

    def _solved(self, tangent: Tangent, weights: Array) -> Array:
        loads = tangent.free * self._sensors.transposed_times(weights)
        return tangent.free * tangent.solver.solve(loads, transpose=True)

    def _table(self, tangent: Tangent, solves: int) -> Array | None:
        """Made once the solves have cost half as much: never dearer than thrice the better way."""
        tangent.solves += solves
        if tangent.table is None and self._fits and 2 * tangent.solves > self._count:
            tangent.table = self._solved(tangent, np.eye(self._count)[self._own])
        return tangent.table
