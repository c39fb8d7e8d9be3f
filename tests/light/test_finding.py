"""Finding sources of light."""

import json
import math

import numpy as np
import pytest
from launch import soar as command
from rods import glow

import soar_fenicsx as soar
from soar_fenicsx.seam.spots import spot


def test_two_sources_with_gaps_and_zeros(rod):
    light = glow(rod, ((2, 1, 10), 4.0), ((-2, -2, 19), 1.0))
    light[light < 1e-4 * light.max()] = 0
    light[::7, 0] = np.nan
    result = soar.reconstruct(rod.with_data(light))
    strong, weak = result.sources
    assert (strong.tissue, weak.tissue) == ("organ", "background") and not result.doubts
    for found, position, power in ((strong, (2, 1, 10), 4), (weak, (-2, -2, 19), 1)):
        assert math.dist(found.position, position) < found.position_uncertainty < 1
        assert found.power_interval[0] < power < found.power_interval[1] < 1.3 * power
    assert result.source.x.array.min() == 0


def test_a_wide_source_stays_one(rod):
    [found] = soar.reconstruct(rod.with_data(glow(rod, ((3, 0, 22), 1.0), width=2.0))).sources
    assert math.dist(found.position, (3, 0, 22)) < 0.5 and found.power == pytest.approx(1, rel=0.15)


def test_the_unseen_end_is_reported(rod):
    seen = rod.points[:, 2] < 10
    result = soar.reconstruct(
        rod.with_data(glow(rod, ((2, 1, 7), 1.0))[seen], points=rod.points[seen])
    )
    heights, limits = (
        rod.source_space.tabulate_dof_coordinates()[:, 2],
        result.detection_limit.x.array,
    )
    assert limits[heights < 8].max() < result.blind["power"] < limits[heights > 30].min()
    assert 0.2 < result.blind["share"] < 0.7 and "organ" not in result.blind["tissues"]


@pytest.mark.parametrize(
    "options",
    [{"formulation": "ccbm"}, {"focus": False}, {"method": soar.Nesterov()}, {"upper": 0.02}],
    ids=str,
)
def test_other_settings(rod, options):
    result = soar.reconstruct(rod.with_data(glow(rod, ((2, 1, 20), 1.0))), **options)
    assert math.dist(result.sources[0].position, (2, 1, 20)) < 0.6
    assert result.total_power == pytest.approx(1, rel=0.15)
    assert result.source.x.array.max() <= options.get("upper", np.inf)


def test_a_camera_image_is_binned(rod):
    angle, height = np.random.default_rng(1).uniform([0, 0], [np.pi, 36], (60_000, 2)).T
    points = np.column_stack([8 * np.cos(angle), 8 * np.sin(angle), height])
    coarse = rod.with_data(np.zeros((15_000, 2)), points=points[:15_000])
    light = np.tile(glow(coarse, ((2, 1, 20), 1.0), noise=0), (4, 1))
    light += 0.1 * light.max(axis=0) * np.random.default_rng(2).standard_normal(light.shape)
    result = soar.reconstruct(rod.with_data(light, points=np.tile(points[:15_000], (4, 1))))
    assert len(result.fit["measured"]) < 5000
    assert math.dist(result.sources[0].position, (2, 1, 20)) < 0.6


@pytest.mark.parametrize(
    "change, cause", [(lambda x: x / 10, "multiplied by 10"), (lambda x: x[:, ::-1], "same frame")]
)
def test_another_unit_or_frame_is_refused(rod, change, cause):
    with pytest.raises(soar.InputError, match=cause):
        rod.with_data(np.ones((1500, 2)), points=change(rod.points))


def test_dark_noise_is_no_source(rod):
    with pytest.warns(soar.SoarWarning) as caught:
        result = soar.reconstruct(
            rod.with_data(np.random.default_rng(0).standard_normal((1500, 2)))
        )
    assert result.doubts and any("no signal" in str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def digimouse(shared):
    with pytest.warns(soar.SoarWarning, match="spleen, liver"):
        problem = soar.load_case(shared / "mouse/case.toml")

    def data(name):
        table = np.loadtxt(shared / f"mouse/{name}.csv", delimiter=",", skiprows=1)
        table = table[np.lexsort(table.T[2::-1])]  # as the command orders them
        truths = json.loads((shared / "mouse/truth.json").read_text())[name.split("_")[0]]
        return problem.with_data(table[:, 3:], points=table[:, :3]), table[:, 3:], truths

    return data


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, distance, share",
    [("abdomen_top", 1.0, 0.2), ("pair_all", 1.0, 0.1)],
)
def test_digimouse(digimouse, name, distance, share):
    problem, measured, truths = digimouse(name)
    result = soar.reconstruct(problem)
    for found, truth in zip(result.sources, truths, strict=True):
        assert math.dist(found.position, truth["position"]) < distance
    assert result.total_power == pytest.approx(sum(truth["power"] for truth in truths), rel=share)
    source = sum(spot(problem.support, truth["position"], truth["power"], None) for truth in truths)
    bright = measured > 0.01 * measured.max(axis=0)
    assert np.median(soar.simulate(problem, source)[bright] / measured[bright]) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.slow
def test_one_and_two_ranks_find_the_same_source(shared, digimouse, tmp_path):
    [alone] = soar.reconstruct(digimouse("kidney_all")[0]).sources
    done = command(
        "solve", shared / "mouse/case.toml", "-o", tmp_path, "--json", "--no-plots", ranks=2
    )
    [two] = json.loads(done.stdout)["sources"]
    assert two["position"] == pytest.approx(alone.position, abs=1e-6) and two["tissue"] == "kidneys"
    assert math.dist(alone.position, (21.5, 61, 14.5)) < 0.4
    assert alone.power == pytest.approx(1e9, rel=0.1)
    assert two["power_interval"] == pytest.approx(alone.power_interval, rel=1e-6)
