"""The linear solvers, and the choice between them."""

from functools import partial

import numpy as np
import pytest
import ufl
from bodies import box, comm, detectors, gap, measured, middle

import soar_fenicsx as soar
from soar_fenicsx.pde import cholesky, conjugate
from soar_fenicsx.pde.coupled import CoupledSolver
from soar_fenicsx.pde.formulations import CCBM, Boundary, KohnVogelius
from soar_fenicsx.pde.matrices import COMPLEX
from soar_fenicsx.pde.planning import Budget, choose
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.runtime import libraries, memory


def multigrid_iterations(mesh, **model):
    """Of CCBM's system, the real one and Kohn–Vogelius's."""
    problem = soar.SourceProblem(mesh, dirichlet=1.0, **model)
    channel, budget = problem.channels[0], Budget("multigrid")
    neumann = Boundary(channel, SourceSpace(problem.support.region), budget, 0.0)
    solvers = [
        CCBM(channel, neumann.source_space, budget, channel.coupling()).solver,
        neumann.solver,
        KohnVogelius(neumann, budget).solver,
    ]
    for solver in solvers:
        solver.solve(problem.support.whole.mass(1 + problem.support.whole.l2.random(1)))
    return np.array([solver.iterations for solver in solvers])


def drifting(u, v, length=1.0):
    lower = (u / length + 3 * u.dx(0)) / length
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(lower, v)) * ufl.dx


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"diffusion": lambda x: np.where(middle(3)(x), 100, 1)},
        {"diffusion": lambda x: np.where(middle(3)(x), 0.01, 1)},
        {
            "diffusion": lambda x: np.where(x[0] < 0.5, 100, 1),
            "reaction": 100.0,
            "points": detectors(30, 3),
        },
    ],
)
def test_multigrid_iterations_do_not_grow_with_the_mesh(model):
    coarse, fine = (multigrid_iterations(box(cells, 3), **model) for cells in (12, 28))
    assert (fine <= coarse + 4).all() and fine.max() < 25


@pytest.mark.parametrize("stretch", [(1, 1, 0.1), (1, 1, 0.01), (20, 1, 1)])
def test_multigrid_copes_with_flat_and_long_cells(stretch):
    mesh = box(14, 3)
    mesh.geometry.x[:] *= stretch
    assert multigrid_iterations(mesh).max() < 30


@pytest.mark.parametrize("drifts", [False, True])
def test_multigrid_is_the_same_in_any_units(drifts):
    def iterations(length, d):
        if drifts:
            model = {"form": lambda u, v: d * drifting(u, v, length)}
        else:
            model = {"diffusion": d, "reaction": d / length**2}
        return multigrid_iterations(box(14, 3, length), **model)

    assert iterations(1e-5, 1e-12) == pytest.approx(iterations(1.0, 1.0), abs=1)


@pytest.mark.parametrize(
    "nodes, dimension, budget, route",
    [
        (5_000, 3, Budget(solves=40), "direct"),
        (120_000, 3, Budget(solves=40), "multigrid"),
        (120_000, 3, Budget(solves=2000, block=100), "direct"),
        (1_000_000, 2, Budget(solves=40), "direct"),
        (1_000_000, 3, Budget(solves=10**6), "multigrid"),
    ],
)
def test_the_choice(monkeypatch, nodes, dimension, budget, route):
    monkeypatch.setattr(memory, "available_memory", lambda _: 16e9)
    assert choose(budget, nodes, dimension, True, comm) == route


def test_what_cannot_fit_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda _: 16e9)
    size = 29 if COMPLEX else 48
    with pytest.raises(soar.InputError, match=f"needs about {size} GB of memory, but 16 GB"):
        choose(Budget("direct"), 10**6, 3, True, comm)
    monkeypatch.setattr(memory, "available_memory", lambda _: 1e5)
    with pytest.raises(soar.InputError, match="A mesh of 729 nodes needs about"):
        soar.SourceProblem(box(8, 3), dirichlet=1.0)


def test_options_pass_through_and_a_misspelt_one_is_named():
    problem = soar.SourceProblem(box(8), dirichlet=1.0)
    matrix = problem.channels[0].matrix
    assert RealSolver(matrix, 2, Budget("multigrid", options={"ksp_rtol": 1e-3})).accuracy == 1e-3
    assert RealSolver(matrix, 2, Budget("multigrid")).accuracy == 1e-8
    other = RealSolver(matrix, 2, Budget("multigrid", options={"pc_type": "jacobi"}))
    assert other.solve(problem.support.whole.volumes[:, None]) == pytest.approx(1)
    with pytest.warns(soar.SoarWarning, match="ksp_rtoll"):
        RealSolver(matrix, 2, Budget(options={"ksp_rtoll": 1e-3}))


@pytest.mark.parametrize("model", [{}, {"reaction": 1e-4}, {"form": drifting}])
@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
def test_the_misfit_borrows_the_hierarchy_of_a_mild_coupling(model):
    options = {"stop": "none", "max_iterations": 20}

    def shared():
        solvers = problem.channels[0].equation._solvers
        cycle = solvers["boundary"][1]._cycle
        return cycle is not None and cycle.hierarchy is solvers["ccbm"][1]._hierarchy

    # The load grows with the coupling, and with it the residual that a tolerance lets through.
    for coupling, petsc, borrows in ((1.0, {}, True), (100.0, {"ksp_rtol": 1e-10}, False)):
        problem = measured(box(10, 3), region=middle(3), **model)
        solve = partial(soar.reconstruct, problem, coupling=coupling, **options)
        exact = solve(linear_solver="direct")
        cycled = solve(linear_solver="multigrid", petsc_options=petsc)
        assert shared() == (borrows and "form" not in model) and gap(cycled, exact) < 1e-5
        forward = soar.simulate(problem, cycled.source)
        assert cycled.fit["predicted"] == pytest.approx(forward, rel=1e-6)


