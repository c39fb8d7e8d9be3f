"""Every method, on every route, finds the same source."""

import numpy as np
import pytest
from bodies import box, gap, measured, middle, square, tilted

import soar_fenicsx as soar
from soar_fenicsx.regularization.methods import METHODS

FORMULATIONS = ["ccbm", "boundary", "kohn-vogelius"]


@pytest.fixture(scope="module")
def problem():
    return square(noise=0.002)


@pytest.mark.parametrize("space", ["L2", "H1"])
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("name", METHODS)
def test_every_method_converges(problem, name, formulation, space):
    result = soar.reconstruct(problem, METHODS[name](), formulation=formulation, source_space=space)
    assert result.stop_reason == "auto"
    assert result.noise["inferred"] == pytest.approx(0.002, rel=0.15)
    assert result.misfit < 0.006 and result.error(tilted) < 0.05


@pytest.mark.parametrize("name", METHODS)
def test_fast_path_equals_plain_loop(problem, name):
    options = {"stop": soar.Morozov(delta=0.002, tau=0.6), "initial": lambda x: 3 * x[0] ** 2}
    fast, plain = (
        soar.reconstruct(problem, METHODS[name](), fast=f, **options) for f in (True, False)
    )
    assert fast.stop_reason == "morozov"
    assert fast.iterations == plain.iterations > 1
    assert gap(fast, plain) < 1e-6
    assert fast.history["residual_norm"] == pytest.approx(plain.history["residual_norm"], rel=1e-5)


@pytest.mark.parametrize("damping", [0.02, "4/t"])
def test_any_initial_position_and_velocity(problem, damping):
    method, rule = (
        soar.SOAR(step=10, damping=damping, start_time=30),
        soar.TotalEnergy(delta=1e-3, c0=1),
    )
    options = {"initial": 5.0, "coupling": 1.0, "stop": rule}
    fast, plain = (
        soar.reconstruct(
            problem, method, fast=f, velocity=lambda x: np.sin(9 * x[0]) / 50, **options
        )
        for f in (True, False)
    )
    assert fast.iterations == plain.iterations
    assert gap(fast, plain) < 1e-6 < 0.01 < gap(fast, soar.reconstruct(problem, method, **options))
    assert 2 * plain.iterations < plain.pde_solves < 2 * plain.iterations + 8


def test_automatic_stop_on_the_plain_loop(problem):
    fast, plain = (soar.reconstruct(problem, fast=f) for f in (True, False))
    assert (plain.iterations, plain.stop_reason) == (fast.iterations, "auto")
    assert gap(fast, plain) < 1e-6


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_multigrid_equals_the_factorization(formulation):
    problem = measured(box(10, 3), region=lambda x: abs(x[0] - 0.5) < 0.3, robin=1.0)
    options = {"formulation": formulation, "stop": "none", "max_iterations": 60}
    direct, multigrid = (
        soar.reconstruct(problem, linear_solver=s, **options) for s in ("direct", "multigrid")
    )
    assert (direct.settings["linear_solver"], multigrid.settings["linear_solver"]) == (
        "direct",
        "multigrid",
    )
    assert gap(direct, multigrid) < 1e-5


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_bounds_hold_and_the_dense_route_equals_the_plain_loop(formulation):
    problem = square(source=lambda x: 4.0 * (x[0] > 0.6))
    options = {"lower": 0.1, "upper": 2.5, "formulation": formulation, "depth_weighting": True}
    fast, plain = (
        soar.reconstruct(problem, stop="none", max_iterations=80, fast=f, **options)
        for f in (True, False)
    )
    assert gap(fast, plain) < 1e-6
    values = np.concatenate(problem.support.whole.comm.allgather(fast.source.x.array.real))
    assert (values.min(), values.max()) == pytest.approx((0.1, 2.5), abs=1e-3)


def test_positivity_and_depth_weighting_find_a_deep_spot():
    def spot(x):
        return np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.62) ** 2) / 0.004)

    problem = measured(box(32), spot, noise=0.005, robin=1.0, reaction=4.0)
    assert (
        np.linalg.norm(np.subtract(soar.reconstruct(problem).sources[0].position, (0.4, 0.62)))
        > 0.1
    )
    for options, slack in (({"lower": 0.0}, 0.12), ({"focus": True}, 0.03)):
        found = soar.reconstruct(problem, depth_weighting=True, formulation="boundary", **options)
        assert found.sources[0].position == pytest.approx((0.4, 0.62), abs=0.02)
        assert found.total_power == pytest.approx(0.004 * np.pi, rel=slack)


