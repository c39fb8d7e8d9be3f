"""With no tuning, and whatever the units, the mesh and the noise."""

import warnings

import numpy as np
import pytest
from bodies import ball, box, detectors, gap, measured, middle, square, tilted
from numpy.linalg import norm

import soar_fenicsx as soar
from soar_fenicsx.regularization.automatic import NearestToPilot
from soar_fenicsx.regularization.driver import iterate
from soar_fenicsx.regularization.fast import iterate_projected
from soar_fenicsx.regularization.krylov import GolubKahan
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Diagonal
from soar_fenicsx.regularization.pilot import Pilots
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import Never


@pytest.mark.parametrize(
    "options", [{}, {"source_space": "H1"}, {"formulation": "boundary"}, {"lower": 0.0}]
)
@pytest.mark.parametrize("length, size", [(1e3, 1.0), (1e-3, 1e9), (1.0, 1e-12)])
def test_units_do_not_matter(length, size, options):
    def solve(length, size):
        model = {"diffusion": 0.7 * length**2, "reaction": 2.0, "robin": 0.4 * length}
        problem = measured(
            box(12, 2, length),
            lambda x: size * tilted(x / length),
            region=middle(2, length),
            **model,
        )
        return soar.reconstruct(problem, **options)

    plain, scaled = solve(1.0, 1.0), solve(length, size)
    assert scaled.iterations == plain.iterations
    assert scaled.source.x.array / size == pytest.approx(plain.source.x.array, rel=1e-6)


def test_refinement_barely_changes_the_iteration_count():
    coarse = square(16)
    values, points = coarse.data.values, coarse.points
    counts = [
        soar.reconstruct(
            soar.SourceProblem(box(n), region=middle(), dirichlet=values, points=points)
        ).iterations
        for n in (16, 32, 64)
    ]
    assert max(counts) <= 1.2 * min(counts)


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("stated", [False, True])
def test_the_noise_level_is_inferred(noise, stated):
    blank = soar.SourceProblem(
        box(48), region=middle(), dirichlet=0.0, noise=noise if stated else None
    )
    result = soar.reconstruct(blank.with_data(soar.simulate(blank, tilted, noise=noise)))
    assert result.noise["inferred"] == pytest.approx(noise, rel=0.15)
    assert result.noise["stated"] == (noise if stated else None)
    assert result.error(tilted) < 0.11 and not result.doubts


@pytest.mark.parametrize("count, stated", [(4, None), (8, None), (12, None), (8, 0.01)])
def test_a_few_detectors_are_not_fitted_to_their_noise(count, stated):
    model = {"region": middle(), "points": detectors(count), "noise": stated}
    blank = soar.SourceProblem(box(24), dirichlet=0.0, **model)
    noise = 0.01 * np.random.default_rng(1).standard_normal((30, count))
    draws = soar.simulate(blank, tilted) * (1 + noise)
    results = soar.reconstruct_batch([blank.with_data(values) for values in draws])
    assert max(result.error(tilted) for result in results) < 0.5


@pytest.mark.parametrize("stated", [False, True])
def test_additive_noise_on_data_that_cross_zero(stated):
    def dipole(x):
        return x[0] + 0.3 * x[1]

    mesh, core = ball(0.05)
    blank = soar.SourceProblem(mesh, region=core, dirichlet=0.0)
    exact = soar.simulate(blank, dipole)
    sigma = 0.05 * exact.std()
    noisy = exact + sigma * np.random.default_rng(1).standard_normal((10, len(exact)))
    results = soar.reconstruct_batch(
        [blank.with_data(v, sigma=sigma if stated else None) for v in noisy]
    )
    assert max(result.error(dipole) for result in results) < 0.1


def test_stated_deviations_discount_bad_points():
    blank = soar.SourceProblem(box(24), region=middle(), dirichlet=0.0)
    exact = soar.simulate(blank, tilted)
    sigma = exact * np.where(np.arange(len(exact)) % 3, 1e-3, 0.5)
    noisy = exact + sigma * np.random.default_rng(0).standard_normal(len(exact))
    told, untold = (
        soar.reconstruct(blank.with_data(noisy, sigma=s), formulation="boundary").error(tilted)
        for s in (sigma, None)
    )
    assert told < 0.03 < untold


