"""Explicit steps for m ü + d u̇ + K u = c(t) f, with a lumped mass m and a lumped damping d."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import kernels
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.pde.time.scheme import EVERYWHERE, Mixing, Nodes, Scheme, convolved, interpolation
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.model import Cost

# After so many Lanczos steps the highest frequency is too low by less than 1 %, even on a uniform
# grid, so this share of the limit is stable. Near it, the steps' dispersion offsets the mesh's.
_LANCZOS_STEPS, _SAFETY = 40, 0.98


def stable_step(body: Domain, stiffness: Sparse, mass: Array) -> float:
    """Just below 2/ω, for the highest frequency ω of the mesh."""
    scale = mass[:, None] ** -0.5
    current, diagonal, beside = body.l2.random(1), [], [0.0]
    previous = np.zeros_like(current)
    current /= math.sqrt(reduce(body.comm, np.sum(current**2)))
    for _ in range(min(_LANCZOS_STEPS, body.nodes.size_global)):
        image = scale * stiffness(scale * current) - beside[-1] * previous
        diagonal.append(float(reduce(body.comm, np.sum(image * current))))
        image -= diagonal[-1] * current
        beside.append(math.sqrt(reduce(body.comm, np.sum(image**2))))
        current, previous = image / (beside[-1] or 1.0), current
    highest = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1]
    return _SAFETY * 2 / math.sqrt(highest)


class Leapfrog(Scheme):
    """(m + Δt d/2) uⁿ⁺¹ = (2m − Δt² K) uⁿ − (m − Δt d/2) uⁿ⁻¹ + loadⁿ, where K is symmetric.

    Args:
        free: Whether each node may move.
        steps: How many reach the `end`.
        cost: Counts a run through all of them as one solve.
    """

    def __init__(
        self,
        stiffness: Sparse,
        mass: Array,
        damping: Array,
        free: Array | float,
        end: float,
        steps: int,
        cost: Cost,
    ) -> None:
        self._cost = cost
        # Interpolation looks two steps ahead.
        self.step, self.terms = end / steps, steps + 3
        gains = free / (mass + self.step / 2 * damping)
        self._gains = gains[:, None]
        # With the opposite sign, which the step turns again.
        self._advance = (self.step**2 * stiffness).plus_diagonal(-2 * mass).scaled_rows(gains)
        self._damped = np.flatnonzero(damping)
        self._memory = (1 - self.step * damping * gains)[self._damped, None]

    def sweep(
        self, loads: Iterable[Array | None], transpose: bool = False, nodes: Nodes = EVERYWHERE
    ) -> Iterator[Array]:
        loads, gains, size = iter(loads), self._gains[nodes], len(self._gains)
        self._cost.solves += (count := (first := cast(Array, next(loads))).shape[1])
        advance, current, previous = self._stepper(count)
        current[:size, :count][nodes] = gains * first
        yield current[:size, :count]
        for load in loads:
            previous[self._damped] *= self._memory
            advance(current, previous)
            previous, current = current, previous
            if load is not None:
                current[:size, :count][nodes] += gains * load
            yield current[:size, :count]

    def _stepper(self, count: int) -> tuple[Callable[[Array, Array], object], Array, Array]:
        """What overwrites the previous state with the next, and room for two states."""
        like, size = np.empty((0, 1 << (count - 1).bit_length())), len(self._gains)
        if not kernels.available(self._advance.comm, like):
            rooms = np.zeros((size, count)), np.zeros((size, count))
            return lambda now, then: np.subtract(-self._advance(now), then, out=then), *rooms
        matrix = self._compiled
        signs = matrix.scale(np.full(size, -1.0))

        def advance(now: Array, then: Array) -> None:
            matrix.fetch(now)
            matrix.sweep(now, then, then, signs)

        return advance, kernels.zeros(matrix.length, like), kernels.zeros(matrix.length, like)

    @cached_property
    def _compiled(self) -> kernels.Sweeper:
        return kernels.Sweeper([self._advance])

    def mixing(self, times: Array, drive: Drive | None) -> Mixing:
        """Term n belongs to the step n + 1."""
        count, step = self.terms, self.step
        sampling = interpolation(times / step, count)
        if drive is not None:
            means = drive.means(step * (np.arange(count) - 0.5))
            return convolved(sampling, step**2 * np.append(0, means))
        # A state at rest is the derivative of the response to a kick, which is odd in time.
        ahead = np.append(1, np.full(count - 1, 0.5))
        return sampling @ scipy.sparse.diags_array(
            [ahead, np.full(count - 2, -0.5)], offsets=[0, -2]
        )

    def settings(self) -> dict[str, Any]:
        return {"time_scheme": "leapfrog", "time_step": self.step, "time_steps": self.terms}
