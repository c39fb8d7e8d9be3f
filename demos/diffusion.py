"""A diffusion coefficient from readings inside:  mpirun -n 2 python demos/diffusion.py

−∇·(p∇u) = 10 on the unit square, with u = 0 on its boundary. The data come from a finer mesh.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from soar_fenicsx import ParameterProblem, check_operator, reconstruct, simulate

points = np.random.default_rng(0).uniform(0.05, 0.95, (200, 2))


def truth(x: np.ndarray) -> np.ndarray:
    return 1 + 2 * np.exp(-20 * ((x[0] - 0.3) ** 2 + (x[1] - 0.65) ** 2))


def stated(cells: int, values: np.ndarray | float = 0.0) -> ParameterProblem:
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    space = fem.functionspace(square, ("Lagrange", 1))
    u, p, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    p.x.array[:] = 1  # the first guess
    F = (inner(p * grad(u), grad(v)) - inner(10, v)) * dx
    rim = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    zero = fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, 1, rim))
    return ParameterProblem(F, u, p, points=points, values=values, bcs=[zero])


problem = stated(32, simulate(stated(75), truth, noise=0.01))
check, result = check_operator(problem), reconstruct(problem)
error = result.error(truth)
result.save("out/diffusion")

if MPI.COMM_WORLD.rank == 0:
    print(f"{check}: {'passed' if check.passed else 'FAILED'}")
    print(result)
    print(f"Relative L2 error: {error:.4f}")
