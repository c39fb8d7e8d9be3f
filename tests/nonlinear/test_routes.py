"""The fast route and the flow on nonlinear problems, and total variation. On any ranks."""

from mpi4py import MPI

import bodies
import numpy as np
import pytest
import ufl
from launch import python
from plates import DG0, blank, extremes, hill, measured, plate
from ufl import grad, inner

import soar_fenicsx as soar

comm = MPI.COMM_WORLD
pytestmark = pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")


@pytest.mark.parametrize("method", [soar.SOAR(), soar.Nesterov()], ids=str)
@pytest.mark.parametrize("space", ["L2", "H1"])
def test_a_linear_problem_has_the_iterates_of_the_linear_route(method, space):
    body, points = plate(), bodies.detectors(24)
    linear, p = bodies.measured(body.mesh, points=points), body.unknown(guess=0.0)
    form = (inner(grad(body.u), grad(body.v)) + inner(body.u - p, body.v)) * ufl.dx
    ours = body.problem(form, p, points=points, values=linear.data.values, bcs=[])
    options = {"stop": "none", "max_iterations": 30, "source_space": space}
    theirs = soar.reconstruct(linear, method, formulation="boundary", **options)
    for fast in (True, False):
        result = soar.reconstruct(ours, method, fast=fast, **options)
        assert result.error(theirs.source) < 1e-7
        assert result.history["residual_norm"] == pytest.approx(theirs.history["residual_norm"])


@pytest.mark.parametrize("equation", ["diffusion", "reaction"])
def test_the_fast_route_does_as_well_as_the_flow(equation):
    problem = measured(equation)
    fast, flow = soar.reconstruct(problem), soar.reconstruct(problem, fast=False)
    first = soar.reconstruct(problem, stop="none", max_iterations=1, fast=False).error(hill)
    assert fast.error(hill) < min(1.3 * flow.error(hill), 0.6 * first) and not fast.doubts
    assert flow.misfit == pytest.approx(fast.misfit, rel=0.3) and flow.stop_reason == "auto"
    assert fast.settings["linearizations"] > 1 and flow.pde_solves > 2 * flow.iterations


def test_the_flow_is_the_damped_verlet_scheme():
    """Two steps by hand, with gradients from differences of the misfit."""
    problem = blank("diffusion", 2, DG0, "self")
    values = soar.simulate(problem, hill)

    def gradient(p):
        misfits = [
            [np.mean((soar.simulate(problem, p + h * e) - values) ** 2) / 2 for h in (1e-6, -1e-6)]
            for e in np.eye(8)
        ]
        return -8 * np.diff(misfits)[:, 0] / 2e-6

    p, velocity, step = np.ones(8), np.zeros(8), 0.3
    for _ in range(2):
        half = (1 - step / 2) * velocity - step / 2 * gradient(p)
        p = p + step * half
        velocity = (1 - step / 2) * half - step / 2 * gradient(p)
    method, data = soar.SOAR(step=step, damping=1.0), problem.with_data(values, sigma=1.0)
    flow = soar.reconstruct(
        data, method, stop="none", max_iterations=2, fast=False, source_space="L2"
    )
    assert flow.source.x.array == pytest.approx(p, abs=1e-7) and abs(p - 1).max() > 0.01


def test_momentum_beats_landweber():
    options = {"stop": soar.Morozov(delta=0.03, tau=1.0), "fast": False, "max_iterations": 150}
    methods = soar.Landweber(), soar.Nesterov(), soar.SOAR()
    slow, *quick = (soar.reconstruct(measured("diffusion"), m, **options) for m in methods)
    assert all(r.stop_reason == "morozov" and r.iterations < slow.iterations for r in quick)


@pytest.mark.parametrize("fast", [True, False])
def test_a_step_to_where_there_is_no_state_is_shortened(fast):
    """The first full step would make p negative under its root."""
    problem = blank("reaction")
    data = problem.with_data(soar.simulate(problem, 0.02, noise=0.001))
    method, steps = (None, 1000) if fast else (soar.Landweber(step=50.0), 3)
    result = soar.reconstruct(data, method, stop="none", max_iterations=steps, fast=fast)
    assert extremes(result)[0] > -0.1 and result.misfit < (0.005 if fast else 0.3)


