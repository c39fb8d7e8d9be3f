"""A killed run continues to the same answer."""

import json
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from bodies import gap, square
from launch import MPIRUN, soar, soar_here

from soar_fenicsx import Checkpoint, InputError, SolverError, reconstruct

LONG = ["solver.fast=false", "solver.stop=none", "solver.max_iterations=300", "solver.step=1"]


@pytest.mark.parametrize(
    "kill, ranks",
    [
        (signal.SIGKILL, (2, 1)),
        pytest.param(signal.SIGTERM, (1, 2), marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, (2, 1), marks=pytest.mark.slow),
    ],
)
def test_resume_on_another_number_of_ranks(case, tmp_path, kill, ranks):
    def arguments(folder, *overrides):
        flags = [part for override in (*LONG, *overrides) for part in ("--set", override)]
        return ["solve", str(case), "-o", str(tmp_path / folder), "--no-plots", "--json", *flags]

    command = [
        MPIRUN,
        "-n",
        str(ranks[0]),
        sys.executable,
        "-m",
        "soar_fenicsx",
        *arguments("out", "solver.checkpoint_seconds=0"),
    ]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while not (tmp_path / "out/checkpoint/checkpoint.json").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    for victim in process.children(recursive=True) if kill == signal.SIGKILL else [process]:
        with suppress(psutil.NoSuchProcess):  # The launcher may have ended it already.
            if "python" in victim.name() or kill == signal.SIGTERM:
                victim.send_signal(kill)
    said = process.communicate(timeout=60)[1]
    assert not (tmp_path / "out/summary.json").exists()
    assert kill == signal.SIGKILL or said.count("--resume continues") == 1
    resumed = json.loads(soar(*arguments("out"), "--resume", ranks=ranks[1]).stdout)
    whole = json.loads(soar_here(*arguments("whole")).stdout)
    assert resumed["pde_solves"] < whole["pde_solves"] and resumed["iterations"] == 300
    assert (resumed["error"], resumed["misfit"]) == pytest.approx(
        (whole["error"], whole["misfit"]), rel=1e-9
    )
    assert not (tmp_path / "out/checkpoint").exists()


def interrupted(problem, folder, stage, step, **options):
    def terminate(title, done, _):
        if title.startswith(stage) and done == step:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SolverError, match="SIGTERM"):
        reconstruct(
            problem, checkpoint=Checkpoint(folder, seconds=1e6), progress=terminate, **options
        )


@pytest.mark.parametrize(
    "stage, step, options",
    [
        ("Growing", 3, {}),
        ("Growing", 5, {}),
        ("Growing", 5, {"stop": "none", "max_iterations": 900, "velocity": 0.1}),
        ("Iterating", 50, {"stop": "none", "max_iterations": 90, "lower": 1.8, "fast": False}),
    ],
)
def test_each_route_resumes(tmp_path, stage, step, options):
    problem = square(noise=0.001)
    interrupted(problem, tmp_path, stage, step, **options)
    (tmp_path / ".0123abcd-checkpoint.json").touch()  # as a kill while writing leaves it
    resumed = reconstruct(problem, checkpoint=Checkpoint(tmp_path, resume=True), **options)
    assert not tmp_path.exists()
    whole = reconstruct(problem, **options)
    assert resumed.iterations == whole.iterations and resumed.pde_solves < whole.pde_solves
    assert gap(resumed, whole) < 1e-10


def test_a_foreign_or_damaged_checkpoint_is_refused(tmp_path):
    problem = square()
    interrupted(problem, tmp_path, "Growing", 2)
    for other, options in (
        (square(seed=1), {}),
        (square(reaction=1.1), {}),
        (problem, {"coupling": 2.0}),
    ):
        with pytest.raises(InputError, match="another mesh, model, data or settings"):
            reconstruct(other, checkpoint=Checkpoint(tmp_path, resume=True), **options)
    next(tmp_path.glob("*/0.npz")).write_bytes(b"torn")
    with pytest.raises(InputError, match="damaged"):
        reconstruct(problem, checkpoint=Checkpoint(tmp_path, resume=True))
