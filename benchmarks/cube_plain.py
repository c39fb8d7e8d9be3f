"""The plain script on the cube: CELLS FOLDER."""

import sys
from pathlib import Path

from mpi4py import MPI

import cube_case as case
import dolfinx
import numpy as np
from plain import soar

cells, folder, comm = int(sys.argv[1]), Path(sys.argv[2]), MPI.COMM_WORLD
mesh = dolfinx.mesh.create_unit_cube(comm, cells, cells, cells)
region, data = (
    dolfinx.mesh.locate_entities(mesh, 3, case.inside),
    np.load(folder / f"data{cells}.npy"),
)
rows = soar(mesh, region, lambda points: data[case.on_grid(points, cells)], case.STEP)
if comm.rank == 0:
    grid = np.zeros_like(data)
    grid[case.on_grid(rows[:, :3], cells)] = rows[:, 3] * case.inside(rows[:, :3].T)
    np.save(folder / "plain.npy", grid)
