import os
import sys
from types import SimpleNamespace

import pytest
from launch import python

from soar_fenicsx.cli.doctor import diagnose
from soar_fenicsx.errors import SolverError
from soar_fenicsx.runtime.requirements import require_dolfinx


@pytest.mark.parametrize(
    ("name", "module"),
    [("dolfinx", SimpleNamespace(__version__="0.5.2")), ("dolfinx", None), ("mpi4py.MPI", None)],
)
def test_a_missing_or_old_dolfinx_says_how_to_get_one(monkeypatch, name, module):
    require_dolfinx()
    monkeypatch.setitem(sys.modules, name, module)
    with pytest.raises(SolverError, match=r"0\.11 is needed.*\[fenicsx\]"):
        require_dolfinx()


@pytest.mark.slow
def test_under_mpirun_only_what_is_broken_fails(tmp_path):
    (tmp_path / "mpirun").touch(mode=0o755)
    script = """
from mpi4py import MPI
from soar_fenicsx.cli.doctor import diagnose
if MPI.COMM_WORLD.rank == 0:
    for check in diagnose():
        print(check.ok, check.name, check.detail, check.remedy)
"""
    broken = {"CC": "no-such-compiler", "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    report = python("-c", script, ranks=2, env=os.environ | broken).stdout
    [failure] = [line for line in report.splitlines() if line.startswith("False")]
    assert failure.startswith("False C compiler")
    assert failure.count("apt-get install gcc") == 1
    assert "True MUMPS" in report
    assert f"on PATH is another, {tmp_path}" in report


def test_missing_and_crashing_libraries_get_remedies(tmp_path, monkeypatch):
    (tmp_path / "dolfinx.py").write_text("raise ImportError('no dolfinx here')")
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open')")
    (tmp_path / "pyvista.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    failed = {check.name: f"{check.detail} {check.remedy}" for check in diagnose() if not check.ok}
    assert "no dolfinx here" in failed["DOLFINx"]
    assert "libGLU.so.1" in failed["Gmsh"] and "libglu1-mesa" in failed["Gmsh"]
    assert "crashed" in failed["Rendering"] and "libegl1" in failed["Rendering"]
