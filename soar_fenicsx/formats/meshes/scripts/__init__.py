"""Work for Gmsh and VTK, each job in a process of its own.

Both have global state and crash on some input. The scripts import nothing of the package, which
could start MPI a second time.
"""

import importlib
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any


class ScriptError(Exception):
    """The cause of a job's failure, in the library's words."""


def run_script(name: str, function: str, **job: object) -> Any:
    """What a function of a script returns for the job."""
    return _in_a_process(name, function, job)


def _in_a_process(name: str, function: str, job: dict[str, object]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        command = [sys.executable, "-P", __file__, name, function, str(answer)]
        run = subprocess.run(command, input=pickle.dumps(job), capture_output=True, check=False)
        if not run.returncode:
            return pickle.loads(answer.read_bytes())
    last = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if last.startswith(("ImportError", "ModuleNotFoundError")) or "shared object" in last:
        raise ImportError(last)  # the installation is at fault, not the input
    cause = last.removeprefix("Exception: ")[:200]
    raise ScriptError(cause if run.returncode > 0 and cause else "it crashed")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parent))
    work = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
    Path(sys.argv[3]).write_bytes(pickle.dumps(work(**pickle.load(sys.stdin.buffer))))
