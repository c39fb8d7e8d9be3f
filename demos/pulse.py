"""A source that heats in two pulses, from twelve thermocouples:  mpirun -n 2 python demos/pulse.py

C ∂T/∂t − ∇·(k∇T) = p(x, t) in a steel block of 60 × 40 × 16 mm. Where the source is and how its
power varies are both unknown. The data come from a finer mesh.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_box

from soar_fenicsx import BoundaryCondition, TransientHeatProblem, reconstruct, simulate

PLACE, WATTS, WIDTH = np.array([24.0, 17.0, 9.0]), 20.0, 1.5
COUPLES = np.array([(x, y, z) for x in (14, 30, 46) for y in (10, 28) for z in (2, 16)])
TIMES = np.arange(0.5, 90, 0.5)


def block(cells: list[int], **time: Any) -> TransientHeatProblem:
    return TransientHeatProblem(
        create_box(MPI.COMM_WORLD, [[0, 0, 0], [60, 40, 16]], cells),
        unit="mm",
        conductivity=15,
        heat_capacity=3.9e6,
        boundaries=BoundaryCondition(convection=10, ambient=20),
        points=COUPLES,
        times=TIMES,
        temperatures=0.0,
        **time,
    )


def source(x: np.ndarray) -> np.ndarray:
    squares = np.sum((x.T - PLACE) ** 2, axis=1)
    return WATTS * np.exp(-squares / (2 * WIDTH**2)) / (2 * np.pi * WIDTH**2) ** 1.5


def pulses(t: np.ndarray) -> np.ndarray:
    return np.exp(-(((t - 18) / 8) ** 2)) + 0.5 * np.exp(-(((t - 55) / 10) ** 2))


noise = np.random.default_rng(0).normal(0, 0.02, (len(COUPLES), len(TIMES)))
measured = simulate(block([33, 22, 9], course=pulses), source) + noise
result = reconstruct(block([20, 13, 6], unknown="course").with_data(measured))
result.save("out/pulse")

if MPI.COMM_WORLD.rank == 0:
    true = WATTS * pulses(result.course["time"])
    error = np.linalg.norm(result.course["power_1"] - true) / np.linalg.norm(true)
    print(result)
    print(f"The source is at {PLACE} mm. Report: out/pulse/report.html")
    print(f"Relative L2 error: {error:.4f}")
