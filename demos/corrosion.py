"""Corrosion of a hidden wall:  mpirun -n 2 python demos/corrosion.py

Δu = 0 in a slab, and ∂u/∂n + p u = 0 on its top, where p is large if the wall has corroded. On the
rest of the boundary both Cauchy data are known: the flux, which enters below and goes into F, and
u, which is read. The data come from a finer mesh.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from soar_fenicsx import ParameterProblem, check_operator, reconstruct, simulate

HEIGHT, TOP, BOTTOM = 0.25, 1, 2
along, up = np.linspace(0, 1, 60), np.linspace(0.03, 0.22, 10)
points = np.vstack([np.c_[along, 0 * along], np.c_[0 * up, up], np.c_[0 * up + 1, up]])


def truth(x: np.ndarray) -> np.ndarray:
    return 1 + 4 * np.exp(-40 * (x[0] - 0.35) ** 2)


def stated(cells: int, values: np.ndarray | float = 0.0) -> ParameterProblem:
    slab = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1, HEIGHT)], (4 * cells, cells))
    walls = mesh.locate_entities_boundary(slab, 1, lambda x: abs(x[1] / HEIGHT - 0.5) > 0.499)
    tags = np.where(mesh.compute_midpoints(slab, 1, walls)[:, 1] > HEIGHT / 2, TOP, BOTTOM)
    ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(slab, 1, walls, tags.astype(np.int32)))
    space = fem.functionspace(slab, ("Lagrange", 1))
    u, p, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    p.x.array[:] = 1  # Only its values on the top act, so only those are sought.
    F = inner(grad(u), grad(v)) * dx + inner(p * u, v) * ds(TOP) - inner(1, v) * ds(BOTTOM)
    return ParameterProblem(F, u, p, points=points, values=values)


problem = stated(16, simulate(stated(37), truth, noise=0.003))
check, result = check_operator(problem), reconstruct(problem)
error = result.error(truth)
result.save("out/corrosion")

if MPI.COMM_WORLD.rank == 0:
    print(f"{check}: {'passed' if check.passed else 'FAILED'}")
    print(result)
    print(f"Relative L2 error: {error:.4f}")