@pytest.mark.parametrize("reaction, robin", [(0.0, 1.0), (0.0, 1e6), (1.0, 1e6), (1e-4, 3.0)])
def test_poisson_and_flux_measurements(reaction, robin):
    """No absorption; or u = 0, so that the signal and its noise are all in g2."""
    mesh, core = ball(0.05)
    model = {"region": core, "reaction": reaction}
    exact = soar.simulate(soar.SourceProblem(mesh, dirichlet=0.0, robin=robin, **model), tilted)
    for seed in range(3):
        g1, g2 = exact * (1 + 0.02 * np.random.default_rng(seed).standard_normal((2, len(exact))))
        result = soar.reconstruct(
            soar.SourceProblem(mesh, dirichlet=g1, neumann=-robin * g2, **model)
        )
        assert result.error(tilted) < 0.06 and not result.doubts


@pytest.mark.parametrize("count, stated", [(8, None), (8, 0.02), (20, None), (160, None)])
def test_the_whole_domain_is_fitted_to_the_noise_and_no_further(count, stated):
    def spot(x):
        return np.exp(-20 * (x[0] - 0.8) ** 2 - 20 * x[1] ** 2)

    points = soar.SourceProblem(box(40), dirichlet=0.0).points[:: 160 // count]
    blank = soar.SourceProblem(box(40), dirichlet=0.0, points=points, noise=stated)
    result = soar.reconstruct(blank.with_data(soar.simulate(blank, spot, noise=0.02)))
    assert 0.005 < result.misfit < 0.04


@pytest.mark.parametrize("flux, noise", [(0.3, 0.002), (-1.0, 0.02)])
def test_a_weak_flux_hides_no_source(flux, noise):
    model = {"region": middle(), "reaction": 0.01, "robin": 0.5, "neumann": flux}
    points = soar.SourceProblem(box(16), dirichlet=0.0).points
    fine, coarse = (
        soar.SourceProblem(box(cells), dirichlet=0.0, points=points, **model) for cells in (37, 16)
    )
    draws = [soar.simulate(fine, tilted, noise=noise, seed=seed) for seed in range(8)]
    with warnings.catch_warnings(action="ignore"):
        results = soar.reconstruct_batch([coarse.with_data(values, flux) for values in draws])
    assert np.median([result.error(tilted) for result in results]) < 0.16
    assert all(result.error(tilted) < 0.2 or result.doubts for result in results)


def test_a_snapshot_of_other_data_is_not_resumed():
    operator = Diagonal(np.array([1, 0.5, 0.1]))
    ours, other = (GolubKahan(LeastSquares(operator, operator.values**k)) for k in (1, 2))
    ours.grow()
    assert ours.continues(ours.snapshot()) and not other.continues(ours.snapshot())


@pytest.mark.parametrize("options", [{}, {"formulation": "boundary"}, {"lower": 0.0}], ids=str)
@pytest.mark.parametrize("dimension, count", [(2, None), (2, 12), (3, None)])
def test_the_order_of_the_rows_does_not_matter(dimension, count, options):
    mesh, points = box(16 if dimension == 2 else 4, dimension), count and detectors(count)
    problem = measured(mesh, noise=0.003, points=points, region=middle(dimension))
    first, values = soar.reconstruct(problem, **options), problem.data.values
    for seed in range(2):
        rows = np.random.default_rng(seed).permutation(len(values))
        shuffled = problem.with_data(values[rows], points=problem.points[rows])
        other = soar.reconstruct(shuffled, **options)
        assert other.iterations == first.iterations and gap(other, first) < 1e-8
        assert other.noise["inferred"] == pytest.approx(first.noise["inferred"], rel=1e-8)


@pytest.mark.parametrize("noise", [0, 0.0005])
@pytest.mark.parametrize("model", [{"reaction": 0.01}, {"reaction": 1.0, "robin": 3.0}])
def test_the_error_of_the_mesh_is_not_fitted(model, noise):
    coarse = soar.SourceProblem(box(12), region=middle(), dirichlet=0.0, **model)
    fine = measured(box(52), noise=noise, region=middle(), points=coarse.points, **model)
    assert soar.reconstruct(coarse.with_data(fine.data.values)).error(tilted) < 0.2


@pytest.mark.parametrize("mode", [2, 3, 5])
def test_a_smooth_error_of_some_per_cent_is_not_fitted(mode):
    problem = square(24, noise=0.001)
    angles = np.arctan2(*(problem.points - 0.5).T)
    gains = 1 + 0.02 * sum(np.cos(k * angles + mode) / k for k in range(mode, 12))
    assert soar.reconstruct(problem.with_data(gains * problem.data.values)).error(tilted) < 0.3


class Counted(Diagonal):
    solves = 0

    def apply(self, sources):
        self.solves += sources.shape[1]
        return super().apply(sources)

    adjoint = apply


def test_many_readings_and_singular_values_that_hardly_fall():
    """As with waves: all signal lies in a band of them."""
    random, values = np.random.default_rng(0), np.linspace(1, 0.01, 30_000)
    truth = random.standard_normal((30_000, 1)) * (abs(values[:, None] - 0.5) < 0.2)
    operator, signs = Counted(values), np.sign(random.standard_normal((30_000, 2)))
    data = operator.values * truth + 0.04 * random.standard_normal(truth.shape)
    noise = Noise(data[:, 0], 0 * values, None, 0.0, operator.data.comm)
    rule = NearestToPilot(operator, data, [noise], signs, signs, np.ones_like(data))
    problem = LeastSquares(operator, data)
    run, _ = iterate_projected(problem, soar.SOAR(), rule, 50_000, Watch())
    assert operator.solves <= 60
    errors = []
    iterate(problem, run.method, Never(), 60, visit=lambda s: errors.append(norm(s.source - truth)))
    assert norm(run.sources - truth) < 1.5 * min(errors)


def test_readings_less_their_mean_are_not_taken_for_exact():
    random, modes = np.random.default_rng(0), Diagonal(0.2 ** np.arange(8.0) * (np.arange(8) < 7))
    finder = Pilots(np.diag(modes.values[:, 0]), np.sign(random.normal(size=(8, 2))), modes.data, 1)
    for data in (modes.values.T**2 + 0.01 * random.normal(size=(5, 8))) * (modes.values.T > 0):
        assert norm(finder.find(data, Noise(data, 0 * data, None, 0, modes.data.comm)).source) < 2


def doubts(problem):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(soar.reconstruct(problem).doubts)


def test_pure_noise_and_silence():
    problem = square(32)
    assert "no signal" in doubts(problem.with_data(np.random.default_rng(0).standard_normal(128)))
    with pytest.raises(soar.InputError, match="no signal"):
        soar.reconstruct(problem.with_data(0.0))


@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_a_source_outside_the_region_is_doubted(noise):
    mesh = box(32)
    data = (
        measured(mesh, noise=noise, region=lambda x: (x[0] > 0.85) & (x[1] > 0.4) & (x[1] < 0.6))
        .data.channels[0]
        .values
    )
    assert "permissible region" in doubts(soar.SourceProblem(mesh, region=middle(), dirichlet=data))


@pytest.mark.parametrize("factor", [-1, 1000])
@pytest.mark.parametrize("model", [{"robin": 2.0}, {"neumann": lambda x: np.cos(5 * x[0]) + x[1]}])
def test_a_flux_of_the_wrong_sign_or_unit_is_doubted(model, factor):
    mesh = box(32)
    [readings] = measured(mesh, region=middle(), **model).data.channels
    g1, g2 = readings.values, -2 * readings.values if readings.flux is None else readings.flux
    assert not doubts(soar.SourceProblem(mesh, region=middle(), dirichlet=g1, neumann=g2))
    assert "sign of g2" in doubts(
        soar.SourceProblem(mesh, region=middle(), dirichlet=g1, neumann=factor * g2)
    )
