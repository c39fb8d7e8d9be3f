"""kind = "wave", from the command line."""

import numpy as np
import pytest
import scipy
from launch import soar_here

import soar_fenicsx as soar

CASE = """
[mesh]
sphere = { centre = [0, 0], radius = 6 }
size = 0.4
unit = "mm"
[model]
kind = "wave"
speed = "1500 + 10 * x"
[boundary.default]
absorbing = true
[source]
sphere = { centre = [0, 0], radius = 4.5 }
[data]
file = "traces.csv"
[simulate]
source = "exp(-((x - 1)^2 + y^2) / 4)"
times = { start = 0, step = 2e-7, end = 9e-6 }
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wave")
    (folder / "case.toml").write_text(CASE)
    for command in ("simulate case.toml -o traces.csv", "solve case.toml -o out --no-plots"):
        done = soar_here(*command.split(), cwd=folder)
        assert done.returncode == 0, done.stderr
    return folder


def test_simulated_traces_give_their_source_back(solved):
    summary = soar.load_result(solved / "out").summary
    assert summary["error"] < 0.1 and summary["trusted"] and not summary["warnings"]
    assert summary["time"] == {"unknown": "initial", "count": 46, "first": 0, "last": 9e-6}


def test_the_field_is_a_series(solved):
    import pyvista

    frames = soar.load_result(solved / "out").field.point_data
    reader = pyvista.PVDReader(solved / "out/field.pvd")
    assert len(reader.time_values) == 40 and np.array_equal(frames["u"], frames["u at 9e-06 s"])
    for time in (0, 1e-6, 9e-6):
        reader.set_active_time_value(time)
        assert reader.read()[0]["u"] == pytest.approx(frames[f"u at {time:g} s"], abs=1e-6)
    assert frames["u at 0 s"].max() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "override, words",
    [
        ("time.course=missing.csv", "missing.csv"),
        ("time.unknown=course", "cannot be 'course'"),
        ("model.speed=1.5", "speed in m/s"),
        ("data.columns=a", "data.columns"),
        ("boundary.default.value=0", "absorbing boundary takes no value"),
    ],
)
def test_mistakes_are_named(solved, override, words):
    done = soar_here("check", "case.toml", "--set", override, cwd=solved)
    assert done.returncode == 2 and words in done.stderr


@pytest.mark.slow
def test_the_photoacoustic_phantom(shared):
    result = soar.reconstruct(soar.load_case(shared / "waves/case.toml"))
    truth = np.loadtxt(shared / "waves/truth.csv", delimiter=",", skiprows=1)
    nodes = result.source.function_space.tabulate_dof_coordinates()[:, :2]
    found = scipy.interpolate.griddata(
        nodes, result.source.x.array.real, truth[:, :2], fill_value=0
    )
    assert np.linalg.norm(found - truth[:, 2]) <= 0.12 * np.linalg.norm(truth[:, 2])
    assert result.stop_reason == "auto" and not result.doubts
