"""Start the command, or a script, as a user would."""

import io
import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def python(*arguments, ranks=1, timeout=300, **options):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def soar(*arguments, **options):
    return python("-m", "soar_fenicsx", *arguments, **options)


def soar_here(*arguments, cwd=".", env=None):
    """As `soar`, but in this process, which saves its start. What C libraries print is not kept."""
    from soar_fenicsx.cli import main

    words, out, err, status = ["soar", *map(str, arguments)], io.StringIO(), io.StringIO(), 0
    with (
        chdir(cwd),
        mock.patch.object(sys, "argv", words),
        mock.patch.dict(os.environ, env or {}, clear=env is not None),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())
