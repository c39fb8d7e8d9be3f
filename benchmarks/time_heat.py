"""A source in a diffusing slab, filmed from above:  FOLDER FRAMES data | ours [STEPS] | plain ERROR

The plain way is a DOLFINx loop of implicit steps, one for each frame, with its adjoint inside CGLS.
It reuses one factorization, and the true error stops it, at no cost.
"""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import soar_fenicsx as soar

folder, frames, mode = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
SIDES, CELLS, END = np.array([2.0, 2.0, 0.6]), np.array([48, 48, 14]), 0.3
TIMES = END * np.arange(1, frames + 1) / frames
PIXELS = np.array([(x, y, SIDES[2]) for x in np.arange(25) / 12 for y in np.arange(25) / 12])
DATA = folder / f"heat{frames}.npy"


def truth(x: np.ndarray) -> np.ndarray:
    return 1 + np.sin(3 * x[0]) * np.cos(2 * x[1])


def inside(x: np.ndarray) -> np.ndarray:
    return abs(x[2] - SIDES[2] / 2) < SIDES[2] / 7


def slab(cells: np.ndarray) -> dolfinx.mesh.Mesh:
    return dolfinx.mesh.create_box(MPI.COMM_WORLD, [0 * SIDES, SIDES], cells)


def stated(cells: np.ndarray, values: np.ndarray | float) -> soar.ParabolicProblem:
    return soar.ParabolicProblem(
        slab(cells), values=values, points=PIXELS, times=TIMES, region=inside
    )


def plain(goal: float) -> dict[str, float]:
    from petsc4py import PETSc
    from plain import matrix
    from scipy.spatial import KDTree

    mesh, step = slab(CELLS), END / frames
    space, cells = dolfinx.fem.functionspace(mesh, ("P", 1)), np.arange(6 * CELLS.prod(), dtype="i")
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), space.tabulate_dof_coordinates()
    layer = cells[inside(dolfinx.mesh.compute_midpoints(mesh, 3, cells).T)]
    dx = ufl.Measure("dx", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 3, layer, 1))
    mass, own = matrix(u * v * ufl.dx), matrix(u * v * dx(1))
    solver = PETSc.KSP().create(mesh.comm)
    solver.setOperators(
        matrix((u * v + step * (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v)) * ufl.dx)
    )
    solver.setType("preonly")
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
    volumes, sensors = own.getRowSum().array, KDTree(x).query(PIXELS)[1]
    state, load = mass.createVecs()

    def advance(nodes: np.ndarray | slice, added: np.ndarray) -> np.ndarray:
        mass.mult(state, load)
        load.array[nodes] += added
        solver.solve(load, state)
        return state.array

    def forward(p: np.ndarray) -> np.ndarray:
        state.zeroEntries()
        return np.array([advance(slice(None), step * volumes * p)[sensors] for _ in TIMES])

    def adjoint(traces: np.ndarray) -> np.ndarray:
        state.zeroEntries()
        return step * sum(advance(sensors, frame) for frame in traces[::-1]) * (volumes > 0)

    true, p, residual, errors = truth(x.T), np.zeros(len(x)), np.load(DATA).T, [1.0]
    direction, square = 0 * p, 1.0
    while errors[-1] > goal and errors[-1] == min(errors):
        gradient, earlier = adjoint(residual), square
        square = volumes @ gradient**2
        direction = gradient + square / earlier * direction
        image = forward(direction)
        length = square / np.sum(image**2)
        p, residual = p + length * direction, residual - length * image
        errors.append(np.sqrt(volumes @ (p - true) ** 2 / (volumes @ true**2)))
    return {"error": min(errors), "iterations": len(errors) - 1}


if mode == "data":
    exact = soar.simulate(stated(CELLS * [3, 3, 4] // 2, 0.0), truth)
    np.save(DATA, np.random.default_rng(0).normal(exact, 0.01 * exact.max()))
elif mode == "ours":
    cgls = {"method": soar.CGLS(), "stop": "none", "fast": False}
    options = cgls | {"max_iterations": int(sys.argv[4])} if sys.argv[4:] else {}
    result = soar.reconstruct(stated(CELLS, np.load(DATA)), **options)
    print(json.dumps({"error": result.error(truth), "solves": result.pde_solves}))
else:
    print(json.dumps(plain(float(sys.argv[4]))))