@pytest.mark.parametrize(
    "options",
    [{}, {"source_space": "L2"}, pytest.param({"fast": False}, marks=pytest.mark.slow)],
    ids=str,
)
def test_bounds_hold(options):
    result = soar.reconstruct(measured("diffusion"), lower=1.0, upper=1.8, **options)
    low, high = extremes(result)
    assert low >= 1.0 and high == 1.8 and result.error(lambda x: hill(x).clip(max=1.8)) < 0.2


def block(x):
    return 1 + 1.0 * (x[1] > 0.5)


def test_total_variation_keeps_the_edge_of_a_coefficient():
    problem = blank("diffusion", 12, DG0)
    problem = problem.with_data(soar.simulate(blank("diffusion", 20, DG0), block, noise=0.002))
    smooth, sharp = (soar.reconstruct(problem, source_space=name) for name in ("H1", "TV"))
    assert sharp.error(block) < 0.9 * smooth.error(block) and not sharp.doubts


@pytest.mark.parametrize("formulation", ["ccbm", "boundary"])
def test_total_variation_keeps_the_edge_of_a_source(formulation):
    def step(x):
        return 1.0 * (x[0] > 0.51)

    problem = bodies.measured(bodies.box(16), step, noise=0.01, reaction=20.0)
    smooth, sharp = (
        soar.reconstruct(problem, source_space=name, formulation=formulation).error(step)
        for name in ("H1", "TV")
    )
    assert sharp < 0.85 * smooth


@pytest.mark.parametrize(
    ("stage", "options"),
    [("Linearizing", {}), ("Iterating", {"fast": False, "stop": "none", "max_iterations": 12})],
)
def test_a_run_resumes(stage, options, tmp_path):
    problem, folder, seen = measured("diffusion"), comm.bcast(tmp_path / "saved"), []

    def interrupt(name, done, total):
        if (name, done) == (stage, 3 if stage == "Linearizing" else 8):
            raise KeyboardInterrupt

    whole, store = soar.reconstruct(problem, **options), soar.Checkpoint(folder, seconds=0)
    with pytest.raises(KeyboardInterrupt):
        soar.reconstruct(problem, checkpoint=store, progress=interrupt, **options)
    options = options | {"checkpoint": soar.Checkpoint(folder, resume=True)}
    body = plate(12)
    p = body.unknown()
    with pytest.raises(soar.InputError, match="another mesh, model"):
        soar.reconstruct(
            body.problem(body.diffusion(p, 5.0), p, values=problem.data.values), **options
        )
    resumed = soar.reconstruct(problem, progress=lambda *told: seen.append(told[:2]), **options)
    assert resumed.error(whole.source) < 1e-9 and (stage, 1) not in seen


@pytest.mark.skipif(comm.size == 1, reason="compares several ranks with one")
@pytest.mark.parametrize("equation", ["diffusion", "reaction"])
def test_ranks_agree(equation):
    problems = measured(equation, element=DG0, comm="self"), measured(equation, element=DG0)
    alone, shared = (soar.reconstruct(problem, source_space="TV") for problem in problems)
    assert shared.error(hill) == pytest.approx(alone.error(hill), rel=1e-5)
    assert shared.fit["predicted"] == pytest.approx(alone.fit["predicted"], rel=1e-6)
    checks = [soar.check_operator(problem).taylor_rate for problem in problems]
    assert checks[0] == pytest.approx(checks[1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(comm.size > 1, reason="starts the ranks itself")
def test_on_two_ranks(request):
    chosen = "agree or anywhere or exact or gaps or mixed or mistakes or guess or resumes"
    done = python("-m", "pytest", "-qx", request.path.parent, "-k", chosen, ranks=2)
    assert done.returncode == 0, done.stdout
