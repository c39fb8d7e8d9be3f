"""Tests that hold on any number of ranks, again under mpirun."""

import re
from pathlib import Path

import pytest
from launch import python

HERE = Path(__file__).parent
ON_THREE = "test_reference or test_ranks or test_stencils or test_kernels or compiled_factor"
ON_TWO = "adjoint or blocks or nearest or dropped or guise or bad_problems or separate_parts"
CASES = {
    "two": (2, "core", f"{ON_THREE} or {ON_TWO}"),
    "three": (3, "core", ON_THREE),
    "arguments": (2, "core/test_arguments.py", "not sweep"),
    "conditions": (2, "heat/test_conditions.py", ""),
    "thinning": (2, "plots/test_thinning.py", ""),
    "solvers": (2, "core/test_solvers.py", "blocks_of_loads or takes_over or borrowed_cycle"),
    "time": (2, "time", "adjoint or second_order or ranks or refused"),
}


# Several ranks crawl beside another test, so these run with the slow ones, alone.
@pytest.mark.slow
@pytest.mark.parametrize("ranks, path, chosen", CASES.values(), ids=CASES)
def test_under_mpirun(ranks, path, chosen):
    flags = ["-x", "-q", "-p", "no:cacheprovider", "-k", chosen]
    done = python("-m", "mpi4py", "-m", "pytest", *flags, HERE / path, ranks=ranks, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks
