"""Trials of the installation. Each runs as `python -m …probes NAME`, since it may crash.

A probe returns what it found, or raises.
"""

import sys
import tempfile

from soar_fenicsx.errors import SolverError
from soar_fenicsx.runtime.launcher import speaks
from soar_fenicsx.runtime.requirements import require_dolfinx

FOUND = "found: "


def version() -> str:
    require_dolfinx()
    import dolfinx
    from petsc4py import PETSc

    return f"{dolfinx.__version__}, PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}"


def scalar() -> str:
    require_dolfinx()
    import dolfinx

    name = dolfinx.default_scalar_type.__name__
    if name not in ("float64", "complex128"):
        raise SolverError(f"{name} is too coarse for an ill-posed problem")
    return name


def compiler() -> str:
    require_dolfinx()
    from mpi4py import MPI

    import dolfinx
    import ufl

    from soar_fenicsx.runtime.forms import compile_form

    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    with tempfile.TemporaryDirectory() as cold:
        compile_form(1 * ufl.dx(mesh), jit_options={"cache_dir": cold})
    return "compiled a form"


def ranks() -> str:
    require_dolfinx()
    from mpi4py import MPI

    if MPI.COMM_WORLD.allreduce(1) != 2:
        raise SolverError("it started independent copies, not two ranks")
    return f"started 2 ranks of {MPI.get_vendor()[0]}"


def mumps() -> str:
    require_dolfinx()
    from petsc4py import PETSc

    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise SolverError("PETSc was built without MUMPS")
    matrix = PETSc.Mat().createAIJ(1, nnz=1, comm=PETSc.COMM_SELF)
    matrix[0, 0] = 2
    matrix.assemble()
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setOperators(matrix)
    factors.setType("lu")
    factors.setFactorSolverType("mumps")
    factors.setUp()
    return "factorized a matrix"


def mesher() -> str:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.finalize()
    return str(gmsh.__version__)


def rendering() -> str:
    import numpy as np

    from soar_fenicsx.plots.render_with_pyvista import new_window, render

    triangle = 60 * np.eye(3), np.array([[0, 1, 2]]), np.full((3, 4), 128, np.uint8)
    render(window := new_window(), [triangle], (64, 64))
    return f"drew off-screen with {window.GetClassName()}"


if __name__ == "__main__":
    found = globals()[sys.argv[1]]()
    if speaks():
        print(FOUND + found)
