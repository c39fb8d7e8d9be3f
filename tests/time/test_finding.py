"""Reconstructions in time, from data that no finite element made."""

import signal
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from bodies import box, comm
from time_slabs import Slab

import soar_fenicsx as soar

SLAB, TIMES = Slab(), np.arange(1.0, 31)
POINTS = SLAB.top(1)
PULSE = partial(np.interp, xp=[3, 7, 12, 16], fp=[0, 400, 400, 0])
RAMP = partial(np.interp, xp=[10, 22], fp=[0, 200])


def steadily(power):
    return lambda t: power + 0 * t


def switched_on(true=SLAB, **more):
    sources = [((12, 5), steadily(300)), ((29, 7), steadily(100))]
    return SLAB.problem(1, POINTS, TIMES, true.temperatures(POINTS, TIMES, sources, 0.02), **more)


def on_the_left(**more):
    """The region is so narrow that one rank may have no part of it."""
    values = SLAB.temperatures(POINTS, TIMES, [((12, 5), steadily(300))], 0.02)
    return SLAB.problem(1, POINTS, TIMES, values, region=lambda x: x[0] < 19, **more)


def varying(**more):
    values = SLAB.temperatures(POINTS, TIMES, [((12, 3), PULSE), ((29, 7), RAMP)], 0.02)
    values[::7, 3::5] = np.nan
    return SLAB.problem(1, POINTS, TIMES, values, unknown="course", **more)


def test_sources_are_found_despite_wrong_coefficients_and_an_offset():
    true = SLAB.but(convection=320, capacity=4.1e6, conductivity=(14.6, 14.6), ambient=20.7)
    result = soar.reconstruct(switched_on(true))
    assert not result.doubts
    for found, (position, power) in zip(
        result.sources, [((12, 5), 300), ((29, 7), 100)], strict=True
    ):
        assert found.position == pytest.approx(position, abs=0.15)
        assert found.power_interval[0] < power < found.power_interval[1] < 1.1 * power
    assert result.summary()["fitted"]["convection"]["factor"] == pytest.approx(1.6, rel=0.1)
    assert result.summary()["background"][""] == pytest.approx(0.7, abs=0.02)
    assert result.course["power_2"] == pytest.approx(result.sources[1].power)


def test_each_source_has_its_own_course():
    result = soar.reconstruct(varying())
    course, times = result.course, result.course["time"]
    assert list(course)[:3] == ["time", "power_1", "power_2"] and not result.doubts
    for number, (position, power) in enumerate([((12, 3), PULSE), ((29, 7), RAMP)], 1):
        assert result.sources[number - 1].position == pytest.approx(position, abs=0.2)
        found, lower, upper, seen = (
            course[f"{n}_{number}"] for n in ("power", "lower", "upper", "seen")
        )
        true = power(times)
        assert np.linalg.norm((found - true) * seen) < 0.1 * np.linalg.norm(true * seen)
        assert np.mean((lower <= true) & (true <= upper)) > 0.8
    assert course["seen_1"][:25].all() and not course["seen_1"][-1]
    last = result.fit["t"] == 30
    assert result.probe(POINTS)["u at 30 s"] == pytest.approx(
        result.fit["predicted"][last], abs=0.1
    )


@pytest.mark.slow
def test_a_wrong_course_is_doubted():
    with pytest.warns(soar.SoarWarning):
        assert soar.reconstruct(switched_on(course="t < 15")).doubts


def test_an_initial_temperature_is_found():
    slab, times = SLAB.but(sides=(40, 2), width=3.0), np.arange(0.0, 8, 0.5)
    points = slab.top(1)

    def state(x, times):
        return 20 + 1500 * slab.spreading(x, (17, 1), times)

    values = np.random.default_rng(0).normal(state(points, times), 0.05)
    with pytest.warns(soar.SoarWarning, match="t = 0"):
        result = soar.reconstruct(slab.problem(1, points, times, values, unknown="initial"))
    found = result.source.x.array.real
    true = state(result.source.function_space.tabulate_dof_coordinates()[:, :2], np.zeros(1))[:, 0]
    assert np.linalg.norm(found - true) < 0.06 * np.linalg.norm(true - 20) and not result.doubts


def spread_out():
    """A mode of the insulated square, seen from its rim."""
    points, times = (
        np.column_stack([np.tile(np.linspace(0, 1, 20), 2), np.repeat([0, 1], 20)]),
        TIMES / 100,
    )
    rises = [(1 - np.exp(-rate * times)) / rate for rate in (1, 1 + np.pi**2)]
    values = rises[0] + np.outer(np.cos(np.pi * points[:, 0]), rises[1])
    noisy = np.random.default_rng(0).normal(values, 0.002)
    return soar.ParabolicProblem(box(16), values=noisy, points=points, times=times)


@pytest.mark.parametrize(
    "method, options", [(soar.SOAR, {}), (soar.CGLS, {}), (soar.Nesterov, {"lower": 0})]
)
def test_any_method_finds_a_field(method, options):
    result = soar.reconstruct(spread_out(), method(), **options)
    assert result.error(lambda x: 1 + np.cos(np.pi * x[0])) < 0.1 and not result.doubts


def test_a_run_shows_progress_and_resumes(tmp_path):
    def terminate(title, done, _):
        if title.startswith("Growing") and done == 3:
            signal.raise_signal(signal.SIGTERM)

    problem, later = spread_out(), soar.Checkpoint(tmp_path, resume=True)
    with pytest.raises(soar.SolverError, match="SIGTERM"):
        soar.reconstruct(problem, checkpoint=soar.Checkpoint(tmp_path), progress=terminate)
    values = problem.data.values.reshape(40, -1)
    with pytest.raises(soar.InputError, match="another mesh, model, data"):
        soar.reconstruct(problem.with_data(values, times=1.1 * problem.times), checkpoint=later)
    resumed = soar.reconstruct(problem, checkpoint=soar.Checkpoint(tmp_path, resume=True))
    whole = soar.reconstruct(problem)
    assert resumed.pde_solves < whole.pde_solves and resumed.error(whole.source) < 1e-8


@pytest.mark.skipif(comm.size == 1, reason="tests/test_mpi.py runs it on two ranks")
@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
@pytest.mark.parametrize("problem", [on_the_left, varying])
def test_all_ranks_find_what_one_does(problem):
    alone, shared = (soar.reconstruct(problem(comm=each)) for each in (MPI.COMM_SELF, comm))
    assert shared.fit["predicted"] == pytest.approx(alone.fit["predicted"], abs=1e-5)
    for name, column in alone.course.items():
        assert shared.course[name] == pytest.approx(column, abs=0.01)
