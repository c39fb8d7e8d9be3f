"""CCBM's system in NGSolve, on all cores that the process may use."""

import os

import cube_case as case
import ngsolve as ng
import numpy as np
from netgen import meshing
from scipy import sparse


def system(cube: case.Cube, kind: str) -> tuple[case.Map, *tuple[sparse.csr_array, ...]]:
    """Its solver, and the mass matrices of the body, the core and the boundary.

    Args:
        kind: sparsecholesky, or conjugate gradients preconditioned by local (Jacobi) or h1amg.
    """
    ng.SetNumThreads(len(os.sched_getaffinity(0)))
    with ng.TaskManager():
        mesh = _mesh(cube)
        u, v = ng.H1(mesh, order=1, complex=True).TnT()
        form = (ng.grad(u) * ng.grad(v) + u * v) * ng.dx + 1j * u * v * ng.ds
        bilinear = ng.BilinearForm(form, symmetric=kind != "local")
        preconditioner = None if kind == "sparsecholesky" else ng.Preconditioner(bilinear, kind)
        matrix = bilinear.Assemble().mat
        if preconditioner:
            inverse = ng.CGSolver(
                matrix, preconditioner.mat, complex=True, tol=1e-8, maxiter=2000, printrates=False
            )
        else:
            inverse = matrix.Inverse(inverse=kind)
        real = ng.H1(mesh, order=1)
        masses = [_mass(real, measure) for measure in (ng.dx, ng.dx("core"), ng.ds)]

    def solve(load: np.ndarray) -> np.ndarray:
        right, state = bilinear.mat.CreateColVector(), bilinear.mat.CreateColVector()
        right.FV().NumPy()[:] = load
        with ng.TaskManager():
            state.data = inverse * right
        return state.FV().NumPy().copy()

    return solve, *masses


def _mesh(cube: case.Cube) -> ng.Mesh:
    mesh = meshing.Mesh(dim=3)
    mesh.AddPoints(cube.points)
    for name, dimension, part in (
        ("core", 3, cube.tetrahedra[cube.core]),
        ("rest", 3, cube.tetrahedra[~cube.core]),
        ("skin", 2, cube.triangles),
    ):
        region = mesh.AddRegion(name, dim=dimension)
        mesh.AddElements(dim=dimension, index=region, data=part, base=0)
    return ng.Mesh(mesh)


def _mass(space: ng.H1, measure: object) -> sparse.csr_array:
    u, v = space.TnT()
    form = ng.BilinearForm(u * v * measure, check_unused=False)
    values, columns, rows = (np.array(part) for part in form.Assemble().mat.CSR())
    return sparse.csr_array((values, columns, rows.astype(np.int32)), shape=(space.ndof,) * 2)
