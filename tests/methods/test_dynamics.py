"""The methods on a test matrix, against what is known of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import jv

from soar_fenicsx.errors import InputError
from soar_fenicsx.regularization import operator
from soar_fenicsx.regularization.driver import iterate
from soar_fenicsx.regularization.fast import UntilStopped, iterate_projected
from soar_fenicsx.regularization.krylov import Basis
from soar_fenicsx.regularization.lowrank import Dense, Screened
from soar_fenicsx.regularization.methods import CGLS, METHODS, SOAR, Nesterov
from soar_fenicsx.regularization.operator import Diagonal, Space
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares, State
from soar_fenicsx.regularization.stopping import Never

VALUES = np.array([1.0, 0.5, 0.1, 0.02])
PROBLEM = LeastSquares(Diagonal(VALUES), VALUES[:, None])


def test_the_undamped_scheme_is_of_second_order():
    counts, errors = [50, 100, 200, 400], []
    for count in counts:
        run = iterate(PROBLEM, SOAR(step=5 / count, damping=0.0, start_time=1), Never(), count)
        errors.append(abs(run.sources[:, 0] - (1 - np.cos(5 * VALUES))).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.02)


def test_decaying_damping_follows_the_bessel_flow():
    run = iterate(PROBLEM, SOAR(step=0.002).tuned(1.0), Never(), 5000)
    assert run.sources[:, 0] == pytest.approx(
        1 - 8 * jv(2, 10 * VALUES) / (10 * VALUES) ** 2, abs=2e-3
    )


@pytest.mark.parametrize("damping", [0.3, "5/t"])
def test_energy_decays(damping):
    norms = iterate(PROBLEM, SOAR(step=0.02, damping=damping, start_time=1), Never(), 2000).norms(0)
    energy = norms["residual_norm"] ** 2 + norms["velocity_norm"] ** 2
    assert (np.diff(energy) < 1e-7).all() and energy[-1] < 0.01 * energy[0]


def test_one_step_of_algorithm_1_by_hand():
    problem = LeastSquares(Diagonal(np.array([2.0])), np.array([[3.0]]), velocity=np.array([[1.0]]))
    state = SOAR(step=0.5, damping="2/t", start_time=1).advance(problem.start())
    # q½ = 1 − ¼ (2 − 6) = 2, p = 1, and q = 2 − ¼ (4/3 · 2 − 2).
    assert (state.source[0, 0], state.velocity[0, 0]) == pytest.approx((1, 11 / 6))


def test_the_printed_nesterov_differs_from_the_standard_one():
    runs = [
        iterate(PROBLEM, Nesterov(step=0.5, look_ahead=flag), Never(), 2) for flag in (True, False)
    ]
    assert [run.sources[0, 0] for run in runs] == pytest.approx([0.8125, 0.875])


@pytest.mark.parametrize("name", METHODS)
def test_every_method_solves_a_well_posed_problem(name):
    run = iterate(PROBLEM, METHODS[name]().tuned(1.0), Never(), 30_000 if name != "cgls" else 200)
    assert run.sources[:, 0] == pytest.approx(1, abs=2e-3)


@given(seed=st.integers(0, 999), rank=st.integers(1, 20), columns=st.integers(1, 4))
def test_projection_equals_the_loop_on_any_matrix(seed, rank, columns):
    generator = np.random.default_rng(seed)
    matrix = (
        generator.normal(size=(30, rank))
        * 0.5 ** (np.arange(rank) // 2)
        @ generator.normal(size=(rank, 25))
    )
    weights = generator.uniform(0.1, 10, (30, 1))
    operator = Dense(matrix, Space(np.arange(30), lambda x: weights * x))
    problem = LeastSquares(
        operator, generator.normal(size=(25, columns)), generator.normal(size=(30, 1))
    )
    fast, _ = iterate_projected(problem, SOAR(), UntilStopped(Never()), 150, Watch())
    plain = iterate(problem, fast.method, Never(), 150)
    assert np.linalg.norm(fast.sources - plain.sources) < 1e-6 * np.linalg.norm(plain.sources)


def test_a_basis_keeps_directions_of_very_different_strength():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 6)))[0]
    block = (
        axes * [1, 1e-3, 1e-6, 1e-9, 1e-11, 1e-15] @ np.random.default_rng(1).normal(size=(6, 9))
    )
    basis = Basis(Space.euclidean(40))
    coordinates = basis.extend(block, 1e-13)
    assert basis.vectors.T @ basis.vectors == pytest.approx(np.eye(5), abs=1e-13)
    assert basis.vectors @ coordinates == pytest.approx(block, abs=1e-13)


def test_screening_follows_the_full_iteration():
    places, sensors = np.linspace(0, 1, 600)[:, None], np.linspace(0, 1, 40)
    columns, space = np.exp(-(((places - sensors) / 0.08) ** 2)), Space.euclidean(600)
    data, bounds = (columns[200] + 2 * columns[450])[:, None], (np.zeros(1), np.array([0.2]))
    screened, method = Screened(columns, space, bounds), SOAR().tuned(np.linalg.norm(columns, 2))
    full, quick = (
        iterate(LeastSquares(operator, data, None, bounds), method, Never(), 1000).sources
        for operator in (Dense(columns, space), screened)
    )
    assert len(screened._free) < 100
    assert np.linalg.norm(quick - full) < 0.01 * np.linalg.norm(full)


@pytest.mark.parametrize(
    "settings", [{"step": 0}, {"damping": "5/x"}, {"damping": -1}, {"start_time": 0}]
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        SOAR(**settings)


def test_cgls_needs_no_memory_beyond_a_checkpoint_and_ends_in_four_steps():
    whole = resumed = PROBLEM.start()
    for _ in VALUES:
        whole, resumed = CGLS().advance(whole), CGLS().advance(resumed)
        resumed = State(PROBLEM, resumed.iteration, resumed.source, resumed.velocity)
        assert resumed.source == pytest.approx(whole.source, rel=1e-5)
    assert whole.source == pytest.approx(1, rel=1e-5)


def test_random_entries_go_by_their_ids_in_pieces_of_any_size(monkeypatch):
    monkeypatch.setattr(operator, "_PIECE", 7)
    ids = np.array([29, 3, 14, 7])
    expected = np.random.default_rng(0).standard_normal((2, 30)).T[ids]
    assert (Space(ids).random(2) == expected).all()
