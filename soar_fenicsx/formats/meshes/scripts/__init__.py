"""Work for Gmsh and VTK, each job in a process of its own.

Both have global state and crash on some input. The scripts import nothing of the package, which
could start MPI a second time.
"""

import json
import subprocess
import sys
from pathlib import Path


def run_script(name: str, **job: object) -> str | None:
    """Hand the job to the script's `main`. Returns the cause if it fails."""
    command = [sys.executable, "-P", str(Path(__file__).with_name(f"{name}.py"))]
    run = subprocess.run(command, input=json.dumps(job).encode(), capture_output=True, check=False)
    if not run.returncode:
        return None
    last = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if last.startswith(("ImportError", "ModuleNotFoundError")) or "shared object" in last:
        raise ImportError(last)  # the installation is at fault, not the input
    return last[:200] if run.returncode > 0 and last else "it crashed"
