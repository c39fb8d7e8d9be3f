"""From case files to hot spots and potentials, with data from finer meshes."""

import json
import math

import meshio
import numpy as np
import pytest
from launch import soar, soar_here

from soar_fenicsx import load_result

FIN = """
[mesh]
box = { lower = [0, 0], upper = [6, 2] }
size = 0.15
unit = "cm"

[model]
kind = "heat"
conductivity = [20, 8]

[boundary.default]
convection = 25
ambient = 20

[data]
file = "rim.csv"

[simulate]
spots = [{ position = [4.1, 0.8], power = 60, width = 0.08 }]
noise = 0.001
"""


def solved(case, folder, *overrides, run=soar_here, **options):
    flags = [part for override in overrides for part in ("--set", override)]
    done = run("solve", case, "-o", folder, "--json", "--no-plots", *flags, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.fixture(scope="module")
def fin(tmp_path_factory):
    (case := tmp_path_factory.mktemp("fin") / "case.toml").write_text(FIN)
    assert soar_here("simulate", case, "-o", case.with_name("rim.csv")).returncode == 0
    return case


@pytest.fixture(scope="module")
def found(fin):
    write(fin.with_name("probes.csv"), "x (mm),y (mm)", [41, 10, 60], [8, 10, 2])
    return solved(fin, fin.with_name("out"), "output.points=probes.csv")


def test_a_hot_spot_in_watts(found):
    [spot] = found["sources"]
    assert math.dist(spot["position"], (4.1, 0.8)) < 0.03 and found["trusted"]
    assert spot["power"] == found["total_power"] == pytest.approx(60, rel=0.03)
    assert (found["power_unit"], found["field_unit"]) == ("W/m", "°C")


def test_the_field_its_probes_and_its_peak(fin, found):
    field, probes = (
        meshio.read(fin.with_name("out") / "field.vtu"),
        table(fin.parent / "out/probes.csv"),
    )
    peak = found["peak"]
    assert field.point_data["u"].max() == pytest.approx(peak["value"])
    assert math.dist(peak["position"], (4.1, 0.8)) < 0.2
    assert probes["x"] == pytest.approx([4.1, 1, 6]) and probes["u"].argsort().tolist() == [1, 2, 0]
    wider = [each["value"] for each in peak["by_width"]]
    assert wider == sorted(wider, reverse=True) and wider[0] > wider[-1] + 0.1


@pytest.mark.parametrize("unit, factor, zero", [("K", 1, 273.15), ("°F", 1.8, 32)])
def test_the_heading_tells_the_scale(fin, found, tmp_path, unit, factor, zero):
    x, y, celsius = np.loadtxt(fin.with_name("rim.csv"), delimiter=",", skiprows=1).T
    write(tmp_path / "t.csv", f"x [mm],y [mm],T [{unit}]", 10 * x, 10 * y, factor * celsius + zero)
    again = solved(fin, tmp_path / "out", f"data.file={tmp_path / 't.csv'}")
    assert again["total_power"] == pytest.approx(found["total_power"], rel=2e-3)


@pytest.mark.parametrize("stated", [15, 35])
def test_a_wrong_convection_is_fitted(fin, tmp_path, stated):
    summary = solved(fin, tmp_path, f"boundary.default.convection={stated}")
    [spot], (low, high) = summary["sources"], summary["fitted"]["convection"]["interval"]
    assert math.dist(spot["position"], (4.1, 0.8)) < 0.05 and low < 25 / stated < high
    assert spot["power"] == pytest.approx(60, rel=0.1) and summary["trusted"]


@pytest.mark.parametrize(
    "mistake", ["model.conductivity=[200,80]", "mesh.unit=mm", "boundary.default.ambient=-20"]
)
def test_a_wrong_model_is_right_or_in_doubt(fin, tmp_path, mistake):
    summary = solved(fin, tmp_path, mistake)
    low, high = summary["sources"][0]["power_interval"]
    assert not summary["trusted"] or low < 60 < high


def test_a_boundary_that_the_mesh_lacks(shared, tmp_path):
    case = shared / "parts/cell/steady.toml"
    done = soar_here("check", case, "--set", "boundary.fan.convection=3")
    assert done.returncode == 2 and all(name in done.stderr for name in ("fan", "plate", "air"))


@pytest.mark.slow
def test_two_ranks_agree(fin, found, tmp_path):
    [one], [two] = found["sources"], solved(fin, tmp_path, run=soar, ranks=2)["sources"]
    assert two["position"] == pytest.approx(one["position"], abs=1e-3)
    assert two["power"] == pytest.approx(one["power"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["block", "cell"])
def test_parts_of_another_solver(shared, tmp_path, part):
    summary = solved(shared / f"parts/{part}/steady.toml", tmp_path, run=soar, ranks=2)
    truth = json.loads((shared / f"parts/{part}/truth.json").read_text())["steady"]
    for spot, true in zip(summary["sources"], truth, strict=True):
        assert math.dist(spot["position"], true["position"]) <= 0.3
    assert summary["total_power"] == pytest.approx(sum(t["power"] for t in truth), rel=0.05)
    assert summary["trusted"]


def dipole(points, direction):
    """A point dipole at the middle of an insulated disk of radius 1."""
    squares = np.sum(points**2, axis=1)
    return points @ direction * (1 / squares + 1)


def test_frames_of_a_potential(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    wall = np.column_stack([np.cos(angles), np.sin(angles)])
    directions, noise = {"t1": [1, 0], "t2": [-1, 3]}, np.random.default_rng(0).normal
    frames = [dipole(wall, each) + noise(5, 0.01, len(wall)) for each in directions.values()]
    write(tmp_path / "wall.csv", "x,y,t1,t2", wall, *(each - each.mean() for each in frames))
    write(tmp_path / "cage.csv", "x,y", cage := 0.5 * wall[::-3])
    (case := tmp_path / "case.toml").write_text("""
        mesh.sphere = { centre = [0, 0], radius = 1 }
        mesh.regions.heart.sphere = { centre = [0, 0], radius = 0.4 }
        mesh.size = 0.06
        model.reaction = 0
        source.regions = ["heart"]
        data = { file = "wall.csv", columns = "t*", reference = "mean" }
        output.points = "cage.csv"
    """)
    assert solved(case, tmp_path / "out")["datasets"] == ["t1", "t2"]
    for name, direction in directions.items():
        true = dipole(cage, direction)
        probed = table(tmp_path / "out" / name / "probes.csv")["u"]
        assert probed == pytest.approx(true, abs=0.03 * true.max())
        assert load_result(tmp_path / "out" / name).summary["trusted"]


@pytest.mark.slow
def test_a_measured_torso(shared, tmp_path):
    cage, correlations, errors = table(shared / "measured/torso/cage.csv"), [], []
    for name in solved(shared / "measured/torso/case.toml", tmp_path)["datasets"]:
        probed = table(tmp_path / name / "probes.csv")["u"]
        correlations.append(np.corrcoef(probed, cage[name])[0, 1])
        errors.append(np.linalg.norm(probed - cage[name]) / np.linalg.norm(cage[name]))
    assert np.median(correlations) >= 0.965 and np.median(errors) <= 0.28
