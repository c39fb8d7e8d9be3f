"""Every argument takes the same kinds of value, is sampled where it acts, and is checked."""

import copy
import gc
import pickle

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from bodies import box, comm, detectors, gap, middle, square, tilted
from dolfinx import fem

import soar_fenicsx as soar
from soar_fenicsx.pde.solvers import Solver


@pytest.fixture(scope="module")
def mesh():
    return box(8)


def function(mesh, element, values):
    made = fem.Function(fem.functionspace(mesh, element))
    made.interpolate(values)
    return made


def all_tagged(mesh, dimension, tag=1):
    mesh.topology.create_connectivity(dimension, 2)
    entities = mesh.topology.index_map(dimension)
    every = np.arange(entities.size_local + entities.num_ghosts, dtype=np.int32)
    return dolfinx.mesh.meshtags(mesh, dimension, every, tag)


def outcome(mesh, name, given):
    """Numbers that depend on one argument."""
    tags = {"cell_tags": all_tagged(mesh, 2), "facet_tags": all_tagged(mesh, 1)}
    model = {"dirichlet": 1.0, "region": middle(), **tags}
    if name == "source":
        return soar.simulate(soar.SourceProblem(mesh, **model), given)
    problem = soar.SourceProblem(mesh, **model | {name: given})
    [readings] = problem.data.channels
    by_name = {"dirichlet": readings.values, "sigma": readings.sigma}
    return by_name[name] if name in by_name else soar.simulate(problem, 1.0)


NAMES = ["source", "diffusion", "reaction", "robin", "dirichlet", "neumann", "sigma"]


@pytest.mark.parametrize("name", NAMES)
def test_every_guise_of_every_argument(mesh, name):
    x = ufl.SpatialCoordinate(mesh)
    for guise in (
        function(mesh, ("Lagrange", 1), tilted),
        function(mesh, ("Lagrange", 2), tilted),
        1 + x[0] + x[1],
    ):
        assert outcome(mesh, name, guise) == pytest.approx(outcome(mesh, name, tilted))
    for guise in (
        {1: 2},
        np.float32(2),
        lambda x: 2,
        fem.Constant(mesh, dolfinx.default_scalar_type(2)),
        function(mesh, ("DG", 0), lambda x: 2 + 0 * x[0]),
    ):
        assert outcome(mesh, name, guise) == pytest.approx(outcome(mesh, name, 2.0))


@pytest.mark.parametrize("name", NAMES)
def test_every_bad_value_of_every_argument(mesh, name):
    for value, cause in (
        (1 + 2j, "must be real"),
        (lambda x: 1j + x[0], "must be real"),
        (lambda x: x[0] * np.nan, "not a finite"),
        ("two", "made of numbers"),
        (np.ones(5), "for each|entries"),
        ({7: 1.0}, "the tags are"),
        (function(box(8), ("Lagrange", 1), tilted), "another mesh"),
        (1 + ufl.FacetNormal(mesh)[0] ** 2, "FacetNormal"),
    ):
        with pytest.raises(soar.InputError, match=f"{name}.*({cause})"):
            outcome(mesh, name, value)


def test_values_count_only_where_they_act(mesh):
    def on_edge(x):
        return 5.0 * (np.minimum(x[:2], 1 - x[:2]).min(axis=0) < 1e-9)

    for guise in (on_edge, function(mesh, ("Lagrange", 1), on_edge)):
        assert outcome(mesh, "robin", guise) == pytest.approx(outcome(mesh, "robin", 5), rel=0.01)
    within = function(mesh, ("DG", 0), lambda x: 1.0 * middle()(x))
    assert outcome(mesh, "source", within) == pytest.approx(outcome(mesh, "source", 1))


def test_the_facets_of_one_cell_may_differ(mesh):
    problem = soar.SourceProblem(
        mesh, dirichlet=0.0, reaction=0.0, robin=lambda x: 1 + 9 * x[0] ** 4 * x[1]
    )
    surface = problem.support.surface
    expected = comm.allreduce(surface.areas @ problem.equation.robin)
    assert comm.allreduce(problem.equation.matrix.row_sums().sum()) == pytest.approx(expected)


def test_masked_readings_are_left_out():
    problem = square(8)
    values, broken = problem.data.values, np.arange(32) % 7 == 3
    masked = problem.with_data(np.ma.array(np.where(broken, np.nan, values), mask=broken))
    fewer = problem.with_data(values[~broken], points=problem.points[~broken])
    assert gap(*(soar.reconstruct(each) for each in (masked, fewer))) < 1e-8
    assert (soar.simulate(masked, 1.0).mask == broken).all()
    with pytest.raises(soar.InputError, match="source has masked"):
        soar.simulate(problem, lambda x: np.ma.masked_less(x[0], 0.5))


def test_tags_are_checked(mesh):
    for tags, cause in (
        ({"cell_tags": all_tagged(mesh, 1)}, "cell_tags must tag entities of dimension 2"),
        ({"facet_tags": all_tagged(mesh, 2)}, "facet_tags must tag entities of dimension 1"),
        ({"cell_tags": all_tagged(box(9), 2)}, "another mesh"),
        ({"cell_tags": [1, 2]}, "MeshTags"),
    ):
        with pytest.raises(soar.InputError, match=cause):
            soar.SourceProblem(mesh, dirichlet=1.0, **tags)
    with pytest.warns(soar.SoarWarning, match="value for the tag 2"):
        outcome(mesh, "diffusion", {1: 1.0, 2: 3.0})


