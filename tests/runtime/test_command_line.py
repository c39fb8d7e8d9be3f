"""The command in pipes, and with PETSc's flags."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from launch import soar_here

from soar_fenicsx.runtime.flags import stray_flag

SOAR = [sys.executable, "-m", "soar_fenicsx"]


def without_reader(*arguments, streams=("stdout",)):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        ends = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | dict.fromkeys(streams, pipe)
        return subprocess.run([*SOAR, *arguments], text=True, timeout=120, **ends)


def in_shell(redirection, *arguments, **options):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *SOAR, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def test_a_result_is_finished_when_the_reader_has_left(case, tmp_path):
    done = without_reader("solve", case, "-o", tmp_path / "out", "--no-plots")
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "out/summary.json").exists()


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["bad"], 2), (["report", "absent", "--json"], 2)]
)
def test_the_status_does_not_depend_on_a_reader(arguments, status):
    assert without_reader(*arguments, streams=("stdout", "stderr")).returncode == status


def test_a_closed_stderr_does_not_spoil_the_json():
    done = in_shell("2>&- <&-", "report", "absent", "--json")
    assert done.returncode == 2 and "absent" in json.loads(done.stdout)["error"]


def test_a_closed_stdout():
    done = in_shell(">&-", "--version")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_stream_that_lacks_a_character(tmp_path):
    (tmp_path / "Ω.node").write_text("3 2 0 0\n1 0 0\n2 1 0\n3 0 1\n")
    (tmp_path / "Ω.ele").write_text("1 3 0\n1 1 2 3\n")
    done = in_shell(
        "", "inspect", tmp_path / "Ω.node", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "\\u03a9.node: 2D" in done.stdout


@pytest.mark.parametrize(
    ("flag", "advice"),
    [
        *((flag, flag) for flag in ("-options_left", "-objects_dump", "-on_error_abort", "-help")),
        ("-log_view", "-log_view"),
        ("-ksp_monitor", "-soar_ksp_monitor"),
        ("-output", "-output"),
    ],
)
def test_a_flag_with_one_dash_is_refused_by_name(flag, advice):
    done = soar_here("solve", "case.toml", flag, "--json")
    assert done.returncode == 2 and f"{flag} is not an option" in done.stderr
    assert f'PETSC_OPTIONS="{advice}"' in json.loads(done.stdout)["error"]


@pytest.mark.parametrize(
    "words",
    ["-o out", "-oout", "-omy_run", "-qo out", "-h", "--voxel-size -1", "-- -odd_name.toml -x"],
)
def test_the_commands_own_flags_pass(words):
    assert stray_flag(words.split()) is None


def test_a_solver_option_without_our_prefix_is_named(case):
    done = soar_here("check", case, env=os.environ | {"PETSC_OPTIONS": "-ksp_type cg"})
    assert "Write -soar_ksp_type" in done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device stands for a full disk")
def test_output_that_cannot_be_stored_is_a_failure():
    done = in_shell(">/dev/full", "--version")
    assert done.returncode == 1 and "No space left" in done.stderr
    assert "Traceback" not in done.stderr
