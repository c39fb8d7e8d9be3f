"""What earlier releases stored must open in this one. Add samples; never rewrite them."""

import shutil
from pathlib import Path

import pytest
from bodies import gap, square

import soar_fenicsx as soar

HERE = Path(__file__).parent


def test_result_of_version_1():
    saved = soar.load_result(HERE / "result1")
    assert saved.summary["format_version"] == 1 and "stopped automatically" in repr(saved)
    assert saved.summary["total_power"] == pytest.approx(0.5, rel=0.01)
    assert (len(saved.source), len(saved.grid.cells), len(saved.fit["measured"])) == (9, 8, 16)
    assert len(saved.history["residual_norm"]) == saved.summary["iterations"] + 1
    assert saved.plot().axes


@pytest.mark.parametrize(
    "route, options",
    [("fast", {}), ("plain", {"fast": False, "stop": "none", "max_iterations": 9})],
)
def test_checkpoint_of_version_1(tmp_path, route, options):
    folder, problem = shutil.copytree(HERE / f"checkpoint1/{route}", tmp_path / "copy"), square(4)
    resumed = soar.reconstruct(problem, checkpoint=soar.Checkpoint(folder, resume=True), **options)
    whole = soar.reconstruct(problem, **options)
    assert resumed.pde_solves < whole.pde_solves and gap(resumed, whole) < 1e-8