def test_a_form_names_what_it_replaces_and_is_checked(mesh):
    def form(u, v):
        return ufl.inner(u, v) * ufl.dx

    with pytest.warns(soar.SoarWarning, match="reaction is not used"):
        soar.SourceProblem(mesh, dirichlet=1.0, form=form, reaction=5.0)
    other = function(box(4), ("Lagrange", 1), tilted)
    for bad, cause in (
        (lambda u, v: form(u * u, v), "linear in u"),
        (lambda u, v: ufl.inner(other * u, v) * ufl.dx(mesh), "another mesh"),
    ):
        with pytest.raises(soar.InputError, match=cause):
            soar.SourceProblem(mesh, dirichlet=1.0, form=bad)


@pytest.mark.skipif(comm.size == 1, reason="needs ranks that can disagree")
@pytest.mark.parametrize("name", ["points", "dirichlet", "diffusion", "robin"])
def test_ranks_must_agree(mesh, name):
    own = detectors(9 + comm.rank) if name == "points" else 1.0 + comm.rank
    with pytest.raises(soar.InputError, match=f"{name} must be the same on all ranks"):
        soar.SourceProblem(mesh, **{"dirichlet": 1.0, name: own})


def triangles(points, cells):
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=(points.shape[1],))
    rows = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(comm, cells[rows], ufl.Mesh(element), points[rows])


def plate():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 8, 8)
    return mesh.geometry.x.copy(), np.array(mesh.geometry.dofmaps[0], dtype=np.int64)


def test_a_flat_mesh_with_three_coordinates_is_explained():
    with pytest.raises(soar.InputError, match="gdim=2"):
        soar.SourceProblem(triangles(*plate()), dirichlet=1.0)


def test_separate_parts_of_the_body_each_need_a_level():
    (points, cells), shift = plate(), np.array([2, 0])
    mesh = triangles(
        np.vstack([points[:, :2], points[:, :2] + shift]), np.vstack([cells, cells + 81])
    )

    def second(x):
        return 1.0 * (x[0] > 1.5)

    problem = soar.SourceProblem(
        mesh,
        reaction=lambda x: 1 - second(x),
        dirichlet=lambda x: 1 - second(x) * ((x[0] - 2.5) ** 2 + (x[1] - 0.5) ** 2) / 4,
        neumann=lambda x: -0.25 * second(x),
    )
    result = soar.reconstruct(problem, stop="none", max_iterations=200)
    assert result.total_power == pytest.approx(2, rel=0.02)
    with pytest.raises(soar.InputError, match="2 separate parts"):
        soar.reconstruct(problem.with_data(1.0, points=detectors(12)))


def test_a_small_survey_is_no_wrong_unit():
    points = np.array([[0, 0.08], [0, 0.04], [0.04, 0], [0.08, 0]])
    with pytest.warns(soar.SoarWarning, match="small part of the boundary"):
        assert soar.SourceProblem(box(12), dirichlet=1.0, points=points).moved.max() < 1e-12
    edge = np.linspace([0, 0], [0.1, 0], 40)
    with pytest.raises(soar.InputError, match="multiplied by 10"):
        soar.SourceProblem(box(12), dirichlet=1.0, points=np.vstack([edge, edge[:, ::-1]]))


def test_map_coordinates_are_told_with_enough_digits():
    mesh = box(4, length=100)
    mesh.geometry.x[:, :2] += [512_300, 5_403_200]
    with pytest.raises(soar.InputError, match=r"span \[512337, .* mesh \[512300, "):
        soar.SourceProblem(mesh, dirichlet=1.0, points=[[512_337, 5_403_361], [512_437, 5_403_361]])


def test_kept_results_hold_no_solver_and_few_communicators(mesh):
    def solvers():
        return sum(isinstance(each, Solver) for each in gc.get_objects())

    def solve(step):
        problem = soar.SourceProblem(mesh, dirichlet=1.0, diffusion=1 + step, region=middle())
        return soar.reconstruct(problem, stop="none", max_iterations=3)

    gc.collect()
    before = solvers()
    gc.disable()  # Solvers must go with their problem, not when Python next looks for cycles.
    try:
        results = [solve(step) for step in range(3)]
        assert solvers() == before
    finally:
        gc.enable()
    assert len({id(result.source.function_space) for result in results}) == 1
    assert results[0].error(results[0].source) == 0 < results[0].error(results[1].source)


@pytest.mark.slow
def test_a_sweep_of_a_thousand_problems(mesh):
    results = [
        soar.reconstruct(
            soar.SourceProblem(mesh, dirichlet=1.0, diffusion=1 + step, region=middle()),
            stop="none",
            max_iterations=2,
        )
        for step in range(1000)
    ]
    assert all(result.source.x.array.size == results[0].source.x.array.size for result in results)
    assert results[0].error(results[-1].source) > 0


def test_a_result_can_be_pickled_and_copied():
    result = soar.reconstruct(square(8))
    back = pickle.loads(pickle.dumps(result))
    assert back.summary() == result.summary() and repr(back) == repr(result)
    with pytest.raises(soar.InputError, match=r"save.*load_result"):
        back.source  # noqa: B018
    assert gap(copy.deepcopy(result), result) == 0
