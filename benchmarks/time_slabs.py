"""A box that is cooled alike on all faces, and its temperatures by separation of variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

import soar_fenicsx as soar
from soar_fenicsx.regularization.operator import Array

type Sources = Sequence[tuple[Sequence[float], Callable[[Array], Array]]]


@dataclass(frozen=True)
class Slab:
    """Lengths are in mm, and all else in SI units."""

    sides: tuple = (40, 10)
    conductivity: tuple = (15, 15)
    capacity: float = 3.9e6
    convection: float = 200
    ambient: float = 20
    width: float = 0.5

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def top(self, pitch: float) -> Array:
        axes = [np.arange(pitch / 2, side, pitch) for side in self.sides[:-1]]
        return np.stack(np.meshgrid(*axes, self.sides[-1]), axis=-1).reshape(-1, len(self.sides))

    def spreading(self, points: Array, centre: Sequence[float], lags: Array) -> Array:
        """What a Gaussian of one joule leaves, with a row for each point."""
        product = 1 / self.capacity
        for x, at, side, k in zip(points.T, centre, self.sides, self.conductivity, strict=True):
            side, ratio, orders = side / 1e3, self.convection / k, np.arange(200)
            low, high = orders * np.pi / side, (orders + 1) * np.pi / side
            for _ in range(50):
                waves = (low + high) / 2
                above = waves * side > 2 * np.arctan(ratio / waves) + orders * np.pi
                low, high = np.where(above, low, waves), np.where(above, waves, high)
            modes = np.cos(np.outer(np.append(x, at) / 1e3, waves) - np.arctan(ratio / waves))
            spreads = (self.width / 1e3) ** 2 / 2 + k / self.capacity * lags
            shares = modes[-1] / (side / 2 + ratio / (waves**2 + ratio**2))
            product = product * (modes[:-1] * shares @ np.exp(-np.outer(waves**2, spreads)))
        return product

    def temperatures(
        self, points: Array, times: Array, sources: Sources, noise: float = 0.0, seed: int = 0
    ) -> Array:
        """Each source is a position, and its power as a function of time."""
        step = times[-1] / 3000
        lags, total = step * (np.arange(3000) + 0.5), self.ambient
        for centre, power in sources:
            earlier = times - lags[:, None]
            total += self.spreading(points, centre, lags) @ (step * power(earlier) * (earlier > 0))
        return np.random.default_rng(seed).normal(total, noise)

    def problem(
        self,
        size: float,
        points: Array,
        times: Array,
        temperatures: ArrayLike = 0.0,
        comm: MPI.Comm = MPI.COMM_WORLD,
        **more: Any,
    ) -> soar.TransientHeatProblem:
        make = dolfinx.mesh.create_rectangle if len(self.sides) == 2 else dolfinx.mesh.create_box
        corners = [np.zeros(len(self.sides)), np.array(self.sides, dtype=float)]
        stated = {
            "conductivity": list(self.conductivity),
            "heat_capacity": self.capacity,
            "boundaries": soar.BoundaryCondition(convection=self.convection, ambient=self.ambient),
            "unit": "mm",
        }
        mesh = make(comm, corners, [round(side / size) for side in self.sides])
        return soar.TransientHeatProblem(
            mesh, temperatures=temperatures, points=points, times=times, **stated | more
        )
