"""The mathematics of the PDE layer."""

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import ball, box, comm, formulation, measured, middle, square, tilted
from dolfinx.fem.petsc import LinearProblem
from scipy.special import iv, kv

import soar_fenicsx as soar
from soar_fenicsx.inversion.checks import examine
from soar_fenicsx.pde.noise_constant import outer_radius

FORMULATIONS = ["ccbm", "boundary", "kohn-vogelius"]


def windy(u, v):
    flux = ufl.as_matrix([[1.0, 0.3], [0.3, 0.5]]) * ufl.grad(u)
    return (ufl.inner(flux, ufl.grad(v)) + ufl.inner(2 * u.dx(0) - u.dx(1) + u, v)) * ufl.dx


def circle(count, share=1.0):
    angles = 2 * np.pi * share * (np.arange(count) + 0.3) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("space", ["L2", "H1"])
@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_adjoint_identity_and_taylor_rate(dimension, name, space):
    model = {"diffusion": lambda x: 1 + x[0], "reaction": 0.5, "robin": 0.3}
    problem = measured(box(12 // dimension, dimension), region=lambda x: x[0] > 0.5, **model)
    check = soar.check_operator(problem, formulation=name, source_space=space)
    assert check.adjoint_error < 1e-11
    assert check.taylor_rate == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("name", FORMULATIONS)
def test_adjoint_of_a_form_that_is_not_self_adjoint(name, solver):
    problem = square(form=windy)
    assert not problem.channels[0].matrix.is_symmetric()
    assert soar.check_operator(problem, formulation=name, linear_solver=solver).passed


def test_the_check_catches_a_wrong_adjoint():
    part, _ = formulation(square(form=windy))
    part.residual.solver.symmetric = True
    assert not examine(part).passed


def test_blocks_solve_the_coupled_ufl_system():
    mesh, alpha = box(8), 3.0
    problem = soar.SourceProblem(
        mesh, dirichlet=tilted, neumann=lambda x: x[0] - 2 * x[1], diffusion=2.0
    )
    part, data = formulation(problem, coupling=alpha)
    ours = part.data.norm(part.apply(part.sources.zeros(1) + 1) - data)[0]
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,)))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    a = (2 * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx
    a += alpha * (ufl.inner(u[0], v[1]) - ufl.inner(u[1], v[0])) * ufl.ds
    load = (
        ufl.inner(1, v[0]) * ufl.dx
        + ufl.inner(ufl.as_vector([x[0] - 2 * x[1], alpha * tilted(x)]), v) * ufl.ds
    )
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    state = LinearProblem(a, load, petsc_options_prefix="test_", petsc_options=options).solve()
    square_norm = dolfinx.fem.assemble_scalar(
        dolfinx.fem.form(ufl.inner(state[1], state[1]) * ufl.dx)
    )
    assert ours == pytest.approx(np.sqrt(comm.allreduce(square_norm).real), rel=1e-10)


def bessel_value():
    """u(1) for p = 1 in r < 1/2 and ∂u/∂n = 0, from the Green's function."""
    return 0.5 * iv(1, 0.5) * (kv(0, 1) + kv(1, 1) * iv(0, 1) / iv(1, 1))


def test_second_order_against_the_bessel_solution():
    sizes, errors = [0.1, 0.05, 0.025], []
    for size in sizes:
        mesh, core = ball(size)
        values = soar.simulate(soar.SourceProblem(mesh, region=core, dirichlet=0.0), 1.0)
        errors.append(np.sqrt(np.mean((values / bessel_value() - 1) ** 2)))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)
    assert errors[-1] < 5e-4


@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize("dimension, counts", [(2, [8, 16, 32]), (3, [4, 8, 16])])
def test_residual_of_a_manufactured_solution_vanishes_at_second_order(dimension, counts, name):
    def state(x):
        return 2 + np.prod(np.cos(np.pi * x[:dimension]), axis=0)

    norms = []
    for cells in counts:
        problem = soar.SourceProblem(
            box(cells, dimension), dirichlet=state, diffusion=0.5, reaction=3.0
        )
        source = problem.support.nodal(
            "p", lambda x: 0.5 * dimension * np.pi**2 * (state(x) - 2) + 3 * state(x)
        )
        part, data = formulation(
            problem, formulation=name, coupling=1.0 if name == "ccbm" else None
        )
        norms.append(part.data.norm(part.apply(source[:, None]) - data)[0])
    assert -np.polyfit(np.log(counts), np.log(norms), 1)[0] > 1.7


