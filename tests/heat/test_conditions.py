"""Conditions by boundary, matrix coefficients, buried sensors and references, against analysis."""

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import box, comm, detectors, middle, tilted

import soar_fenicsx as soar
from soar_fenicsx import BoundaryCondition

FORMULATIONS = ["ccbm", "boundary", "kohn-vogelius"]
MATRIX = np.array([[2.0, 0.5, 0.2], [0.5, 1.0, -0.1], [0.2, -0.1, 0.4]])
WAVE = np.array([1.5, -1.0, 2.0])


def side(axis, at):
    return lambda x: np.isclose(x[axis], at)


def manufactured(cells, dimension, length=1.0, unit="m"):
    """T = 30 + 5 sin(w·x) in a box of one metre, with a fixed side, a flux and convection."""
    k, w = MATRIX[:dimension, :dimension], WAVE[:dimension]

    def phase(x):
        return w @ x[:dimension] / length

    def exact(x):
        return 30 + 5 * np.sin(phase(x))

    def outward(x):
        normals = 1.0 * np.isclose(x[:dimension], length) - np.isclose(x[:dimension], 0)
        return 5 * np.cos(phase(x)) * (k @ w @ normals)

    boundaries = {
        side(0, 0): BoundaryCondition(temperature=exact),
        side(1, length): BoundaryCondition(flux=outward),
        "default": BoundaryCondition(convection=3, ambient=lambda x: exact(x) + outward(x) / 3),
    }
    inside = np.random.default_rng(0).uniform(0.1, 0.9, (150, dimension))
    problem = soar.HeatProblem(
        box(cells, dimension, length),
        temperatures=0.0,
        points=length * np.vstack([inside, detectors(50, dimension)]),
        conductivity=k.tolist(),
        boundaries=boundaries,
        unit=unit,
    )
    found = soar.simulate(problem, lambda x: 5 * (w @ k @ w) * np.sin(phase(x)) / length**dimension)
    return found - exact(problem.points.T)


@pytest.mark.parametrize("dimension, counts", [(2, [8, 16, 32]), (3, [4, 8, 16])])
def test_second_order_with_every_kind_of_boundary(dimension, counts):
    errors = [np.sqrt(np.mean(manufactured(cells, dimension) ** 2)) for cells in counts]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.2)
    assert errors[-1] < 0.02


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_unit_of_the_mesh_does_not_matter(dimension):
    assert manufactured(4, dimension, 1000, "mm") == pytest.approx(manufactured(4, dimension))


def test_a_matrix_in_every_guise():
    mesh, k = box(6), MATRIX[:2, :2]
    count = len(mesh.geometry.dofmaps[0])
    tags = dolfinx.mesh.meshtags(mesh, 2, np.arange(count, dtype=np.int32), 4)

    def data(diffusion):
        model = {"diffusion": diffusion, "cell_tags": tags, "region": middle()}
        return soar.simulate(soar.SourceProblem(mesh, dirichlet=0.0, **model), tilted)

    for guise in (
        k.tolist(),
        {4: k},
        np.tile(k, (count, 1, 1)),
        lambda x: k[..., None] + 0 * x[0],
        lambda x: k.reshape(4, 1) + 0 * x[0],
        [[lambda x: 2 + 0 * x[0], 0.5], [0.5, {4: 1}]],
        ufl.as_matrix(k.tolist()),
    ):
        assert data(guise) == pytest.approx(data(k), rel=1e-12)
    for guise in ([2, 1], np.array([2, 1]), {4: (2, 1)}, lambda x: np.outer([2, 1], 1 + 0 * x[0])):
        assert data(guise) == pytest.approx(data([[2, 0], [0, 1]]), rel=1e-12)
    assert data([2, 2]) == pytest.approx(data(2)) != pytest.approx(data([2, 1]))


DRIVEN = {
    side(0, 0): BoundaryCondition(value=lambda x: 3 + x[1]),
    side(1, 0): BoundaryCondition(flux=-0.5),
    "default": BoundaryCondition(convection=2, ambient=1),
}


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("name", FORMULATIONS)
def test_every_formulation_under_conditions(name, solver):
    coarse, fine = (
        soar.SourceProblem(
            box(n), dirichlet=0.0, region=middle(), boundaries=DRIVEN, points=detectors(90)
        )
        for n in (16, 40)
    )
    options = {"formulation": name, "linear_solver": solver}
    assert soar.check_operator(coarse, **options).passed
    data = soar.simulate(fine, lambda x: 20 * tilted(x), noise=0.002)
    result = soar.reconstruct(coarse.with_data(data), **options)
    assert result.error(lambda x: 20 * tilted(x)) < 0.1 and not result.doubts
    assert result.fit["measured"] == pytest.approx(data)
    assert result.probe(coarse.points)["u"] == pytest.approx(result.fit["predicted"], rel=1e-6)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_a_measured_flux_takes_the_place_of_the_conditions(name):
    points = np.vstack([np.linspace([1, 0], [1, 1], 17), np.linspace([0, 1], [1, 1], 17)[:-1]])
    model = {"dirichlet": 0.0, "region": middle(), "boundaries": DRIVEN, "points": points}
    problem = soar.SourceProblem(box(16), **model)
    g1 = soar.simulate(problem, 20.0)
    rule = {"stop": "none", "max_iterations": 300, "formulation": name}
    result = soar.reconstruct(problem.with_data(g1, 2 * (1 - g1)), **rule)
    assert result.total_power == pytest.approx(5, rel=0.1) and result.misfit < 0.01


