"""A parabolic equation at other coefficients than the stated ones, and its derivatives by them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import tee

import numpy as np

from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.time.chebyshev import Chebyshev
from soar_fenicsx.pde.time.scheme import Scheme
from soar_fenicsx.regularization.operator import Array


@dataclass(frozen=True)
class Coefficient:
    """A share of M u̇ + A u = b with an uncertain factor of its own.

    Attributes:
        spread: The standard deviation of that factor's logarithm.
        inertial: Whether the matrix is a part of M, not of A.
        load: Its share of b.
    """

    name: str
    spread: float
    matrix: Sparse
    load: Array | float = 0.0
    inertial: bool = False


class Tangents:
    """The equation at some logarithms of the factors. Only a `Chebyshev` scheme can have any.

    Attributes:
        rest: What they add to the steady state without sources; then its derivative by each.
    """

    def __init__(
        self,
        equation: Equation,
        scheme: Scheme,
        coefficients: Sequence[Coefficient],
        logs: Array,
        budget: Budget,
    ) -> None:
        self.logs, self._equation, self._scheme = logs, equation, scheme
        self._pairs = list(zip(coefficients, np.exp(logs), strict=True))
        self._budget, self._matrix = budget, equation.matrix
        if moved := bool(logs.any()):
            self._matrix = self._moved(equation.matrix, inertial=False)
        self.rest = self._rest()
        if moved:
            assert isinstance(scheme, Chebyshev)
            mass = self._moved(scheme.mass, inertial=True)
            solver = self._solver(self._matrix + scheme.shift * mass, scheme.terms * len(logs))
            self._scheme = Chebyshev(solver, mass, scheme.shift, scheme.terms)

    def terms(self, loads: Array, chosen: np.ndarray) -> Iterator[Array]:
        """A column for each load; then, for each logarithm, the derivatives of the chosen ones."""
        if not self._pairs:
            return self._scheme.response(loads)
        scheme = self._scheme
        assert isinstance(scheme, Chebyshev)
        terms, again = tee(scheme.response(loads))

        def changes(by_matrix: Array, by_mass: Array) -> Array:
            return np.hstack(
                [f * c.matrix(by_mass if c.inertial else by_matrix) for c, f in self._pairs]
            )

        upsets = scheme.upsets(term[:, chosen] for term in again)
        return map(np.hstack, zip(terms, scheme.sweep(changes(*u) for u in upsets), strict=True))

    def _moved(self, matrix: Sparse, *, inertial: bool) -> Sparse:
        changes = [(f - 1) * c.matrix for c, f in self._pairs if c.inertial == inertial]
        return sum(changes, matrix)

    def _solver(self, matrix: Sparse, solves: int) -> RealSolver:
        equation, budget = self._equation, replace(self._budget, solves=solves, block=1)
        solver = RealSolver(equation.held(matrix), equation.surface.body.dimension, budget)
        solver.count_into(equation.cost)
        solver.free = equation.free
        return solver

    def _rest(self) -> Array:
        equation = self._equation
        rest = np.zeros((len(equation.baseline), 1 + len(self._pairs)))
        steady = {n: pair for n, pair in enumerate(self._pairs, 1) if not pair[0].inertial}
        if not steady or _is_level(equation):
            return rest

        def upset(coefficient: Coefficient, state: Array) -> Array:
            return coefficient.load - coefficient.matrix(state[:, None])[:, 0]

        solver = self._solver(self._matrix, 1 + len(steady))
        loads = np.column_stack([(f - 1) * upset(c, equation.baseline) for c, f in steady.values()])
        rest[:, :1] = solver.solve(loads.sum(axis=1, keepdims=True))
        loads = np.column_stack(
            [f * upset(c, equation.baseline + rest[:, 0]) for c, f in steady.values()]
        )
        rest[:, list(steady)] = solver.solve(loads)
        return rest


def _is_level(equation: Equation) -> bool:
    """Whether all conditions state one temperature, which is the state for any coefficients."""
    conditions, comm = equation.conditions, equation.surface.comm
    stated = np.append(conditions.ambient[conditions.robin > 0], conditions.values)
    stated = stated[~np.isnan(stated)]
    own = stated.max(initial=-np.inf), -stated.min(initial=np.inf), conditions.flux.any()
    highest, negated, heated = np.max(comm.allgather(own), axis=0)
    return not heated and highest + negated <= 1e-12 * abs(highest)