@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize(
    "count, share", [(12, 1), (900, 1), (40, 0.6)], ids=["sparse", "dense", "partial"]
)
def test_scattered_points_with_a_flux(count, share, name):
    """u is a constant outside the core; a Robin condition holds where nothing is measured."""
    mesh, core = ball(0.1)
    points = circle(count, share)
    g1 = soar.simulate(
        soar.SourceProblem(mesh, region=core, robin=2.0, dirichlet=0.0, points=points), tilted
    )
    data = {"dirichlet": g1, "neumann": -2 * g1, "points": points * 1.01}
    problem = soar.SourceProblem(mesh, region=core, robin=0.0 if share == 1 else 2.0, **data)
    assert soar.reconstruct(problem, formulation=name).error(tilted) < 0.08


def test_points_are_moved_to_the_nearest_place():
    points = np.array(
        [[0.31, 0.47, 1.02], [1.03, -0.04, 0.5], [0.01, 0.52, 0.77], [1.01, 1.02, 1.02]]
    )
    problem = soar.SourceProblem(box(5, 3), dirichlet=1.0, points=points)
    assert problem.moved == pytest.approx([0.02, 0.05, 0.01, 0.03])
    sensors = problem.channels[0].sensors
    nearest = sensors.gather(sensors.sample(problem.support.whole.points))
    assert nearest == pytest.approx(
        np.array([[0.31, 0.47, 1], [1, 0, 0.5], [0, 0.52, 0.77], [1, 1, 1]])
    )


def test_a_dropped_node_is_no_gap_but_a_missing_side_is():
    nodes = soar.SourceProblem(mesh := box(16), dirichlet=1.0).points
    for kept, length in ((np.arange(len(nodes)) != 5, 4.0), (nodes[:, 1] <= 0.5, 2.0)):
        problem = soar.SourceProblem(mesh, dirichlet=1.0, neumann=1.0, points=nodes[kept])
        covered = problem.support.surface.areas[problem.channels[0].sensors.measured].sum()
        assert comm.allreduce(covered) == pytest.approx(length)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_computed_constant_bounds_sampled_noise_and_is_not_slack(name):
    problem = square(diffusion=0.3, neumann=tilted)
    rule = soar.Morozov(delta=1e3)
    c0 = soar.reconstruct(problem, stop=rule, formulation=name).settings["c0"]
    part, _ = formulation(problem, formulation=name)
    sensors, generator = part.residual.sensors, np.random.default_rng(0)
    patterns = [
        generator.uniform(-1, 1, (len(sensors.points), 20)),
        np.ones((len(sensors.points), 1)),
    ]
    errors = np.hstack([*patterns, np.sign(sensors.points - 0.5)])
    loads = sensors.measured_mass(sensors.to_nodes(errors))
    norms = [
        part.data.norm(part.right_side(errors[sensors.rows], sign * loads)) for sign in (1, -1)
    ]
    assert 0.3 * c0 < np.max(norms) <= c0


def test_the_papers_constant_on_a_disk():
    mesh, core = ball(0.1)
    result = soar.reconstruct(
        measured(mesh, region=core), stop=soar.Morozov(delta=0.01), coupling=1.0
    )
    assert result.settings["c0"] == pytest.approx(2 * np.sqrt(2 * np.pi))


def test_annuli_are_recognized_and_squares_are_not():
    ring = np.vstack([3 * circle(60), circle(30)]) + np.array([5, -1])
    assert outer_radius(ring, 8 * np.pi) == pytest.approx(3)
    assert outer_radius(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), 4.0) is None


def test_coefficients_in_every_guise_agree():
    mesh = box(8)
    every = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    right = dolfinx.mesh.compute_midpoints(mesh, 2, every)[:, 0] > 0.5
    tags = dolfinx.mesh.meshtags(mesh, 2, every, (7 + right).astype(np.int32))
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.interpolate(lambda x: 1 + 4.0 * (x[0] > 0.5))
    step = ufl.conditional(ufl.real(ufl.SpatialCoordinate(mesh)[0]) > 0.5, 5.0, 1.0)
    guises = [{7: 1, 8: 5}, lambda x: 1 + 4.0 * (x[0] > 0.5), 1 + 4.0 * right, function, step, 1.0]
    *same, other = (
        soar.simulate(
            soar.SourceProblem(mesh, dirichlet=0.0, diffusion=d, cell_tags=tags, region=middle()),
            tilted,
        )
        for d in guises
    )
    assert np.ptp(same, axis=0).max() < 1e-12 < 1e-3 < abs(other - same[0]).max()


def test_robin_by_facet_tag():
    """With no reaction, all the power leaves through the one side that has a Robin term."""
    mesh = box(8)
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    tags = dolfinx.mesh.meshtags(mesh, 1, np.sort(facets), 3)
    problem = soar.SourceProblem(mesh, dirichlet=0.0, reaction=0.0, robin={3: 4.0}, facet_tags=tags)
    assert soar.simulate(problem, 1.0)[problem.points[:, 0] == 0] == pytest.approx(0.25, rel=0.01)