@pytest.mark.parametrize("route", ["direct", "multigrid"])
def test_a_form_that_leaves_nodes_out_is_an_error(route):
    def half(u, v):
        left = ufl.conditional(ufl.real(ufl.SpatialCoordinate(mesh)[0]) < 0.5, 1, 0)
        return left * (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx

    problem = soar.SourceProblem(mesh := box(10, 3), dirichlet=1.0, form=half)
    with pytest.raises(soar.SolverError, match="linear solver failed"):
        soar.reconstruct(problem, linear_solver=route)


def quick_and_exact(coupled, columns):
    problem = soar.SourceProblem(box(16, 3), dirichlet=1.0, points=detectors(200, 3))
    channel, body = problem.channels[0], problem.support.whole
    parts = [channel.matrix, channel.sensors.coupling(channel.ties(2.0))][: 1 + coupled]
    loads = body.mass(body.l2.random(columns)) * np.arange(columns)[::-1] ** 9
    kind = CoupledSolver if coupled else RealSolver
    return [kind(*parts, 3, Budget(route)) for route in ("multigrid", "direct")], loads


def assert_alike(solvers, loads):
    quick, exact = (np.array(solver.solve(loads)) for solver in solvers)
    sizes = comm.allreduce(abs(exact).reshape(-1, loads.shape[1]).sum(axis=0))
    assert (abs(quick - exact) <= 1e-8 * sizes).all()


@pytest.mark.parametrize("coupled, columns", [(False, 11), (True, 5), (True, 2)])
def test_blocks_of_loads_of_any_size_share_a_cycle(coupled, columns):
    solvers, loads = quick_and_exact(coupled, columns)
    assert_alike(solvers, loads)
    assert solvers[0]._quick is not None


@pytest.mark.parametrize("obstacle", ["stalls", "no compiler"])
def test_petsc_takes_over_from_the_compiled_cycle(monkeypatch, obstacle):
    if obstacle == "stalls":
        monkeypatch.setattr(conjugate, "_MOST_ITERATIONS", 2)
    else:
        monkeypatch.setattr(libraries, "library", lambda *_: None)
    solvers, loads = quick_and_exact(True, 2)
    assert_alike(solvers, loads)
    assert solvers[0]._quick is None


@pytest.mark.parametrize("reaction, blend", [(1e-5, 0.0), (1.0, 0.0), (0.0, 1.0), (1e-3, 30.0)])
@pytest.mark.parametrize("unit", [1e-25, 1.0, 1e25])
def test_a_borrowed_cycle_in_floats_serves_any_leakage_and_any_units(reaction, blend, unit):
    problem = soar.SourceProblem(box(24, 3), dirichlet=1.0, reaction=reaction)
    channel, body, budget = problem.channels[0], problem.support.whole, Budget("multigrid")
    s, b = unit * channel.matrix, unit * channel.sensors.coupling(channel.ties(1.0))
    cycle = CoupledSolver(s, b, 3, budget).real_cycle(blend)
    solver = RealSolver(matrix := s + blend * b, 3, budget, cycle=cycle)
    state = np.cos(5 * body.points) + 1
    assert solver.solve(matrix(state)) == pytest.approx(state, abs=1e-5)
    assert solver._quick is not None and solver.iterations < 25


@pytest.mark.parametrize("cells, dimension", [(1, 2), (2, 3), (60, 2), (17, 3)])
@pytest.mark.parametrize("columns", [1, 3, 70])
def test_the_compiled_factorization_is_exact(cells, dimension, columns):
    model = {"diffusion": lambda x: np.where(x[0] < 0.5, 1e4, 1), "dirichlet": 1.0}
    problem = soar.SourceProblem(box(cells, dimension), **model)
    matrix, body = problem.channels[0].matrix, problem.support.whole
    # The first column is zero in half of the body, whose panels are skipped on the way forward.
    state = body.l2.random(columns)
    state[:, 0] *= body.points[:, 1] > 0.5
    solver = RealSolver(matrix, dimension, Budget("direct"))
    assert isinstance(solver._quick, cholesky.Cholesky)
    assert solver.solve(matrix(state)) == pytest.approx(state, abs=1e-8)


@pytest.mark.parametrize("obstacle", ["indefinite", "wide seam", "no compiler"])
def test_mumps_takes_over_from_the_compiled_factorization(monkeypatch, obstacle):
    problem = soar.SourceProblem(box(12), dirichlet=1.0)
    matrix, body = problem.channels[0].matrix, problem.support.whole
    if obstacle == "indefinite":
        matrix = matrix + -15.0 * body.mass
    elif obstacle == "wide seam":
        monkeypatch.setattr(cholesky, "_MOST_SHARED", -1)
    else:
        monkeypatch.setattr(libraries, "library", lambda *_: None)
    solver, state = RealSolver(matrix, 2, Budget("direct")), body.l2.random(2)
    assert solver._quick is None
    assert solver.solve(matrix(state)) == pytest.approx(state, abs=1e-9)
