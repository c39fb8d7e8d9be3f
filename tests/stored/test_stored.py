"""What earlier releases stored must open in this one. Add samples; never rewrite them."""

import runpy
import shutil
from pathlib import Path

import pytest
from bodies import gap, glowing, square

import soar_fenicsx as soar
from soar_fenicsx.case.schema import Case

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


def test_a_program_of_the_first_release(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(HERE / "program1.py")
    assert soar.load_result("out").summary["trusted"]


def test_all_that_the_first_release_offered():
    now = runpy.run_path(HERE / "offered.py")["offered"](Case)
    now |= {each.replace("=)", ")") for each in now}  # An argument may become optional.
    assert set((HERE / "offered1.txt").read_text().splitlines()) - now == set()


@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
@pytest.mark.parametrize("stage", ["light", "focusing"])
def test_checkpoint_of_light_of_version_1(tmp_path, stage):
    folder = shutil.copytree(HERE / f"checkpoint1/{stage}", tmp_path / "copy")
    resumed = soar.reconstruct(glowing(), checkpoint=soar.Checkpoint(folder, resume=True))
    found, whole = resumed.sources[0], soar.reconstruct(glowing()).sources[0]
    assert found.position == pytest.approx(whole.position, abs=0.05) and not folder.exists()
    assert found.power == pytest.approx(whole.power, rel=0.02)
