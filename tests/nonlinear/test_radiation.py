"""Steady heat with an emissivity. On any ranks."""

import functools
import json
import math

import numpy as np
import pytest
from bodies import box, comm, detectors
from launch import soar_here
from scipy.optimize import brentq

import soar_fenicsx as soar
from soar_fenicsx import BoundaryCondition
from soar_fenicsx.seam.spots import spot

SIGMA, ZERO, SIDE = 5.670374419e-8, 273.15, 40.0
AT, POWER = (27.0, 16.0), 1300.0


def square(cells, boundaries, **more):
    stated = {"temperatures": 0.0, "points": SIDE * detectors(60), "conductivity": 20} | more
    return soar.HeatProblem(box(cells, 2, SIDE), boundaries=boundaries, unit="mm", **stated)


@pytest.mark.parametrize("ambient, convection", [(20, 10), (-273.15, None), (600, 5)])
def test_a_slab_has_its_exact_temperature(ambient, convection):
    """Heated within and from the left, it radiates to the right."""
    right = BoundaryCondition(emissivity=0.8, ambient=ambient, convection=convection)
    sides = {lambda x: x[0] < 1e-6: BoundaryCondition(flux=3e3), lambda x: x[0] > 39.99: right}
    problem, heating = square(4, sides), 2e5

    def balance(t):
        radiated = 0.8 * SIGMA * ((t + ZERO) ** 4 - (ambient + ZERO) ** 4)
        return radiated + (convection or 0) * (t - ambient) - 3e3 - 0.04 * heating

    x = problem.points[:, 0] / 1000
    exact = brentq(balance, 0, 2e3) + (3e3 * (0.04 - x) + heating * (0.04**2 - x**2) / 2) / 20
    assert soar.simulate(problem, heating / 1e6) == pytest.approx(exact, abs=0.01)


def air(emissivity=0.9):
    return BoundaryCondition(convection=10, ambient=20, emissivity=emissivity)


@functools.cache
def readings():
    fine = square(45, air())
    return soar.simulate(fine, spot(fine.support, AT, POWER, 1.0), noise=2e-4)


@pytest.mark.parametrize("emissivity, reference", [(0.9, None), (0.75, None), (0.9, "mean")])
def test_a_hot_spot_in_a_radiating_part(emissivity, reference):
    values = readings() - (readings().mean() if reference else 0)
    result = soar.reconstruct(square(16, air(emissivity), temperatures=values, reference=reference))
    [found], fitted = result.sources, result.summary()["fitted"]
    assert 280 < readings().mean() < 320 and not result.doubts
    assert math.dist(found.position, AT) < 0.3 and found.power == pytest.approx(POWER, rel=0.05)
    assert (
        fitted["emissivity"]["interval"][0] < 0.9 / emissivity < fitted["emissivity"]["interval"][1]
    )
    assert result.fit["measured"] == pytest.approx(values)


def test_each_data_set_has_tangents_of_its_own():
    fine, coarse = square(21, air()), square(10, air(), points=SIDE * detectors(60)[:20])
    batch = [coarse.with_data(soar.simulate(fine, p, noise=1e-4)[:20]) for p in (0.1, 4.0)]
    plain = {"lower": -np.inf, "focus": False, "depth_weighting": False}
    cool, hot = soar.reconstruct_batch(batch, **plain)
    assert [cool.total_power, hot.total_power] == pytest.approx([160, 6400], rel=0.03)


@pytest.mark.parametrize(
    "message, stated",
    [
        ("between 0 and 1", {"emissivity": 90, "ambient": 20}),
        ("emissivity needs its ambient", {"emissivity": 0.9}),
        ("below absolute zero", {"emissivity": 0.9, "ambient": -300}),
        ("takes no emissivity", {"emissivity": 0.9, "temperature": 20}),
        ("No heat can leave", {"emissivity": 0.0, "ambient": 20}),
    ],
)
def test_mistakes_are_named(message, stated):
    with pytest.raises(soar.InputError, match=message):
        square(2, BoundaryCondition(**stated))


def test_only_steady_heat_radiates():
    with pytest.raises(soar.InputError, match="needs steady heat"):
        soar.SourceProblem(box(2), dirichlet=0.0, boundaries=air())


CASE = """
mesh = { box = { lower = [0, 0], upper = [6, 2] }, size = 0.2, unit = "cm" }
model = { kind = "heat", conductivity = 20 }
boundary.default = { emissivity = 0.8, ambient = 20 }
data.file = "rim.csv"
simulate = { spots = [{ position = [4.1, 0.8], power = 700, width = 0.1 }], noise = 0.0005 }
"""


@pytest.mark.skipif(comm.size > 1, reason="runs the command")
def test_from_a_case_file(tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)
    assert soar_here("simulate", case, "-o", tmp_path / "rim.csv").returncode == 0
    done = soar_here("solve", case, "-o", tmp_path / "out", "--json", "--no-plots")
    summary = json.loads(done.stdout)
    assert math.dist(summary["sources"][0]["position"], (4.1, 0.8)) < 0.03 and summary["trusted"]
    assert summary["total_power"] == pytest.approx(700, rel=0.03)
