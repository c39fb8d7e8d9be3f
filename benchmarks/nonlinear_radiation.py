"""Two sources in a steel block that radiates at about 300 °C, seen by a camera on its top.

The data come from scikit-fem: quadratic elements on a finer mesh, with T⁴ at quadrature points.
"""

import math
import time
from typing import Any

from mpi4py import MPI

import numpy as np
import skfem
from dolfinx.mesh import create_box
from harness import report
from scipy.constants import Stefan_Boltzmann, zero_Celsius
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg
from skfem.models import laplace

from soar_fenicsx import BoundaryCondition, HeatProblem, reconstruct

SIZE, WIDTH, NOISE = np.array([80.0, 50.0, 12.0]), 1.5, 0.2  # mm, mm, K
SOURCES = {(21.0, 17.0, 5.0): 62.0, (58.0, 33.0, 8.0): 31.0}  # W
CONDUCTIVITY, CONVECTION, EMISSIVITY, AMBIENT = 15.0, 12.0, 0.9, 22.0


def measured() -> tuple[np.ndarray, np.ndarray]:
    """The points and the temperatures."""
    mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, side, int(side / 2) + 1) for side in SIZE))
    cells = skfem.Basis(mesh, skfem.ElementTetP2())
    skin, emittance = cells.boundary(), 1e-6 * EMISSIVITY * Stefan_Boltzmann

    @skfem.LinearForm
    def heating(v: np.ndarray, w: Any) -> np.ndarray:
        squares = [np.sum((w.x.T - at).T ** 2, axis=0) / WIDTH**2 for at in SOURCES]
        peaks = np.array([*SOURCES.values()]) / (2 * np.pi * WIDTH**2) ** 1.5
        return np.tensordot(peaks, np.exp(-np.array(squares) / 2), 1) * v

    @skfem.LinearForm
    def cooling(v: np.ndarray, w: Any) -> np.ndarray:
        radiated = emittance * ((w.t + zero_Celsius) ** 4 - (AMBIENT + zero_Celsius) ** 4)
        return (radiated + 1e-6 * CONVECTION * (w.t - AMBIENT)) * v

    @skfem.BilinearForm
    def slope(u: np.ndarray, v: np.ndarray, w: Any) -> np.ndarray:
        return (4 * emittance * (w.t + zero_Celsius) ** 3 + 1e-6 * CONVECTION) * u * v

    stiffness, load = 1e-3 * CONDUCTIVITY * laplace.assemble(cells), heating.assemble(cells)
    t = np.full(cells.N, 300.0)
    for _ in range(4):
        matrix = stiffness + slope.assemble(skin, t=t)
        residual = stiffness @ t + cooling.assemble(skin, t=t) - load
        t -= cg(matrix, residual, rtol=1e-4, M=diags_array(1 / matrix.diagonal()))[0]
    x = cells.doflocs.T
    top = np.flatnonzero((x[:, 2] == SIZE[2]) & (x[:, :2].round() % 2 == 1).all(axis=1))
    return x[top], t[top] + np.random.default_rng(0).normal(0, NOISE, len(top))


def solve(points: np.ndarray, values: np.ndarray, emissivity: float | None) -> tuple[float, float]:
    """The largest error of a position, and the largest relative one of a power."""
    start = time.process_time()
    air = BoundaryCondition(convection=CONVECTION, ambient=AMBIENT, emissivity=emissivity)
    mesh = create_box(MPI.COMM_WORLD, [0 * SIZE, SIZE], [29, 18, 5])
    problem = HeatProblem(
        mesh,
        temperatures=values,
        points=points,
        conductivity=CONDUCTIVITY,
        boundaries=air,
        unit="mm",
    )
    result, misses, powers = reconstruct(problem), [], []
    for at, power in SOURCES.items():
        found = min(result.sources, key=lambda source: math.dist(source.position, at))
        misses.append(math.dist(found.position, at))
        powers.append(found.power / power)
    print(
        f"emissivity {emissivity}: {np.round(misses, 2)} mm, powers × {np.round(powers, 3)}, "
        f"{len(result.sources)} sources, {len(result.doubts)} doubts, "
        f"{result.settings.get('linearizations', 1)} tangents, {time.process_time() - start:.0f} s"
    )
    return max(misses), max(abs(power - 1) for power in powers)


if __name__ == "__main__":
    points, values = measured()
    print(f"{len(values)} readings from {values.min():.0f} to {values.max():.0f} °C")
    miss, power = solve(points, values, EMISSIVITY)
    report("position error in mm", miss, "<=", 0.5)
    report("power error", power, "<=", 0.05)
    for stated in (0.75, None):
        solve(points, values, stated)
