"""A short in a battery cell, from its top face's temperature:  mpirun -n 2 python demos/heat.py

−∇·(k∇T) = p in a cell of 60 × 40 × 8 mm that conducts 25 times less across its layers. One edge is
on a cold plate, and the rest is in air. The real air cools a third better than we state.
"""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_box

from soar_fenicsx import BoundaryCondition, HeatProblem, reconstruct, simulate

SHORT, WATTS, WIDTH = np.array([37.0, 16.0, 4.5]), 1.2, 1.0
PIXELS = np.array([[x, y, 8] for x in np.arange(1, 60, 1.5) for y in np.arange(1, 40, 1.5)])


def cell(cells: list[int], convection: float) -> HeatProblem:
    return HeatProblem(
        create_box(MPI.COMM_WORLD, [[0, 0, 0], [60, 40, 8]], cells),
        unit="mm",
        conductivity=[25, 25, 1],
        boundaries={
            lambda x: np.isclose(x[0], 0): BoundaryCondition(temperature=18),
            "default": BoundaryCondition(convection=convection, ambient=25),
        },
        points=PIXELS,
        temperatures=0.0,
    )


def short(x: np.ndarray) -> np.ndarray:
    squares = np.sum((x.T - SHORT) ** 2, axis=1)
    return WATTS * np.exp(-squares / (2 * WIDTH**2)) / (2 * np.pi * WIDTH**2) ** 1.5


camera_noise = np.random.default_rng(0).normal(0, 0.04, len(PIXELS))
measured = simulate(cell([45, 30, 8], convection=12), short) + camera_noise
result = reconstruct(cell([24, 16, 5], convection=9).with_data(measured))
result.save("out/heat")

if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"The short is at {SHORT} mm, with {WATTS} W. Report: out/heat/report.html")
