"""A photoacoustic image:  mpirun -n 2 python demos/wave.py

ü = c² Δu in water, from an unknown pressure at rest. 48 sensors on a ring listen for 10 µs, and the
rim of the mesh lets the waves out. The data come from a finer mesh.
"""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_rectangle

from soar_fenicsx import BoundaryCondition, WaveProblem, reconstruct, simulate

ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)


def water(cells: int) -> WaveProblem:
    return WaveProblem(
        create_rectangle(MPI.COMM_WORLD, [[-10, -10], [10, 10]], [cells, cells]),
        unit="mm",
        speed=1500,
        boundaries=BoundaryCondition(absorbing=True),
        region=lambda x: np.hypot(x[0], x[1]) < 6,
        points=7 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
        times=np.linspace(0, 10e-6, 101),
        pressures=0.0,
    )


def vessel(x: np.ndarray) -> np.ndarray:
    return np.exp(-((x[1] - np.sin(x[0])) ** 2) / 0.6 - (x[0] / 4) ** 6)


traces = simulate(water(290), vessel)
traces += np.random.default_rng(0).normal(0, 0.03 * traces.max(), traces.shape)
result = reconstruct(water(120).with_data(traces))
error = result.error(vessel)
result.save("out/wave")

if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"Relative L2 error: {error:.4f}")
