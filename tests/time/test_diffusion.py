"""Parabolic models against analytic solutions. These tests run on any number of ranks."""

import re

import numpy as np
import pytest
import ufl
from bodies import box, middle
from time_slabs import Slab

import soar_fenicsx as soar
from soar_fenicsx.formats.formula import TimeFormula
from soar_fenicsx.inversion.refine.spots import loads, spot_at
from soar_fenicsx.inversion.sensitivity import tabulate
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.model import Work, gathered

COLD = soar.BoundaryCondition(value=0)
UNEVEN = np.array([-0.01, 0.013, 0.02, 0.031, 0.05, 0.052, 0.09])
SLAB = Slab()
pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def inside(count, dimension=2):
    return np.random.default_rng(1).uniform(0.05, 0.95, (count, dimension))


def drifting(u, v):
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + 4 * ufl.inner(u.dx(0), v)) * ufl.dx


def gappy(points, times):
    values = 21 + np.random.default_rng(0).random((len(points), len(times)))
    values[2], values[3, 4], values[:, 2] = np.nan, np.nan, np.nan
    return values


@pytest.mark.parametrize(
    "dimension, stated",
    [
        (2, {"course": "sin(90 * t)", "diffusion": [1, 3]}),
        (3, {"unknown": "initial"}),
        (2, {"form": drifting}),
        (2, {"form": drifting, "unknown": "initial"}),
    ],
)
def test_adjoint(dimension, stated):
    problem = soar.ParabolicProblem(
        box(12 // dimension, dimension),
        values=gappy(inside(7), UNEVEN),
        points=inside(7, dimension),
        times=UNEVEN,
        capacity=lambda x: 1 + x[0],
        boundaries={lambda x: x[0] < 1e-9: soar.BoundaryCondition(value=2)},
        region=middle(dimension),
        **stated,
    )
    assert soar.check_operator(problem).adjoint_error < 1e-10


@pytest.mark.parametrize("unknown", ["source", "course", "initial"])
def test_adjoint_of_heat(unknown):
    points, times = SLAB.top(4), 300 * UNEVEN
    problem = SLAB.problem(2.5, points, times, gappy(points, times), unknown=unknown)
    assert soar.check_operator(problem).adjoint_error < 1e-10


@pytest.mark.parametrize(
    "dimension, cells, unknown, drift",
    [(2, 12, "source", 0), (3, 6, "initial", 0), (2, 12, "source", 4), (2, 12, "initial", 4)],
)
def test_a_mode_converges_at_second_order(dimension, cells, unknown, drift):
    def mode(x):
        return np.sin(np.pi * x[:dimension]).prod(axis=0) * np.exp(drift * x[0] / 2)

    rate, after = (dimension * np.pi**2 + drift**2 / 4) / 2, UNEVEN.clip(0)
    # The source's course is cos(40 t).
    driven = ((np.exp(40j * after) - np.exp(-rate * after)) / (rate + 40j)).real / 2
    course = driven if unknown == "source" else np.exp(-rate * after) * (UNEVEN > 0)
    stated = {"form": drifting} if drift else {"reaction": 0}
    stated |= {"course": "cos(40 * t)"} if unknown == "source" else {"unknown": unknown}
    points, errors = inside(60, dimension), []
    exact = np.outer(mode(points.T), course)
    for count in (cells, 2 * cells):
        data = {"values": 0.0, "points": points, "times": UNEVEN}
        blank = soar.ParabolicProblem(
            box(count, dimension), capacity=2, boundaries=COLD, **data, **stated
        )
        errors.append(np.linalg.norm(soar.simulate(blank, mode) - exact) / np.linalg.norm(exact))
    assert np.log2(errors[0] / errors[1]) > 1.8 and errors[1] < 0.05


@pytest.mark.parametrize("course", ["1", "(t > 3) * (t < 4)", "1 + sin(8 * t)"])
def test_heat_converges_at_second_order(course):
    def source(x):
        return 100 * np.exp(-((x[0] - 17) ** 2 + (x[1] - 5) ** 2) / 2) / (2 * np.pi)

    slab, points, times = SLAB.but(width=1.0, conductivity=(20, 4)), SLAB.top(2), 300 * UNEVEN
    power = TimeFormula(course)
    exact = slab.temperatures(
        points, times, [((17, 5), lambda t: 100 * power(t.ravel()).reshape(t.shape))]
    )
    found = (soar.simulate(slab.problem(h, points, times, course=course), source) for h in (1, 0.5))
    errors = [np.linalg.norm(each - exact) / np.linalg.norm(exact - 20) for each in found]
    assert np.log2(errors[0] / errors[1]) > 1.8 and errors[1] < 0.005


def lumped_model(problem):
    model = problem.model([problem], Work(norm="lumped"))
    return model, tabulate(model, 48, Watch())


def test_the_table_is_the_adjoint_even_with_gaps():
    points, times = SLAB.top(1), np.arange(1.0, 18)
    model, table = lumped_model(SLAB.problem(2, points, times, gappy(points, times)))
    source = 1 + model.sources.random(1)
    bins = table.table.means(gathered(model, model.predict(source)))[:, 0]
    assert table.residual(source[:, 0]) + table.data == pytest.approx(table.weights * bins, 1e-9)


def test_the_responses_follow_the_coefficients_at_second_order():
    """Against the model of a slab that is stated with the changed ones."""
    points, times, logs = SLAB.top(1), np.arange(1.0, 18), np.array([0.2, -0.5, 0.1])

    def responses(conductivity, convection, capacity):
        air = soar.BoundaryCondition(convection=200 * convection, ambient=20)
        sides = {lambda x: x[0] < 1e-9: soar.BoundaryCondition(temperature=30), "default": air}
        slab = SLAB.but(conductivity=(15 * conductivity,) * 2, capacity=3.9e6 * capacity)
        problem = slab.problem(2, points, times, gappy(points, times), boundaries=sides)
        model, sensitivity = lumped_model(problem)
        found = model.responses(sensitivity.table)
        return found, loads(found.nodes, [spot_at(found.nodes, np.array([17.0, 6]))]), problem

    def readings(found, shapes, problem, attended, asked):
        found.attend(attended, shapes, power, np.full(len(found.table.counts), 1e-6))
        return found.at(asked).readings(shapes, power) + problem.data.channels[0].offset

    power, stated = np.array([[300.0]]), responses(1, 1, 1)
    exact = readings(*responses(*np.exp(logs)), 0 * logs, 0 * logs)
    assert readings(*stated, logs, logs) == pytest.approx(exact, abs=2e-3)
    far, near = (
        abs(readings(*stated, logs - step, logs) - exact).max()
        for step in np.outer([0.08, 0.04], [1, -1, -1])
    )
    assert far / near == pytest.approx(4, rel=0.2)


@pytest.mark.filterwarnings("always")
def test_a_coarse_mesh_is_told_the_size_that_it_needs(recwarn):
    points, times = SLAB.top(2), np.linspace(0.01, 0.3, 30)
    with pytest.warns(soar.SoarWarning, match="too coarse") as caught:
        SLAB.problem(2.5, points, times)
    size = float(re.search(r"need about (\S+) mm", str(caught[0].message))[1])
    SLAB.problem(size, points, times)
    assert 0.5 < size < 1 and not recwarn


@pytest.mark.parametrize(
    "change, words",
    [
        ({"heat_capacity": 0}, "heat_capacity must be positive"),
        ({"boundaries": soar.BoundaryCondition(flux=0)}, "No heat can leave"),
        ({"boundaries": soar.BoundaryCondition(absorbing=True)}, "Only waves"),
        ({"unknown": "power"}, "cannot be 'power'"),
        ({"unknown": "course", "course": "t"}, "known course needs"),
        ({"uncertainty": {"capacity": 0.1}}, "heat_capacity"),
    ],
)
def test_bad_heat_is_refused(change, words):
    with pytest.raises(soar.InputError, match=words):
        SLAB.problem(5, SLAB.top(4), [10, 20], **change)


def test_what_has_no_answer_is_refused():
    problem = SLAB.problem(5, SLAB.top(4), [10, 20], 21, unknown="course")
    with pytest.raises(soar.InputError, match="needs focus"):
        soar.reconstruct(problem, focus=False)
    data = {"values": 0.0, "points": inside(5), "times": [1, 2], "reaction": 0}
    with pytest.raises(soar.InputError, match="no steady state"):
        soar.ParabolicProblem(box(4), boundaries=soar.BoundaryCondition(flux=1), **data)
    with pytest.warns(soar.SoarWarning, match="per volume"):
        SLAB.problem(5, SLAB.top(4), [10, 20], heat_capacity=500)
