"""The plain script on the files of the ball: FOLDER STEP."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import read_from_msh
from plain import soar
from scipy.spatial import KDTree

folder, comm = Path(sys.argv[1]), MPI.COMM_WORLD
read = read_from_msh(folder / "ball.msh", comm)
table = np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1)


def g1(points: np.ndarray) -> np.ndarray:
    nearest = KDTree(table[:, :3]).query(points, distance_upper_bound=1e-6)[1]
    return np.append(table[:, 3], 0)[nearest]


rows = soar(read.mesh, read.cell_tags.find(1), g1, float(sys.argv[2]))
if comm.rank == 0:
    np.save(folder / "plain.npy", rows)
