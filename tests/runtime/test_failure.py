import json

import pytest
from launch import python

from soar_fenicsx.errors import InputError, SolverError
from soar_fenicsx.runtime.failure import run_guarded

GUARDED = """
import sys
from soar_fenicsx.errors import InputError
from soar_fenicsx.runtime import failure

def work():
    {}

failure.PATIENCE = {}
sys.exit(failure.run_guarded(work))
"""
WORLD = "from mpi4py import MPI; world = MPI.COMM_WORLD"


def guarded(*lines, ranks, patience=30):
    return python("-c", GUARDED.format("\n    ".join(lines), patience), ranks=ranks, timeout=60)


def raising(error):
    def work():
        raise error

    return work


@pytest.fixture(autouse=True)
def no_debugging(monkeypatch):
    monkeypatch.delenv("SOAR_DEBUG", raising=False)


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (InputError("no mesh"), 2, "error: no mesh\n"),
        (SolverError("diverged"), 1, "error: diverged\n"),
        (KeyError("x"), 1, "error: KeyError: 'x' (set SOAR_DEBUG=1 to see the traceback)\n"),
        (KeyboardInterrupt(), 130, "error: interrupted\n"),
        (SystemExit(7), 7, ""),
        (SystemExit(), 0, ""),
    ],
)
def test_status_and_message(capsys, error, status, said):
    assert run_guarded(raising(error)) == status
    assert capsys.readouterr() == ("", said)


def test_json_and_traceback_on_request(capsys, monkeypatch):
    monkeypatch.setenv("SOAR_DEBUG", "1")
    run_guarded(raising(InputError("no mesh")), as_json=True)
    out, err = capsys.readouterr()
    assert json.loads(out) == {"error": "no mesh"}
    assert "Traceback" in err


def test_mpi_is_not_loaded_for_nothing():
    script = f"from {run_guarded.__module__} import run_guarded, sys; run_guarded(lambda: 1 / 0)"
    run = python("-c", script + "; print('mpi4py' in sys.modules)")
    assert run.stdout == "False\n"


@pytest.mark.parametrize(
    "lines",
    [
        [WORLD, "raise InputError('no mesh')"],
        ["raise InputError('no mesh')"],
        [WORLD, "if world.rank == 1: raise InputError('no mesh')"],
    ],
    ids=["all raise", "before MPI starts", "the others finish"],
)
def test_ranks_that_all_end_exit_cleanly(lines):
    run = guarded("import atexit, os; atexit.register(os.write, 1, b'.')", *lines, ranks=3)
    assert (run.returncode, run.stdout, run.stderr) == (2, "...", "error: no mesh\n")


@pytest.mark.parametrize("failing", [[0], [1, 2]])
@pytest.mark.slow
def test_ranks_that_wait_are_ended(failing):
    fail = f"if world.rank in {failing}: raise InputError('no mesh')"
    run = guarded(WORLD, fail, "world.barrier()", ranks=3, patience=1.5)
    assert (run.returncode, run.stdout, run.stderr) == (2, "", "error: no mesh\n")


def test_an_uncaught_exception_ends_a_script():
    script = f"""{WORLD}
from soar_fenicsx.runtime import failure
failure.PATIENCE = 0.2
failure.abort_on_uncaught()
world.allreduce(1 / (world.rank - 1))
"""
    run = python("-c", script, ranks=2, timeout=60)
    assert run.returncode == 1
    assert run.stderr.count("ZeroDivisionError") == 1
