"""The compiled sweeps agree with PETSc's products, for every kind of block."""

import numpy as np
import pytest
import ufl
from bodies import ball, comm

from soar_fenicsx.pde import kernels
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse

KINDS = [(kind, columns) for kind in "fd" for columns in (1, 2, 4, 8)]
KINDS += [(kind, columns) for kind in "FD" for columns in (1, 2, 4)]
FACTOR = {False: 0.7, True: 0.4 + 2j}


@pytest.fixture(scope="module")
def parts():
    """Rows of many lengths, which are not symmetric; most of the second matrix's are empty."""
    domain = Domain(ball(0.3, 3)[0])
    u, v = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
    drifting = (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u + u.dx(0), v)) * ufl.dx
    return Sparse.assemble(drifting), Sparse.assemble(ufl.inner(u, v) * ufl.ds)


class Bench:
    def __init__(self, parts, kind, columns, smoothing):
        self.parts, self.like = parts, np.empty((0, columns), kind)
        self.factor, self.random = FACTOR[kind.isupper()], np.random.default_rng(comm.rank)
        assert kernels.available(comm, self.like)
        precision = self.like.real.dtype.type
        self.matrix = kernels.Sweeper(parts, smoothing=smoothing, precision=precision)
        self.own, self.tolerance = slice(self.matrix.rows), 200 * np.finfo(precision).eps

    def block(self):
        block = kernels.zeros(self.matrix.length, self.like)
        numbers = block.view(block.real.dtype)
        numbers[:] = self.random.standard_normal(numbers.shape)
        self.matrix.fetch(block)
        return block

    def product(self, x):
        x = x[self.own].astype(complex)
        first, second = (part(x.real.copy()) + 1j * part(x.imag.copy()) for part in self.parts)
        return first + self.factor * second

    def assert_alike(self, ours, theirs):
        assert ours[self.own] == pytest.approx(theirs, abs=self.tolerance * abs(theirs).max())


@pytest.mark.parametrize("kind, columns", KINDS)
def test_a_product(parts, kind, columns):
    bench = Bench(parts, kind, columns, smoothing=False)
    x, plus, out = bench.block(), bench.block(), bench.block()
    bench.matrix.sweep(x, out, plus, factor=bench.factor)
    bench.assert_alike(out, plus[bench.own] + bench.product(x))


@pytest.mark.parametrize("kind, columns", KINDS)
def test_gauss_seidel_both_ways(parts, kind, columns):
    bench = Bench(parts, kind, columns, smoothing=True)
    matrix, factor, own = bench.matrix, bench.factor, bench.own
    diagonal = parts[0].diagonal() + factor * parts[1].diagonal()
    x, load, rest, scale = bench.block(), bench.block(), bench.block(), matrix.scale(1 / diagonal)

    matrix.sweep(x, x, load, scale, "lower", factor=factor)
    matrix.fetch(x)
    matrix.sweep(x, rest, span="upper", factor=factor)
    bench.assert_alike(rest, load[own] - bench.product(x))

    matrix.sweep(x, rest, load, span="lower", factor=factor)
    matrix.sweep(x, x, load, scale, factor=factor, backward=True)
    matrix.sweep(x, rest, rest, span="upper", factor=factor)
    bench.assert_alike(rest, diagonal[:, None] * x[own])
