"""From a case file with cameras to a result."""

import json

import numpy as np
import pytest
import tifffile
from launch import soar, soar_here
from scenes import RADII, exposed, on_egg

from soar_fenicsx import load_case

POSE = {"position": [0, 0, 200], "look_at": [0, 0, 0], "up": [0, 1, 0], "pixel_size": 0.4}
CASE = f"""
[mesh]
ellipsoid = {{ centre = [0, 0, 0], radii = {RADII.tolist()} }}
size = 2.5
[model]
kind = "bioluminescence"
optics.default = {{ mua = 0.01, musp = 1.0 }}
[[camera]]
images = "day*.tif"
dark = 500
radiance_per_count = 1000
""" + "".join(f"{key} = {value}\n" for key, value in POSE.items())


@pytest.fixture
def case(tmp_path):
    seen = on_egg(**POSE)
    tifffile.imwrite(tmp_path / "day1.tif", exposed(np.nan_to_num(2000 + 50 * seen[..., 0])))
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_check_draws_the_frames_and_names_a_wrong_camera(case):
    case.write_text(CASE.replace("[0, 0, 200]", "[3, 0, 200]").replace("at = [0,", "at = [3,"))
    run = soar_here("check", case, "--json", cwd=case.parent)
    told = json.loads(run.stdout)
    assert (case.parent / told["pictures"][0]).read_bytes().startswith(b"\x89PNG")
    assert told["data"]["cameras"][0]["pose_error"] == pytest.approx(3, abs=0.5)
    assert any("camera 1 (day*.tif)" in warning for warning in told["warnings"])


def test_a_table_and_a_camera_together_are_refused(case):
    case.write_text(CASE + '[data]\nfile = "data.csv"')
    run = soar_here("check", case, cwd=case.parent)
    assert (run.returncode, "in place of data.file" in run.stderr) == (2, True)


def test_the_problem_holds_the_exitance(case):
    problem = load_case(case)
    [readings] = problem.data.channels
    expected = 10 * np.pi * (2000 + 50 * problem.points[:, 0])
    assert readings.scale * readings.values == pytest.approx(expected, rel=0.07)


@pytest.mark.slow
def test_one_and_two_ranks_read_alike(case):
    one, two = (soar("check", case, "--json", ranks=n, cwd=case.parent) for n in (1, 2))
    assert json.loads(one.stdout)["data"]["cameras"] == json.loads(two.stdout)["data"]["cameras"]


@pytest.mark.slow
@pytest.mark.parametrize("animal", ["a1", "a2"])
def test_frames_of_monte_carlo_light_agree_with_its_table(shared, animal):
    from scipy.spatial import KDTree

    problem = load_case(shared / f"animals/{animal}_camera.toml")
    table = np.loadtxt(shared / f"animals/{animal}_all.csv", delimiter=",", skiprows=1)
    nearest = table[KDTree(table[:, :3]).query(problem.points)[1], 3:]
    for readings, column in zip(problem.data.channels, nearest.T, strict=True):
        bright = column > 0.05 * column.max()
        ratios = (readings.scale * readings.values)[bright] / column[bright]
        assert np.median(ratios) == pytest.approx(1, abs=0.02)
    assert not problem.data.doubts
    rays = [camera["left_out"]["cosmic_rays"] for camera in problem.data.facts["cameras"]]
    assert rays == pytest.approx([24, 24], abs=1)
