"""A run loads only what it uses. SciPy's modules would double the time to start."""

from launch import python

RUN = """
import sys
from mpi4py import MPI
import dolfinx, soar_fenicsx as soar

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
blank = soar.SourceProblem(mesh, dirichlet=0.0, region=lambda x: x[0] < 0.5)
problem = blank.with_data(soar.simulate(blank, 1.0, noise=0.01))
soar.reconstruct(problem, stop="none", max_iterations=100)
print(*sys.modules)
"""


def test_a_plain_run_loads_no_large_library_besides_dolfinx():
    done = python("-c", RUN)
    loaded = set(done.stdout.split())
    assert "soar_fenicsx.inversion.reconstruct" in loaded, done.stderr
    large = {"scipy.sparse", "scipy.spatial", "scipy.optimize", "matplotlib", "pyvista", "gmsh"}
    assert not loaded & large
