"""The plain DOLFINx script: a block matrix, MUMPS LU, and two solves an iteration."""

from collections.abc import Callable

import cube_case as case
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import form, functionspace
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc


def matrix(bilinear: ufl.Form) -> PETSc.Mat:
    assembled = assemble_matrix(form(bilinear))
    assembled.assemble()
    return assembled


def soar(
    mesh: dolfinx.mesh.Mesh, region: np.ndarray, g1: Callable[[np.ndarray], np.ndarray], step: float
) -> np.ndarray:
    """On rank 0, a row with x, y, z and p for each node. p counts only on the region's cells."""
    space = functionspace(mesh, ("Lagrange", 1, (2,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.Measure("dx", subdomain_data=dolfinx.mesh.meshtags(mesh, 3, region, 1), domain=mesh)
    volume = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx
    solver = PETSc.KSP().create(mesh.comm)
    solver.setOperators(matrix(volume + (u[0] * v[1] - u[1] * v[0]) * ufl.ds))
    solver.setType("preonly")
    solver.pc.setType("lu")
    solver.pc.setFactorSolverType("mumps")
    # Every field is kept in the imaginary component.
    from_source, from_state = matrix(u[1] * v[0] * dx(1)), matrix(u[1] * v[0] * ufl.dx)
    source, state, load, data = (from_state.createVecRight() for _ in range(4))
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    state.array[1::2] = g1(points)
    matrix(u[1] * v[1] * ufl.ds).mult(state, data)

    def gradient(p: np.ndarray) -> np.ndarray:
        source.array[1::2] = p
        from_source.multAdd(source, data, load)
        solver.solve(load, state)
        from_state.mult(state, load)
        solver.solve(load, state)
        return state.array[1::2].copy()

    p, q = np.zeros((2, len(points)))
    w = gradient(p)
    for k in range(3, 3 + case.ITERATIONS):
        q = q - step / 2 * (case.DAMPING / (k * step) * q + w)
        p = p + step * q
        w = gradient(p)
        q = q - step / 2 * (case.DAMPING / ((k + 1) * step) * q + w)
    return np.vstack(mesh.comm.gather(np.column_stack([points, p])) or [[]])
