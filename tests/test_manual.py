"""The commands and the code of the README and the tutorial, and every demo."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from launch import python
from matplotlib.image import imread

from soar_fenicsx import load_result
from soar_fenicsx.case.schema import Case

ROOT = Path(__file__).parents[1]
ERRORS = {
    "example1": 0.06,
    "example2": 0.13,
    "cube": 0.05,
    "own_method": 0.04,
    "own_rule": 0.04,
    "own_pde": 0.05,
    "pulse": 0.08,
    "wave": 0.08,
    "diffusion": 0.13,
    "corrosion": 0.25,
}


def follow(page, folder):
    """Save each block under the file name just before it, and run the rest as a reader would."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    printed = ""
    for name, language, code in re.findall(
        r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page.read_text(), re.S
    ):
        if name:
            (folder / name).write_text(code)
        elif language != "toml" and not code.startswith("make"):
            command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            done = subprocess.run(
                [*command, code], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stderr
            printed += done.stdout
    return printed


@pytest.mark.slow
def test_readme(tmp_path):
    assert "stopped automatically" in follow(ROOT / "README.md", tmp_path)
    assert load_result(tmp_path / "ball/out").summary["error"] < 0.05
    assert load_result(tmp_path / "out").summary["total_power"] == pytest.approx(0.5, rel=0.01)
    for target in re.findall(r"^make (\w+)", (ROOT / "README.md").read_text(), re.M):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()


@pytest.mark.slow
def test_tutorial(tmp_path):
    assert "Hottest at" in follow(ROOT / "docs/tutorial.md", tmp_path)
    summary = load_result(tmp_path / "out").summary
    assert summary["error"] < 0.05 and summary["noise"]["inferred"] == pytest.approx(0.01, rel=0.15)
    assert load_result(tmp_path / "half").summary["trusted"]


@pytest.mark.slow
def test_the_page_on_heat(tmp_path):
    follow(ROOT / "docs/heat.md", tmp_path)
    summary = load_result(tmp_path / "plate/out").summary
    [spot] = summary["sources"]
    assert math.dist(spot["position"], (37, 14, 5.5)) < 0.3 and summary["trusted"]
    assert spot["power"] == pytest.approx(1.5, rel=0.05) and summary["power_unit"] == "W"
    assert (tmp_path / "plate/check/camera_1.png").exists()


@pytest.mark.slow
def test_the_page_on_time(tmp_path):
    follow(ROOT / "docs/time.md", tmp_path)
    cell, water = (load_result(tmp_path / name / "out").summary for name in ("cell", "water"))
    [short] = cell["sources"]
    assert math.dist(short["position"], (31, 12, 4.5)) < 0.3 and cell["trusted"]
    assert water["error"] < 0.05 and water["trusted"]


@pytest.mark.slow
def test_the_page_on_nonlinear_problems(tmp_path):
    assert float(follow(ROOT / "docs/nonlinear.md", tmp_path)) < 0.1


@pytest.mark.slow
def test_demo_of_a_tank(shared, tmp_path):
    data = shared / "measured/eit"
    for name in ("electrodes", "injections", "measurements", "reference", "training_2"):
        shutil.copyfile(data / f"{name}.csv", tmp_path / f"{name}.csv")
    done = python(ROOT / "demos/tank.py", tmp_path, "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    found, true = (
        np.rint(2 * imread(folder / "training_2.png").reshape(256, 256, -1)[..., 0])
        for folder in (tmp_path / "out", data)
    )
    assert np.sum((found == true) & (true > 0)) > 0.7 * np.sum((found > 0) | (true > 0))


def demo(name, folder, ranks=1):
    done = python(ROOT / f"demos/{name}.py", ranks=ranks, cwd=folder)
    assert done.returncode == 0 and "FAILED" not in done.stdout, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ERRORS)
def test_demo(name, tmp_path):
    printed = demo(name, tmp_path, 1 if name in ("example2", "own_method", "own_rule") else 2)
    assert max(map(float, re.findall(r"Relative L2 error: (\S+)", printed))) < ERRORS[name]


@pytest.mark.slow
def test_demo_of_a_mouse(tmp_path):
    demo("mouse", tmp_path)
    kidney, brain = load_result(tmp_path / "out/mouse/result").summary["sources"]
    assert math.dist(kidney["position"], (5.5, 14.5, 2.5)) < 0.5 and brain["tissue"] == "brain"


@pytest.mark.slow
def test_demo_of_heat(tmp_path):
    demo("heat", tmp_path, ranks=2)
    [short] = load_result(tmp_path / "out/heat").summary["sources"]
    assert math.dist(short["position"], (37, 16, 4.5)) < 0.5
    assert short["power"] == pytest.approx(1.2, rel=0.1)


def test_every_case_key_is_in_the_manual():
    manual = (ROOT / "docs/case-file.md").read_text()
    for table, field in Case.model_fields.items():
        section = manual.split(f"## [{table}]")[1].split("\n## ")[0]
        kinds = [field.annotation, *get_args(field.annotation)]
        [keys] = [kind.model_fields for kind in kinds if hasattr(kind, "model_fields")]
        assert not [key for key in keys if f"`{key}`" not in section], table


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ], (page, anchor)
