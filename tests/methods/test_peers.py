"""Our iterates against RegPy's and against dense linear algebra, on the same operator."""

from itertools import islice

import numpy as np
import pytest
from bodies import formulation, square
from regpy.hilbert import GramHilbertSpace
from regpy.operators import MatrixMultiplication
from regpy.solvers import Setting
from regpy.solvers.linear.cgne import CGNE
from regpy.solvers.linear.landweber import Landweber

import soar_fenicsx as soar


@pytest.fixture(scope="module")
def dense():
    problem = square(12)
    part, data = formulation(problem)
    grams = [space.gram(np.eye(len(space.ids))) for space in (part.sources, part.data)]
    return (
        problem,
        part.apply(np.eye(len(grams[0]))),
        data[:, 0],
        *grams,
    )


def ours(problem, method, steps, fast):
    return soar.reconstruct(
        problem, method, stop="none", max_iterations=steps, fast=fast
    ).source.x.array


def setting(matrix, *grams):
    spaces = [
        GramHilbertSpace(*map(MatrixMultiplication, (gram, np.linalg.inv(gram)))) for gram in grams
    ]
    return Setting(MatrixMultiplication(matrix), *spaces)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
class TestAgreement:
    def test_landweber(self, dense, fast):
        problem, matrix, data, *grams = dense
        solver = Landweber(setting(matrix, *grams), np.zeros(matrix.shape[1]), data, stepsize=300)
        theirs = next(islice(solver, 39, None))[0]
        assert ours(problem, soar.Landweber(step=300), 40, fast) == pytest.approx(theirs, rel=1e-8)

    @pytest.mark.parametrize("steps", [1, 2, 4])
    def test_cgls(self, dense, fast, steps):
        problem, matrix, data, *grams = dense
        theirs = next(islice(CGNE(setting(matrix, *grams), data), steps - 1, None))[0]
        assert ours(problem, soar.CGLS(), steps, fast) == pytest.approx(theirs, rel=1e-6)

    def test_tikhonov(self, dense, fast):
        problem, matrix, data, sources, states = dense
        theirs = np.linalg.solve(
            matrix.T @ states @ matrix + 1e-7 * sources, matrix.T @ states @ data
        )
        assert ours(problem, soar.Tikhonov(regularization=1e-7), 1, fast) == pytest.approx(
            theirs, rel=1e-6
        )


def test_cgls_takes_two_solves_a_step(dense):
    result = soar.reconstruct(dense[0], soar.CGLS(), stop="none", max_iterations=3, fast=False)
    # One more makes the data, and one the last misfit.
    assert result.pde_solves == 2 * 3 + 2
