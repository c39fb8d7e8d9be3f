"""Tests that hold on any number of ranks, again under mpirun."""

import re
from pathlib import Path

import pytest
from launch import python

HERE = Path(__file__).parent
ON_THREE = "test_reference or test_ranks"
ON_TWO = "adjoint or blocks or nearest or dropped or guise or bad_problems or separate_parts"


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "ranks, path, chosen",
    # More ranks than cores crawl beside another test, so three run with the slow ones, alone.
    [
        (2, "core", f"{ON_THREE} or {ON_TWO}"),
        slow(3, "core", ON_THREE),
        slow(2, "core/test_arguments.py", ""),
        slow(2, "heat/test_conditions.py", ""),
        slow(2, "plots/test_thinning.py", ""),
        slow(2, "core/test_solvers.py", "blocks_of_loads or takes_over"),
        slow(2, "time", "adjoint or second_order or ranks or refused"),
    ],
    ids=["2", "3", "arguments", "conditions", "time"],
)
def test_under_mpirun(ranks, path, chosen):
    flags = ["-x", "-q", "-p", "no:cacheprovider", "-k", chosen]
    done = python("-m", "mpi4py", "-m", "pytest", *flags, HERE / path, ranks=ranks, timeout=500)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks
