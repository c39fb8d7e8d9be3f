import os
import signal
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from launch import python

from soar_fenicsx.errors import SoarWarning, SolverError
from soar_fenicsx.runtime.forms import compile_expression, compile_form

AREA = """
import sys
from mpi4py import MPI
import dolfinx, ufl
from soar_fenicsx.errors import SolverError
from soar_fenicsx.runtime.forms import compile_form
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
try:
    form = compile_form(1 * ufl.dx(mesh), jit_options={"cache_dir": sys.argv[1]})
    sys.stdout.write(f"{abs(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))):.3f} ")
except SolverError as error:
    sys.stdout.write(f"{error}\\n")
"""


def area(cache, **options):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    form = compile_form(1 * ufl.dx(mesh), jit_options={"cache_dir": cache, **options})
    return dolfinx.fem.assemble_scalar(form)


@pytest.mark.slow
def test_a_run_killed_while_compiling_does_not_stop_the_next(tmp_path):
    killer = os.environ | {"CC": "sh -c 'kill -KILL $PPID'"}
    assert python("-c", AREA, tmp_path, env=killer).returncode == -signal.SIGKILL
    assert list(tmp_path.rglob("*.c"))
    assert area(tmp_path) == pytest.approx(1)


def test_a_warm_cache_needs_no_compiler_and_a_pruned_one_is_mended(tmp_path, monkeypatch):
    area(tmp_path)
    next(tmp_path.rglob("*.cached")).unlink()
    area(tmp_path)
    monkeypatch.setenv("CC", "false")
    assert area(tmp_path) == pytest.approx(1)


@pytest.mark.slow
def test_two_runs_share_a_cold_cache(tmp_path):
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda ranks: python("-c", AREA, tmp_path, ranks=ranks), [1, 2]))
    assert [(run.stdout, run.stderr) for run in runs] == [("1.000 ", ""), ("1.000 1.000 ", "")]
    assert len(list(tmp_path.rglob("*.so"))) == 1


def test_an_unwritable_cache_only_warns(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(SoarWarning, match="XDG_CACHE_HOME"):
        assert area(tmp_path / "file" / "cache") == pytest.approx(1)


@pytest.mark.slow
def test_every_rank_learns_of_a_missing_compiler(tmp_path):
    run = python("-c", AREA, tmp_path, ranks=2, env=os.environ | {"CC": "no-such-compiler"})
    assert (run.stdout.count("apt-get install gcc"), run.stderr) == (2, "")
    assert "no-such-compiler" in run.stdout


def test_the_compiler_speaks_only_through_the_error(tmp_path, capfd):
    with pytest.raises(SolverError, match=r"absent\.h"):
        area(tmp_path, cffi_extra_compile_args=["-include", "absent.h"])
    assert capfd.readouterr() == ("", "")


def test_an_expression_is_compiled_once_and_into_the_same_cache(tmp_path, monkeypatch):
    monkeypatch.setitem(dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (tmp_path, ""))
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    compiled = compile_expression(ufl.SpatialCoordinate(mesh)[0] ** 2, np.array([[0.5]]), mesh.comm)
    assert compiled.eval(mesh, np.zeros(1, dtype=np.int32)).item() == pytest.approx(0.25)
    assert len(list(tmp_path.rglob("*.so"))) == len(list(tmp_path.glob("soar/*/*.so"))) == 1
