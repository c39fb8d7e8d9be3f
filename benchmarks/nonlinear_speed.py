"""What it takes rivals to reach the error of `reconstruct(problem)`:  [landweber] [irgnm]

They work on the same operator in the same norm, and are stopped by the true error, at no cost.
"""

import logging
import sys
import time
from collections.abc import Callable

import numpy as np
from harness import report
from nonlinear_cases import CASES, Case, measured
from nonlinear_stopping import Scored
from regpy.hilbert import L2, GramHilbertSpace
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.nonlinear.irgnm import IrgnmCG
from regpy.vecsps import NumPyVectorSpace

import soar_fenicsx as soar
from soar_fenicsx.seam.model import Work
from soar_fenicsx.seam.readings import normalized_weights

NOISE, PATIENCE, MOST_NEWTON_STEPS = 0.01, 12, 60


class Forward(Operator):
    """From a change of p to the weighted misfit."""

    def __init__(self, problem: soar.ParameterProblem) -> None:
        self.model, self.support = problem.model([problem], Work(norm="lumped")), problem.support
        self.weights, self.values = (
            normalized_weights(problem.data.deviations()),
            problem.data.values,
        )
        self.weights, self.values = self.weights[self.model.rows], self.values[self.model.rows]
        sizes = len(self.support.guess), len(self.values)
        super().__init__(*map(NumPyVectorSpace, sizes))

    def _eval(self, x: np.ndarray, differentiate: bool = False) -> np.ndarray:
        p = (self.support.guess + x)[:, None]
        if differentiate:
            self.tangent = self.model.derivative(p)
        return self.weights * (self.model.predict(p)[:, 0] - self.values)

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return self.weights * self.tangent.apply(x[:, None])[:, 0]

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.support.volumes * self.tangent.adjoint((self.weights * y)[:, None])[:, 0]


class Gram(Operator):
    def __init__(self, space: NumPyVectorSpace, times: Callable, solve: Callable) -> None:
        super().__init__(space, space, linear=True)
        self.times, self.solve = times, solve

    @property
    def inverse(self) -> "Gram":
        return Gram(self.domain, self.solve, self.times)

    def _eval(self, x: np.ndarray) -> np.ndarray:
        return self.times(x[:, None])[:, 0]

    _adjoint = _eval


def irgnm(case: Case, goal: float, norm: float) -> tuple[float, float]:
    """Its least error and the seconds to that. It has its defaults, and starts with α = ‖K‖²."""
    start, forward, metric = (
        time.process_time(),
        Forward(case.problem),
        case.problem.support.metric("H1"),
    )
    gram = Gram(forward.domain, metric.space.gram, metric.solve)
    setting = Setting(forward, GramHilbertSpace(gram, gram.inverse), L2)
    best = np.inf, 0.0
    for step, (change, _) in enumerate(IrgnmCG(setting, forward.codomain.zeros(), norm**2)):
        best = min(best, (error := case.error(change), time.process_time() - start))
        if error <= goal or error > 2 * best[0] or step == MOST_NEWTON_STEPS:
            break
    return best


def against_irgnm(name: str) -> float:
    case = measured(name, 96, NOISE)
    soar.check_operator(case.problem)  # Neither pays for what a problem sets up once.
    start, result = time.process_time(), soar.reconstruct(case.problem)
    ours, error = time.process_time() - start, result.error(case.truth)
    least, theirs = irgnm(case, error, result.settings["operator_norm"])
    print(f"{name}: {ours:.2f} s to {error:.3f}; IRGNM {theirs:.2f} s to {least:.3f}", flush=True)
    return theirs / ours


def against_landweber(name: str) -> float:
    """A lower bound, if it is given up."""
    case = measured(name, 16, NOISE)
    ours = soar.reconstruct(case.problem)
    slow = Scored(soar.Landweber(), case, error := ours.error(case.truth))
    # A step takes at least a state and an adjoint solve for each experiment.
    steps = PATIENCE * ours.pde_solves // (2 * len(case.problem.data.channels))
    theirs = soar.reconstruct(case.problem, slow, stop="none", fast=False, max_iterations=steps)
    print(
        f"{name}: {ours.pde_solves} solves to {error:.3f}; "
        f"Landweber {theirs.pde_solves} to {min(slow.errors):.3f}",
        flush=True,
    )
    return theirs.pde_solves / ours.pde_solves


logging.disable(logging.WARNING)
for rival, ratio, target in (("landweber", against_landweber, 10), ("irgnm", against_irgnm, 2)):
    if rival in (sys.argv[1:] or [rival]):
        report(f"least ratio to {rival}", min(map(ratio, CASES)), ">=", target)
