"""Light from a body whose optics are not the stated ones, computed on another mesh."""

import json
import math
from dataclasses import replace

import pytest
from launch import soar_here
from rods import BANDS, glow, rod_of

import soar_fenicsx as soar

pytestmark = pytest.mark.filterwarnings("ignore::soar_fenicsx.errors.SoarWarning")
PLACE = (2, 1, 20)


def scaled(mua, musp):
    return [
        replace(band, mua={tag: mua * a for tag, a in band.mua.items()}, musp=musp * band.musp)
        for band in BANDS
    ]


@pytest.fixture(scope="module")
def animal():
    return rod_of(1.0, scaled(1.6, 0.85))


@pytest.fixture(scope="module")
def light(animal):
    return glow(animal, (PLACE, 1.0))


def holds(found, position, power):
    low, high = found.power_interval
    return math.dist(found.position, position) < found.position_uncertainty < 1 and (
        0.6 * power < low < power < high < 1.5 * power
    )


def test_the_optics_are_fitted_with_the_source(rod, light):
    result = soar.reconstruct(rod.with_data(light))
    [found], (low, high) = result.sources, result.summary()["fitted"]["mua"]["interval"]
    assert math.dist(found.position, PLACE) < 0.25 and holds(found, PLACE, 1)
    assert 1 < low < 1.6 < high and not result.doubts


def test_wrong_optics_that_are_called_exact_are_doubted(light):
    exact = rod_of(bands=scaled(0.3, 1), uncertainty={"mua": 0, "musp": 0, "gain": 0})
    result = soar.reconstruct(exact.with_data(light))
    assert result.doubts and not result.summary().get("fitted")


def test_a_background_and_hot_readings_spoil_nothing(rod, light):
    spoilt = light + 0.03 * light.max(axis=0)
    spoilt[[5, 250, 700, 701, 1100, 1400], [0, 1, 0, 1, 0, 1]] += 4 * light.max()
    result = soar.reconstruct(rod.with_data(spoilt))
    [found], summary = result.sources, result.summary()
    assert holds(found, PLACE, 1) and not result.doubts and summary["set_aside"] == 6
    levels = list(summary["background"].values())
    assert levels == pytest.approx(0.03 * light.max(axis=0), rel=0.05)


@pytest.mark.parametrize(
    "other, power", [((3, 1, 23.2), 1.0), ((-3, -2, 6), 0.01)], ids=["close", "faint"]
)
def test_a_second_source_is_found(rod, animal, other, power):
    light = glow(animal, ((4, 1, 20), 1.0), (other, power), noise=0.02)
    result = soar.reconstruct(rod.with_data(light))
    assert len(result.sources) == 2
    for position in ((4, 1, 20), other):
        assert min(math.dist(found.position, position) for found in result.sources) < 0.5


def test_a_source_that_is_not_round_stays_one(rod, animal):
    light = glow(animal, ((4, 1, 18.8), 1.0), ((4, 1, 21.2), 1.0), noise=0.02, width=1.3)
    [found] = soar.reconstruct(rod.with_data(light)).sources
    assert holds(found, (4, 1, 20), 2) and found.extent > 2


def test_swapped_bands_are_doubted(rod, light):
    assert soar.reconstruct(rod.with_data(light[:, ::-1])).doubts


@pytest.mark.slow
def test_true_optics_that_are_called_exact_leave_one_source(shared, tmp_path):
    exact = [f"--set=uncertainty.{name}=0" for name in ("mua", "musp", "gain")]
    soar_here("solve", shared / "mouse/case.toml", *exact, "-o", tmp_path, "--no-plots")
    summary = soar.load_result(tmp_path).summary
    [found] = summary["sources"]
    assert math.dist(found["position"], (21.5, 61, 14.5)) < found["position_uncertainty"] < 1
    assert summary["trusted"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a2", "a1_camera"])
def test_monte_carlo_animals(shared, name, tmp_path):
    case = f"{name}.toml" if "camera" in name else "case.toml"
    table = [] if "camera" in name else ["--set", f"data.file={name}_top.csv"]
    soar_here("solve", shared / "animals" / case, *table, "-o", tmp_path, "--no-plots")
    summary = soar.load_result(tmp_path).summary
    [truth] = json.loads((shared / "animals/truth.json").read_text())[name[:2]]
    [found] = summary["sources"]
    assert math.dist(found["position"], truth["position"]) < 0.4 and summary["trusted"]
    assert found["power"] == pytest.approx(truth["power"], rel=0.1)
    assert summary["power_unit"] == "photons/s"
