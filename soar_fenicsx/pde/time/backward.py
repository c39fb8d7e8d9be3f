"""Backward differences of second order for M u̇ + A u = c(t) f, where A need not be symmetric."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import (
    EVERYWHERE,
    Mixing,
    Nodes,
    Scheme,
    convolved,
    interpolation,
    placed,
)
from soar_fenicsx.regularization.operator import Array

# So many steps to the first reading, and to each later one, leave an error near 0.1 %.
_TO_THE_FIRST, _BETWEEN = 16, 4
_FEWEST, _MOST = 128, 4096


def backward_steps(times: Array) -> int:
    first = times[times > 0][0]
    wanted = max(_TO_THE_FIRST * times[-1] / first, _BETWEEN * len(times))
    return round(np.clip(wanted, _FEWEST, _MOST))


class Backward(Scheme):
    """(A + 3M/2Δt) uⁿ = M (2uⁿ⁻¹ − uⁿ⁻²/2)/Δt + loadⁿ, with a solver for that matrix."""

    def __init__(self, solver: RealSolver, mass: Sparse, step: float, steps: int) -> None:
        # Interpolation looks two steps ahead.
        self.step, self.terms, self.accuracy = step, steps + 3, solver.accuracy
        self._solver, self._mass = solver, mass

    def sweep(
        self, loads: Iterable[Array | None], transpose: bool = False, nodes: Nodes = EVERYWHERE
    ) -> Iterator[Array]:
        loads = iter(loads)
        right = placed(next(loads), nodes, self._mass.petsc.local_size[0])
        yield (current := self._solver.solve(right, transpose=transpose))
        previous = np.zeros_like(current)
        for load in loads:
            right = self._mass(2 * current - previous / 2) / self.step
            right[nodes] += 0 if load is None else load
            previous, current = current, self._solver.solve(right, transpose=transpose)
            yield current

    def mixing(self, times: Array, drive: Drive | None) -> Mixing:
        sampling = interpolation(np.where(times > 0, times / self.step, -1), self.terms)
        if drive is None:
            return sampling / self.step
        return convolved(sampling, drive.means(self.step * (np.arange(self.terms + 1) - 0.5)))

    def settings(self) -> dict[str, Any]:
        return {
            "time_scheme": "backward",
            "time_step": self.step,
            "time_steps": self.terms,
            "linear_solver": self._solver.route,
        }
