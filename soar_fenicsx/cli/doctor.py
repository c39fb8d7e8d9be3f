"""Check the installation, and say how to mend it."""

import platform
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from soar_fenicsx.cli import probes
from soar_fenicsx.runtime.launcher import child_environment, matching_mpirun
from soar_fenicsx.runtime.requirements import GET_COMPILER, GET_DOLFINX, GET_RENDERING

TIMEOUT = 120
GET_MPIRUN = "Use the mpirun of the MPI library that DOLFINx was built with; [fenicsx] brings both."
GET_GMSH = (
    "Install gmsh with pip, and its libraries: `sudo apt-get install libglu1-mesa libgl1 libgomp1 "
    "libxcursor1 libxft2 libxinerama1` (Debian, Ubuntu)."
)


@dataclass(frozen=True)
class Check:
    """One finding. `remedy` is empty when there is nothing to do."""

    name: str
    ok: bool
    detail: str
    remedy: str = ""


def diagnose() -> list[Check]:
    """Try each part in a process of its own. Not collective: under mpirun, call it on one rank."""
    python = Check("Python", True, f"{platform.python_version()} at {sys.executable}")
    dolfinx = _probe("DOLFINx", "version", GET_DOLFINX)
    with ThreadPoolExecutor(2) as pool:
        rendering = pool.submit(_probe, "Rendering", "rendering", GET_RENDERING)
        solver = _solver_checks() if dolfinx.ok else []
        return [python, dolfinx, *solver, _probe("Gmsh", "mesher", GET_GMSH), rendering.result()]


def _solver_checks() -> list[Check]:
    return [
        _probe("C compiler", "compiler", GET_COMPILER),
        _launcher_check(),
        _probe("Scalar type", "scalar", f"Use a double-precision build. {GET_DOLFINX}"),
        _probe("MUMPS", "mumps", f"Use a PETSc that has MUMPS. {GET_DOLFINX}"),
    ]


def _launcher_check() -> Check:
    mpirun, on_path = matching_mpirun(), shutil.which("mpirun")
    if mpirun is None:
        return Check("MPI launcher", False, "there is no mpirun", GET_MPIRUN)
    check = _probe("MPI launcher", "ranks", GET_MPIRUN, launcher=(mpirun, "-n", "2"))
    check = replace(check, detail=f"{mpirun}: {check.detail}")
    if not check.ok or (on_path and Path(on_path).samefile(mpirun)):
        return check
    note = f"the mpirun on PATH is another, {on_path}" if on_path else "it is not on PATH"
    remedy = f"Call it by its full path, or put {Path(mpirun).parent} first on PATH."
    return replace(check, detail=f"{check.detail}; {note}", remedy=remedy)


def _probe(name: str, probe: str, remedy: str, launcher: tuple[str, ...] = ()) -> Check:
    try:
        run = subprocess.run(
            [*launcher, sys.executable, "-m", probes.__name__, probe],
            env=child_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        return Check(name, False, f"no answer in {TIMEOUT} s", remedy)
    except OSError as error:
        return Check(name, False, str(error), remedy)
    found = re.search(f"^{probes.FOUND}(.*)", run.stdout, re.MULTILINE)
    if run.returncode == 0 and found:
        return Check(name, True, found[1])
    return Check(name, False, _cause(run).removesuffix(remedy).strip(), remedy)


def _cause(run: subprocess.CompletedProcess[str]) -> str:
    if run.returncode < 0:
        return f"crashed ({signal.strsignal(-run.returncode)})"
    exceptions = re.findall(r"^[\w.]*(?:Error|Exception): (.+)", run.stderr, re.MULTILINE)
    lines = exceptions or [line for line in run.stderr.splitlines() if line.strip("-= ")]
    return lines[-1] if lines else f"ended with status {run.returncode} and no answer"
