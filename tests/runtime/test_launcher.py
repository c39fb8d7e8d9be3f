import os

from mpi4py import MPI

import pytest
from launch import MPIRUN, python

from soar_fenicsx.errors import InputError
from soar_fenicsx.runtime import launcher
from soar_fenicsx.runtime.threads import VARIABLES

OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
SRUN = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
PMIX = {"PMIX_NAMESPACE": "1", "PMIX_RANK": "0"}
PMI = {"PMI_SIZE": "2", "PMI_RANK": "0"}
SHELL = SRUN | PMI | {"SLURM_PTY_PORT": "1"}
START = """
import sys
from soar_fenicsx.runtime.failure import run_guarded
sys.exit(run_guarded(lambda: __import__("mpi4py.MPI")))
"""


@pytest.fixture
def started_by(monkeypatch):
    def set_all(variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return set_all


@pytest.mark.parametrize(
    "variables",
    [
        OPEN_MPI,
        SRUN,
        PMI,
        {"MV2_COMM_WORLD_SIZE": "2", "MV2_COMM_WORLD_RANK": "1"},
        SHELL | OPEN_MPI,
        SHELL | {"MPI_LOCALNRANKS": "2"},
        SHELL | {"SLURM_STEP_NUM_TASKS": "4"},
        SHELL | {"SLURM_PROCID": "1"},
        SHELL | {"SLURM_TASK_PID": str(os.getpid())},
    ],
)
def test_independent_copies_are_refused(started_by, variables):
    started_by(variables)
    with pytest.raises(InputError, match=r"2 independent copies.*mpirun"):
        launcher.check_launcher(MPI.COMM_WORLD)


@pytest.mark.parametrize(
    "variables",
    [{}, {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, SRUN | {"SLURM_PTY_PORT": "1"}, SHELL],
    ids=["alone", "batch script", "interactive shell", "with PMI"],
)
def test_a_single_process_is_accepted(started_by, variables):
    started_by(variables)
    launcher.check_launcher(MPI.COMM_WORLD)


@pytest.mark.parametrize(
    "variables", [SHELL | PMIX | {"PMI_FD": "9"}, {"PMI_SIZE": "1", "PMI_RANK": "0", "PMI_FD": "9"}]
)
def test_mpi_starts_despite_inherited_variables(variables):
    run = python("-c", START, env=os.environ | variables, timeout=60)
    assert (run.returncode, run.stderr) == (0, "")


def test_mpirun_in_a_slurm_shell_still_starts_ranks():
    script = START.replace(
        '__import__("mpi4py.MPI")', 'print(__import__("mpi4py.MPI").MPI.COMM_WORLD.size)'
    )
    assert python("-c", script, ranks=2, env=os.environ | SHELL, timeout=60).stdout.count("2") == 2


@pytest.mark.parametrize("rank", [0, 1])
def test_only_the_first_copy_speaks(started_by, rank):
    started_by(OPEN_MPI | {"OMPI_COMM_WORLD_RANK": str(rank)})
    assert launcher.speaks() == (rank == 0)


def test_pmix_does_not_get_to_abort_the_mpich_wheel(started_by):
    if not launcher._wheel_mpirun():
        pytest.skip("MPI is not from the MPICH wheel")
    started_by(PMIX)
    assert python("-c", START).returncode == 0
    started_by(OPEN_MPI)
    run = python("-c", START)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert f"{MPIRUN} -n 2" in run.stderr


def test_a_child_of_a_rank_runs_alone():
    script = """
import subprocess, sys
from mpi4py import MPI
from soar_fenicsx.runtime.launcher import check_launcher, child_environment, speaks
check_launcher(MPI.COMM_WORLD)
if speaks():
    child = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
    subprocess.run([sys.executable, "-c", child], env=child_environment())
"""
    assert python("-c", script, ranks=2, timeout=60).stdout == "1\n"


@pytest.mark.parametrize("chosen", [{}, {"OMP_NUM_THREADS": "4"}])
@pytest.mark.slow
def test_ranks_share_the_cores_unless_the_user_chose(chosen):
    script = """
import os, numpy
from mpi4py import MPI
from threadpoolctl import threadpool_info
from soar_fenicsx.runtime import threads
counts = lambda: {pool["num_threads"] for pool in threadpool_info()}
before = counts()
threads._usable_cores = lambda: {0, 1, 2}
threads.share_cores(MPI.COMM_WORLD)
import scipy.linalg
assert counts() == (before if os.environ["OMP_NUM_THREADS"] == "4" else {1})
assert ("MKL_NUM_THREADS" in os.environ) != CHOSEN
""".replace("CHOSEN", str(bool(chosen)))
    environment = {name: value for name, value in os.environ.items() if name not in VARIABLES}
    run = python("-c", script, ranks=2, env=environment | chosen)
    assert run.returncode == 0, run.stderr