def dipole(x):
    return x[0] - 0.5


@pytest.mark.parametrize("reaction, source", [(0.0, dipole), (30.0, tilted)])
@pytest.mark.parametrize("name", FORMULATIONS)
def test_readings_relative_to_their_mean(name, reaction, source):
    model = {"region": middle(), "reaction": reaction, "points": detectors(60), "reference": "mean"}
    coarse, fine = (soar.SourceProblem(box(n), dirichlet=0.0, **model) for n in (16, 40))
    assert soar.check_operator(coarse, formulation=name).passed
    data = soar.simulate(fine, source, noise=0.005)
    level, shifted = (
        soar.reconstruct(coarse.with_data(data + c), formulation=name) for c in (0, 7)
    )
    assert level.misfit < 0.03 and shifted.error(level.source) < 1e-6
    assert shifted.probe(coarse.points)["u"] == pytest.approx(7 + level.fit["predicted"])
    if not reaction:
        assert abs(level.total_power) < 1e-10 and level.error(source) < 0.15


def test_what_a_closed_body_rules_out():
    problem = soar.SourceProblem(box(8), dirichlet=dipole, reaction=0.0, reference="mean")
    with pytest.raises(soar.InputError, match="must add up to zero"):
        soar.simulate(problem, 1.0)
    with pytest.raises(soar.InputError, match="rules out bounds"):
        soar.reconstruct(problem, lower=0)


def test_buried_sensors_stay_where_they_are():
    points = np.vstack([detectors(20), [[0.5, 0.5], [0.3, 0.97]]])
    problem = soar.SourceProblem(box(16), dirichlet=lambda x: x[0] + 2 * x[1], points=points)
    sensors = problem.channels[0].sensors
    assert sensors.gather(sensors.sample(problem.support.whole.points)) == pytest.approx(points)
    assert problem.facts()["data"]["inside"] == 2
    with pytest.raises(soar.InputError, match="far from the boundary"):
        problem.with_data(1.0, 1.0)


def test_the_field_is_the_state_of_the_source():
    problem = soar.SourceProblem(box(12), dirichlet=0.0, robin=1.0, region=middle())
    result = soar.reconstruct(problem.with_data(soar.simulate(problem, tilted, noise=0.01)))
    points = np.array([[0.5, 0.5], [0.21, 0.64], [1, 0.3]])
    expected = soar.simulate(problem.with_data(0.0, points=points), result.source)
    assert result.probe(points)["u"] == pytest.approx(expected)
    highest = max(comm.allgather(result.fields["u"].x.array.real.max(initial=0)))
    assert result.summary()["peak"]["value"] == highest >= expected.max()
    with pytest.raises(soar.InputError, match="1 of 2 points lie outside"):
        result.probe([[0.5, 0.5], [2, 2]])


AIR = BoundaryCondition(convection=10, ambient=20)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"conductivity": [1, 2, 3]}, "2 diagonal entries"),
        ({"conductivity": [[1, 2], [0, 1]]}, "symmetric"),
        ({"conductivity": [[1, 2], [2, 1]]}, "eigenvalue of conductivity must be positive"),
        ({"boundaries": {}}, "No heat can leave"),
        ({"boundaries": BoundaryCondition(convection=5)}, "needs its ambient"),
        ({"boundaries": BoundaryCondition(convection=-5, ambient=0)}, "must not be negative"),
        ({"boundaries": {side(0, 0): AIR, lambda x: x[0] < 0.5: AIR}}, "overlaps"),
        ({"boundaries": {side(0, 2): AIR}}, "holds no facet"),
        ({"boundaries": {3: AIR}}, "tags must be given"),
        ({"boundaries": {"default": 5}}, "must be a BoundaryCondition"),
        ({"unit": "kg"}, "unit"),
        ({"reference": "first"}, "reference must be"),
    ],
)
def test_bad_heat_problems_name_their_cause(arguments, cause):
    with pytest.raises(soar.InputError, match=cause):
        soar.HeatProblem(
            box(4), **{"temperatures": 30, "conductivity": 1, "boundaries": AIR} | arguments
        )


def test_a_condition_is_fixed_or_not():
    with pytest.raises(soar.InputError, match="fixed temperature takes no flux"):
        BoundaryCondition(temperature=1, flux=2)
    with pytest.raises(soar.InputError, match="no effect without convection"):
        BoundaryCondition(ambient=1)
