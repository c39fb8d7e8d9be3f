"""CCBM's system in scikit-fem and SciPy."""

import cube_case as case
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse import linalg
from skfem.models.poisson import laplace, mass


def system(cube: case.Cube, kind: str) -> tuple[case.Map, *tuple[sparse.csr_array, ...]]:
    """Its solver, and the mass matrices of the body, the core and the boundary.

    Args:
        kind: One of SciPy's Krylov methods; it is preconditioned by Jacobi.
    """
    mesh = skfem.MeshTet(*map(np.ascontiguousarray, (cube.points.T, cube.tetrahedra.T)))
    element = skfem.ElementTetP1()
    body, core = (
        skfem.Basis(mesh, element, elements=cells) for cells in (None, np.flatnonzero(cube.core))
    )
    bases = (body, core, skfem.FacetBasis(mesh, element))
    masses = [sparse.csr_array(mass.assemble(basis)) for basis in bases]
    matrix = sparse.csr_array(laplace.assemble(body)) + masses[0] + 1j * masses[2]
    jacobi, method = sparse.diags_array(1 / matrix.diagonal()), getattr(linalg, kind)

    def solve(load: np.ndarray) -> np.ndarray:
        size = np.linalg.norm(load)
        return size * method(matrix, load / size + 0j, rtol=1e-8, M=jacobi)[0]

    return solve, *masses
