"""With no tuning, and whatever the units, the mesh and the noise."""

import warnings

import numpy as np
import pytest
from bodies import ball, box, detectors, measured, middle, square, tilted

import soar_fenicsx as soar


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


# Eight values cannot show their own noise level.
@pytest.mark.parametrize("count, stated", [(8, 0.02), (20, None), (160, None)])
def test_the_whole_domain_is_fitted_to_the_noise_and_no_further(count, stated):
    def spot(x):
        return np.exp(-20 * (x[0] - 0.8) ** 2 - 20 * x[1] ** 2)

    points = soar.SourceProblem(box(40), dirichlet=0.0).points[:: 160 // count]
    blank = soar.SourceProblem(box(40), dirichlet=0.0, points=points, noise=stated)
    result = soar.reconstruct(blank.with_data(soar.simulate(blank, spot, noise=0.02)))
    assert 0.005 < result.misfit < 0.04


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