def test_separate_parts_of_the_region_give_separate_sources():
    def two(x):
        return (abs(abs(x[0] - 0.5) - 0.3) < 0.1) & (abs(x[1] - 0.5) < 0.1)

    result = soar.reconstruct(
        measured(box(20), lambda x: np.where(x[0] < 0.5, -1.0, 3.0), noise=1e-3, region=two)
    )
    assert [source.power for source in result.sources] == pytest.approx([0.12, -0.04], rel=0.03)
    assert [source.position[0] for source in result.sources] == pytest.approx([0.8, 0.2], abs=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"formulation": "boundary"}, {"stop": soar.Morozov(delta=0.005)}]
)
def test_a_batch_equals_single_runs(problem, options):
    sources = [tilted, lambda x: 2 - x[0], lambda x: 3 * x[1]] * 2
    sets = [
        problem.with_data(soar.simulate(problem, s, noise=0.003, seed=n))
        for n, s in enumerate(sources)
    ]
    sets.append(problem.with_data(sets[0].data.values[::2], points=problem.points[::2]))
    for together, data in zip(soar.reconstruct_batch(sets, **options), sets, strict=True):
        alone = soar.reconstruct(data, **options)
        assert together.iterations == alone.iterations
        assert gap(together, alone) < 1e-6


def test_a_batch_on_a_large_mesh_goes_in_smaller_groups(problem, monkeypatch):
    sets = [problem.with_data(soar.simulate(problem, tilted, noise=0.01, seed=n)) for n in range(7)]
    at_once = soar.reconstruct_batch(sets)
    nodes = 5 * problem.support.whole.nodes.size_global
    monkeypatch.setattr("soar_fenicsx.inversion.reconstruct._GROUP_NODES", nodes)
    grouped = soar.reconstruct_batch(sets)
    # The members of a group share its time equally.
    assert len({result.timings["solve"] for result in at_once}) == 1
    assert len({result.timings["solve"] for result in grouped}) == 2
    assert max(map(gap, grouped, at_once)) < 1e-6


def test_a_method_outside_the_krylov_space_runs_on_the_operator_itself(problem):
    norm = soar.reconstruct(problem).settings["operator_norm"]

    class Clipped(soar.Method):
        def advance(self, state):
            return state.moved(np.minimum(-state.gradient / norm**2, 2.4 - state.source))

    result = soar.reconstruct(problem, Clipped())
    assert result.source.x.array.real.max(initial=0) <= 2.4 + 1e-12
    assert result.error(tilted) < 0.1 and result.settings["method"] == "Clipped"


@pytest.mark.parametrize("fast", [True, False])
def test_divergence_names_a_stable_step(problem, fast):
    norm = soar.reconstruct(problem).settings["operator_norm"]
    with pytest.raises(soar.SolverError, match=f"diverged.*Lower step .* below {2 / norm:.3g}"):
        soar.reconstruct(problem, soar.SOAR(step=2.2 / norm), stop=soar.Morozov(delta=0), fast=fast)
    with pytest.raises(soar.SolverError, match=r"diverged.*damping"):
        soar.reconstruct(problem, soar.SOAR(step=1 / norm, damping=5 * norm), fast=fast)


def test_the_limit_says_what_to_change(problem):
    with pytest.warns(soar.SoarWarning, match="limit of 40 steps.*Raise max_iterations, or tau"):
        result = soar.reconstruct(problem, stop=soar.Morozov(delta=1e-9), max_iterations=40)
    assert (result.stop_reason, result.iterations) == ("max_iterations", 40)


def test_an_unconverged_solve_is_an_error():
    options = {"ksp_max_it": 2, "pc_type": "jacobi"}
    with pytest.raises(soar.SolverError, match="multigrid linear solver failed"):
        soar.reconstruct(square(), linear_solver="multigrid", petsc_options=options)
    with pytest.raises(soar.SolverError, match="relative residual"):
        soar.reconstruct(square(), linear_solver="direct", petsc_options={"pc_type": "jacobi"})


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"diffusion": -1.0}, "diffusion must be positive"),
        ({"reaction": lambda x: x[0] - 0.9}, "reaction must not be negative"),
        (
            {"diffusion": lambda x: np.where(x[0] > 0.9, np.nan, 1)},
            "diffusion is not a finite number at",
        ),
        ({"region": []}, "empty"),
        ({"region": [10**6]}, "indices of local cells"),
        ({"dirichlet": np.inf}, "dirichlet is not a finite"),
        ({"dirichlet": [1.0, 2.0]}, "a number for each of the 32 points"),
        ({"points": [[1.5, 0.5], [0, 0]]}, "1 of 2 measurement points lie far"),
        ({"points": [[0, 0], [1e-3, 0], [1e-3, 1e-3]]}, "multiplied by 1000"),
        ({"diffusion": {1: 1.0}}, "tags must be given"),
        ({"noise": 5}, "fractions"),
    ],
)
def test_bad_problems_name_their_cause(arguments, cause):
    with pytest.raises(soar.InputError, match=cause):
        soar.SourceProblem(box(8), **{"dirichlet": 1.0, "region": middle()} | arguments)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"formulaton": "ccbm"}, "Did you mean 'formulation'"),
        ({"formulation": "kohn"}, "kohn-vogelius"),
        ({"method": soar.CGLS(), "lower": 0}, "cgls takes no bounds"),
        (
            {"method": soar.Landweber(), "stop": soar.TotalEnergy(delta=1)},
            "needs a method with a velocity",
        ),
        ({"lower": 1, "upper": 0}, "must be below"),
        ({"max_iterations": 0}, "max_iterations must be a positive"),
    ],
)
def test_bad_options_name_their_cause(problem, options, cause):
    with pytest.raises(soar.InputError, match=cause):
        soar.reconstruct(problem, **options)
