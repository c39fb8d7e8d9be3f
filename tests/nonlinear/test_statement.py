"""What a ParameterProblem takes: its forms, its unknown and its readings. On any ranks."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from plates import DG0, P1, POINTS, blank, hill, plate
from ufl import grad, inner

import soar_fenicsx as soar
from soar_fenicsx.seam.model import Work

comm = MPI.COMM_WORLD
pytestmark = pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")


def placed(where):
    """A problem, and the measure of the place where its unknown lives."""
    body = plate()
    if where == "submesh":
        top, entities, *_ = mesh.create_submesh(body.mesh, 1, body.top)
        p = body.unknown(on=top)
        return body.problem(body.reaction(p, body.ds(1)), p, entity_maps=[entities]), 1.0
    if where == "region":
        p = body.unknown()
        return body.problem(body.reaction(p), p, region=lambda x: x[0] < 0.25), 0.25
    element, measure, size = {
        "cells": (DG0, body.dx, 1.0),
        "quadratic": (("Lagrange", 2), body.dx(1), 0.5),
        "top": (P1, body.ds(1), 1.0),
        "facets": (DG0, body.ds(1), 1.0),
    }[where]
    p = body.unknown(element)
    return body.problem(body.reaction(p, measure), p), size


@pytest.mark.parametrize("where", ["cells", "quadratic", "region", "top", "facets", "submesh"])
def test_an_unknown_anywhere_is_found_and_saved(where, tmp_path):
    problem, size = placed(where)
    check = soar.check_operator(problem)
    assert check.passed and check.adjoint_error < 1e-10

    def truth(x):
        return 2 + x[0]

    result = soar.reconstruct(problem.with_data(soar.simulate(problem, truth, noise=1e-3)))
    assert result.error(truth) < 0.05 and not result.sources
    result.save(folder := comm.bcast(tmp_path / "out"), plots=False)
    saved = soar.load_result(folder)
    assert saved.source == pytest.approx(truth(saved.grid.points.T), rel=0.25)
    edges = np.diff(saved.grid.points[saved.grid.cells], axis=1)
    sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / edges.shape[1]
    assert [sizes.sum(), saved.summary["mesh"]["source_measure"]] == pytest.approx([size, size])


@pytest.mark.parametrize("where", ["cells", "quadratic", "top", "facets"])
def test_the_smooth_norm_is_that_of_the_function(where):
    support = placed(where)[0].support
    slope = support.nodal("p", lambda x: x[0])[:, None]
    energy = support.metric("H1").space.inner(slope, slope) - support.l2.inner(slope, slope)
    # Jumps between constants only approximate a slope.
    close = 0.3 if where in ("cells", "facets") else 1e-9
    assert energy[0] == pytest.approx(support.radius**2 * support.measure, rel=close)


def test_the_users_functions_keep_their_values():
    body = plate()
    p = body.unknown()
    problem = body.problem(body.reaction(p), p, region=lambda x: x[0] < 0.25)
    found = soar.reconstruct(problem.with_data(soar.simulate(problem, 2.0, noise=0.001))).source
    assert (p.x.array == 1).all() and not body.u.x.array.any()
    outside = p.function_space.tabulate_dof_coordinates()[:, 0] > 0.26
    assert found.function_space == p.function_space and (found.x.array[outside] == 1).all()


def test_readings_are_those_of_the_exact_state():
    """−p u″ = 4 with u(0) = 1/2 and u′(1) = 0."""
    y = POINTS[:, 1]
    exact = 0.5 + 2 * (y - y**2 / 2)
    assert soar.simulate(blank("diffusion", 21), 2.0) == pytest.approx(exact, abs=2e-3)
    body = plate(21)
    p = body.unknown()
    functionals = [body.u * body.ds(1), body.u * body.dx]
    problem = body.problem(body.diffusion(p), p, points=None, functionals=functionals)
    assert soar.simulate(problem, 2.0) == pytest.approx([1.5, 0.5 + 2 / 3], abs=2e-3)
    assert soar.check_operator(problem).passed


def test_experiments_share_a_factorization_and_may_have_gaps():
    body = plate()
    p = body.unknown()
    values = np.zeros((3, len(POINTS)))
    values[0, 1:] = values[1, ::2] = np.nan
    forms = [body.diffusion(p, load) for load in (1.0, 2.0, 4.0)]
    problem = body.problem(forms, p, values=values, bcs=[body.bcs] * 3)
    assert problem._experiments.groups == [[0, 1, 2]]
    readings, single = soar.simulate(problem, hill), soar.simulate(blank("diffusion"), hill)
    expected = values + 0.5 + np.outer([0.25, 0.5, 1], single - 0.5)
    assert readings == pytest.approx(expected, nan_ok=True)
    assert soar.check_operator(problem).passed
    assert soar.reconstruct(problem.with_data(readings, sigma=0.003)).misfit < 0.005


def test_a_table_of_adjoint_states_changes_no_result():
    problem = blank("reaction")
    model = problem.model([problem], Work())
    operator = model.derivative(problem.support.guess[:, None])
    sources, data = operator.sources.random(50), operator.data.random(1)
    solved = operator.apply(sources[:, :1]), operator.adjoint(data)
    assert operator.apply(sources)[:, :1] == pytest.approx(solved[0])
    before = model.cost().solves
    assert operator.adjoint(data) == pytest.approx(solved[1]) and model.cost().solves == before


def test_a_reference_cancels_a_pattern_of_errors():
    problem = blank("diffusion")
    pattern = np.random.default_rng(1).normal(0, 0.2, len(POINTS))
    values, water = soar.simulate(problem, hill, noise=0.01), soar.simulate(problem, 1.0)
    clean = soar.reconstruct(problem.with_data(values, sigma=0.015))
    found = soar.reconstruct(
        problem.with_data(values + pattern, reference=water + pattern, sigma=0.015)
    )
    assert found.error(clean.source) < 0.02
    assert found.fit["predicted"] == pytest.approx(values + pattern, abs=0.06)


def test_a_point_reads_every_component_of_a_mixed_state():
    body = plate()
    pair = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    space = fem.functionspace(body.mesh, basix.ufl.mixed_element([pair, pair.sub_elements[0]]))
    u, p, x = fem.Function(space), body.unknown(), ufl.SpatialCoordinate(body.mesh)
    form = inner(p * u - ufl.as_vector([x[0], x[1], 1]), ufl.TestFunction(space)) * ufl.dx
    problem = soar.ParameterProblem(form, u, p, points=POINTS, values=0.0)
    assert soar.simulate(problem, 2.0) == pytest.approx(np.c_[POINTS, np.ones(40)] / 2)
    assert soar.check_operator(problem).passed


def mistakes(body, p):
    trial = inner(p * grad(ufl.TrialFunction(body.space)), grad(body.v)) * ufl.dx
    return {
        "no trial function": {"form": trial},
        "does not depend on p": {"p": body.unknown()},
        "p must be a Function": {"p": body.constant(1)},
        "must be a scalar": {"p": body.unknown(("Lagrange", 1, (2,)))},
        "acts nowhere": {"form": body.reaction(p, body.ds(7))},
        "outside the mesh": {"points": 10 * POINTS},
        "either points or": {"points": None},
        "not linear": {"points": None, "functionals": [body.u**2 * body.dx] * 2},
        r"shape \(40,\)": {"values": [1.0, 2.0]},
        "at least 2": {"values": np.nan},
        "sigma must be positive": {"sigma": 0.0},
        "2 lists": {"bcs": [body.bcs] * 2},
        "on the space of u": {"bcs": plate(21).bcs},
    }


def test_mistakes_are_named():
    body = plate()
    p = body.unknown()
    for message, change in mistakes(body, p).items():
        with pytest.raises(soar.InputError, match=message):
            body.problem(**{"form": body.diffusion(p), "p": p} | change)
    with pytest.raises(soar.InputError, match="only the formulation"):
        soar.reconstruct(blank("diffusion").with_data(1.0), formulation="ccbm")


@pytest.mark.parametrize("equation", ["diffusion", "reaction"])
def test_no_state_at_the_first_guess(equation):
    body = plate()
    p = body.unknown(guess=0.0 if equation == "diffusion" else -1.0)
    with pytest.raises(soar.SolverError, match="at the first guess"):
        soar.reconstruct(body.problem(getattr(body, equation)(p), p, values=1.0))
