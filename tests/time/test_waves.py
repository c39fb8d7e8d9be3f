"""The wave equation against analytic solutions. These tests run on any number of ranks."""

import functools
import re

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import scipy
from bodies import ball, box, comm, middle

import soar_fenicsx as soar

ABSORBING, FREE = soar.BoundaryCondition(absorbing=True), soar.BoundaryCondition(value=0)
UNEVEN = np.array([-0.1, 0, 0.013, 0.2, 0.31, 0.5, 0.52, 0.9])


def inside(count, dimension=2):
    return np.random.default_rng(1).uniform(0.05, 0.95, (count, dimension))


def ring(count=24, radius=0.7):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def waves(mesh, points, times, **arguments):
    arguments = {"pressures": 0.0, "speed": 1.0} | arguments
    return soar.WaveProblem(mesh, points=points, times=times, **arguments)


def bump(x, centre=(0.12, -0.08), width=0.12):
    return np.exp(-((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / (2 * width**2))


def open_water(points, times, centre=(0.12, -0.08), width=0.12):
    """The traces of `bump` in the whole plane, by its Hankel transform."""
    k, step = np.linspace(0, 7 / width, 1500, retstep=True)
    radial = scipy.special.j0(np.outer(np.linalg.norm(points - centre, axis=1), k))
    return (
        radial
        * (width**2 * k * np.exp(-((k * width) ** 2) / 2) * step)
        @ np.cos(np.outer(k, times))
    )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("course, space", [(None, "L2"), (None, "H1"), ("sin(9 * t)", "L2")])
def test_adjoint(dimension, course, space):
    values = np.ones((7, len(UNEVEN)))
    values[2], values[3, 4] = np.nan, np.nan
    problem = waves(
        box(12 // dimension, dimension),
        inside(7, dimension),
        UNEVEN,
        pressures=values,
        speed=lambda x: 1 + x[0],
        boundaries={lambda x: x[0] < 1e-9: FREE, lambda x: x[1] > 1 - 1e-9: ABSORBING},
        course=course,
        region=middle(dimension),
    )
    assert soar.check_operator(problem, source_space=space).adjoint_error < 1e-10


@pytest.mark.parametrize(
    "dimension, cells, shape, boundary, course",
    [
        (2, 16, np.cos, None, None),
        (2, 16, np.sin, FREE, "t > 0"),
        (3, 8, np.sin, FREE, None),
    ],
)
def test_standing_waves_converge_at_second_order(dimension, cells, shape, boundary, course):
    def mode(x):
        return shape(np.pi * x[:dimension]).prod(axis=0)

    # In millimetres and microseconds.
    points, times, omega = inside(60, dimension), 1e-6 * UNEVEN, 1.5e6 * np.pi * dimension**0.5
    swing = (1 - np.cos(omega * times)) / omega**2 if course else np.cos(omega * times)
    exact, errors = np.outer(mode(points.T), swing * (times >= 0)), []
    for count in (cells, 2 * cells):
        stated = {"speed": 1500, "unit": "mm", "boundaries": boundary, "course": course}
        traces = soar.simulate(waves(box(count, dimension), points, times, **stated), mode)
        errors.append(np.linalg.norm(traces - exact) / np.linalg.norm(exact))
    assert np.log2(errors[0] / errors[1]) > 1.8 and errors[1] < 0.02


@functools.cache
def disk():
    return ball(0.035)[0]


def test_an_absorbing_rim_is_open_water():
    times = np.linspace(0, 3, 40)
    exact = open_water(ring(), times)
    traces = soar.simulate(waves(disk(), ring(), times, boundaries=ABSORBING), bump)
    assert np.linalg.norm(traces - exact) < 0.04 * np.linalg.norm(exact)  # 11 % if it were flat


def test_a_pulse_between_two_steps_is_not_missed():
    problem = functools.partial(waves, box(12), inside(5), [0.4, 0.8])
    short, long = (problem(course=f"(abs(t - 0.1) < {w}) / {w}") for w in (1e-3, 1e-2))
    assert soar.simulate(short, bump) == pytest.approx(soar.simulate(long, bump), abs=2e-3)


@functools.cache
def photoacoustic():
    times = np.linspace(0, 1.5, 50)
    exact = open_water(ring(), times)
    noisy = exact + 0.02 * exact.max() * np.random.default_rng(0).normal(size=exact.shape)
    stated = {"boundaries": ABSORBING, "region": lambda x: np.hypot(x[0], x[1]) < 0.55}
    return waves(disk(), ring(), times, pressures=noisy, **stated)


def test_an_initial_pressure_is_found():
    result = soar.reconstruct(photoacoustic())
    assert result.error(bump) < 0.1 and result.stop_reason == "auto" and not result.doubts
    assert result.sources[0].position == pytest.approx((0.12, -0.08), abs=0.01)
    late = result.probe(ring())["u at 1.5 s"]
    assert late == pytest.approx(result.fit["predicted"][result.fit["t"] == 1.5])


def test_a_coarse_mesh_is_told_the_size_that_it_needs(recwarn):
    problem = photoacoustic()
    stated = {"pressures": open_water(ring(), problem.times), "boundaries": ABSORBING}
    with pytest.warns(soar.SoarWarning, match="too coarse") as caught:
        waves(ball(0.12)[0], ring(), problem.times, **stated)
    size = float(re.search(r"need about (\S+) m", str(caught[0].message))[1])
    waves(ball(size)[0], ring(), problem.times, **stated)
    assert 0.025 < size < 0.06 and not recwarn


@pytest.mark.parametrize(
    "change, words",
    [
        ({"times": [1e-6, 2e-6]}, "times in seconds"),
        ({"times": [1e5, 2e5]}, "times in seconds"),
        ({"times": [0.5, 0.4]}, "rise"),
        ({"times": [-1, 0]}, "no reading after"),
        ({"pressures": np.ones((2, 5))}, "row for each point"),
        ({"pressures": np.inf}, "infinite"),
        ({"pressures": np.nan}, "0 usable"),
        ({"sigma": 0.0}, "positive"),
        ({"speed": -1}, "speed must be positive"),
        ({"unknown": "course"}, "cannot be 'course'"),
        ({"unknown": "initial", "course": "t"}, "known course needs"),
        ({"course": "t > 5"}, "zero from t = 0"),
        ({"course": "x"}, "course"),
        ({"boundaries": soar.BoundaryCondition(value=1)}, "absorbing"),
    ],
)
def test_bad_waves_are_refused(change, words):
    with pytest.raises(soar.InputError, match=words):
        waves(box(6), inside(5), **{"times": [0.4, 0.8]} | change)


def test_only_waves_are_absorbed_and_have_no_ccbm():
    with pytest.raises(soar.InputError, match="Only waves"):
        soar.SourceProblem(box(4), dirichlet=1.0, boundaries=ABSORBING)
    with pytest.raises(soar.InputError, match="boundary"):
        soar.reconstruct(photoacoustic(), formulation="ccbm")


@pytest.mark.skipif(comm.size == 1, reason="tests/test_mpi.py runs it on two ranks")
def test_all_ranks_find_what_one_does():
    def found(on):
        mesh, times = dolfinx.mesh.create_unit_square(on, 32, 32), np.linspace(0, 1.2, 30)
        stated = {"pressures": open_water(ring(16, 0.4), times, (0, 0)), "boundaries": ABSORBING}
        problem = waves(mesh, 0.5 + ring(16, 0.4), times, region=middle(), **stated)
        return soar.reconstruct(problem).fit["predicted"]

    assert found(comm) == pytest.approx(found(MPI.COMM_SELF), abs=1e-7)
