"""Who started this process, and whether that launcher belongs to the MPI library in use.

Nothing here starts MPI: under a foreign launcher, starting it can abort the process.
"""

import importlib.metadata
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from soar_fenicsx.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

# Innermost first, since an mpirun inside a Slurm job passes Slurm's variables on. Slurm's is the
# size of a step: SLURM_NTASKS is also set for a plain process in an allocation.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("MPICH's mpirun or another PMI launcher", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_JOB_VARIABLES = (
    "PMI_",
    "PMIX_",
    "HYDI_",
    "MPI_LOCAL",
    "MV2_COMM_",
    "OMPI_",
    "ORTE_",
    "SLURM_STEP_",
)
_INNER_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_USER_SETTINGS = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_MCA_btl", "OMPI_MCA_pml")


class Launch(NamedTuple):
    """What the launcher says of this process."""

    launcher: str = ""
    copies: int = 1
    rank: int = 0


def launch() -> Launch:
    if _in_slurm_shell():
        return Launch()
    for name, size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(name, int(size), int(rank))
    return Launch()


def _in_slurm_shell() -> bool:
    """Whether the shell of `srun --pty`, with all its step's variables, started this by itself."""
    get = os.environ.get
    if "SLURM_PTY_PORT" not in os.environ or any(map(get, _INNER_LAUNCHERS)):
        return False
    first = get("SLURM_PROCID", "0") == get("PMI_RANK", "0") == "0"
    sizes = {get("PMI_SIZE"), get("SLURM_STEP_NUM_TASKS")} - {None}
    return first and len(sizes) <= 1 and not _in_further_step()


def _in_further_step() -> bool:
    """The tasks of an srun in that shell inherit its variables, but not its terminal."""
    if not (task := os.environ.get("SLURM_TASK_PID", "")).isdigit():
        return False
    import psutil  # Needed only here, and this module is loaded by every command.

    with suppress(psutil.Error):
        return int(task) == os.getpid() or psutil.Process(int(task)).terminal() is None
    return False


def running_world() -> "MPI.Intracomm | None":
    """The world communicator, if something has started MPI and it has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def speaks() -> bool:
    """True on one process of a job, be they ranks or a foreign launcher's independent copies."""
    world = running_world()
    return (launch().rank if world is None else world.rank) == 0


def matching_mpirun() -> str | None:
    """The launcher that was installed with this Python's MPI library, or else the one on PATH."""
    beside = shutil.which("mpirun", path=Path(sys.executable).parent)
    return _wheel_mpirun() or beside or shutil.which("mpirun")


def prepare_mpi() -> None:
    """Call before MPI is imported, which would abort or wait on seeing another job's variables."""
    if _in_slurm_shell():
        for name in os.environ.keys() - child_environment().keys():
            if not name.startswith("OMPI_MCA_"):
                del os.environ[name]
    if "PMI_FD" in os.environ and not _is_socket(os.environ["PMI_FD"]):
        del os.environ["PMI_FD"]  # The line to the launcher was cut by a program in between.
    # The MPICH wheel aborts at the sight of a PMIx launcher.
    pmix = [name for name in os.environ if name.startswith("PMIX_")]
    if not pmix or not _wheel_mpirun():
        return
    if launch().copies > 1 and "PMI_SIZE" not in os.environ:
        raise _foreign_launcher()
    # A single process has no use for them, and the right mpirun has merely inherited them.
    for name in pmix:
        del os.environ[name]


def _is_socket(descriptor: str) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    return False


def check_launcher(comm: "MPI.Comm") -> None:
    """Refuse to be one of several copies that each believe they are alone."""
    if comm.size == 1 and running_world() is None and launch().copies > 1:
        raise _foreign_launcher()


def child_environment() -> dict[str, str]:
    """The environment for a subprocess, which must not take itself for a rank of this job."""
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_USER_SETTINGS) or not name.startswith(_JOB_VARIABLES)
    }


def _wheel_mpirun() -> str | None:
    try:
        files = importlib.metadata.files("mpich") or []
    except importlib.metadata.PackageNotFoundError:
        return None
    return next((os.path.normpath(file.locate()) for file in files if file.name == "mpirun"), None)


def _foreign_launcher() -> InputError:
    launcher, copies, _ = launch()
    right = _wheel_mpirun() or shutil.which("mpirun", path=Path(sys.executable).parent)
    advice = f"`{right} -n {copies} …`" if right else "the mpirun of the MPI that mpi4py uses"
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        advice += ", or `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI"
    sizes = [variable for _, variable, _ in _LAUNCHERS if variable in os.environ]
    return InputError(
        f"{launcher} does not match this installation's MPI library: it started {copies} "
        f"independent copies, which would overwrite each other's results. Use {advice}. "
        f"If it is alone and has only inherited a job's variables, unset {' '.join(sizes)}."
    )
