"""The cube through the public API: CELLS FOLDER data|auto|fixed [SOLVER]|cgls ITERATIONS."""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

import cube_case as case
import dolfinx
import numpy as np

import soar_fenicsx as soar


def slabs(comm: MPI.Comm, _: int, __: object, corners: list[np.ndarray]) -> object:
    """Each rank keeps the slab of cells that it has made."""
    ranks = np.full((len(corners[0]) // 4, 1), comm.rank, dtype=np.int32)
    return dolfinx.graph.adjacencylist(ranks)._cpp_object


cells, folder, mode = int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
comm, start = MPI.COMM_WORLD, time.perf_counter()
mesh = dolfinx.mesh.create_unit_cube(comm, cells, cells, cells, partitioner=slabs)
meshing = time.perf_counter() - start
data = np.zeros((cells + 1,) * 3) if mode == "data" else np.load(folder / f"data{cells}.npy")
kind, start = soar.SourceProblem, time.perf_counter()
problem = kind(mesh, region=case.inside, dirichlet=lambda x: data[case.on_grid(x.T, cells)])
problem.support.whole.mass  # noqa: B018 (it is assembled on first use)
assembly = time.perf_counter() - start

if mode == "data":
    data[case.on_grid(problem.points, cells)] = soar.simulate(problem, case.truth, noise=0.01)
    if comm.rank == 0:
        np.save(folder / f"data{cells}.npy", data)
    sys.exit()
if mode == "auto":
    result = soar.reconstruct(problem)
elif mode == "cgls":
    result = soar.reconstruct(
        problem, soar.CGLS(), stop="none", max_iterations=int(sys.argv[4]), coupling=1.0, fast=False
    )
else:
    options = {"coupling": 1.0, "linear_solver": (*sys.argv, "auto")[4]}
    method = soar.SOAR(step=case.STEP, damping=f"{case.DAMPING}/t", start_time=3 * case.STEP)
    result = soar.reconstruct(
        problem, method, stop="none", max_iterations=case.ITERATIONS, **options
    )

grid, points = np.zeros_like(data), problem.source_space.tabulate_dof_coordinates()
owned = problem.source_space.dofmap.index_map.size_local
grid[case.on_grid(points[:owned], cells)] = result.source.x.array[:owned].real
grid, error = comm.reduce(grid), result.error(case.truth)
if comm.rank == 0:
    np.save(folder / f"{mode}.npy", grid)
    seconds = {"mesh": meshing, "assembly": assembly, **result.timings}
    print(
        json.dumps(
            {"error": error, "iterations": result.iterations, "solves": result.pde_solves} | seconds
        )
    )
