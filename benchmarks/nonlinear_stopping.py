"""The error of `reconstruct(problem)` over that of the best iterate of the plain flow."""

import time
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from harness import report
from nonlinear_cases import CASES, Case, measured

import soar_fenicsx as soar

CELLS, NOISES, MOST_STEPS = 20, (0.003, 0.01, 0.05), 3000


@dataclass(frozen=True)
class Scored(soar.Method):
    """A method that notes the error of each iterate, and ends well past the best or at a goal."""

    method: soar.Method
    case: Case
    goal: float = 0.0
    errors: list[float] = field(default_factory=list)

    def tuned(self, norm: float) -> "Scored":
        return Scored(self.method.tuned(norm), self.case, self.goal, self.errors)

    def advance(self, state: soar.State) -> soar.State | None:
        self.errors.append(self.case.error(state.source[:, 0]))
        past = len(self.errors) > 2 * np.argmin(self.errors) + 50
        return None if past or self.errors[-1] <= self.goal else self.method.advance(state)


def best_error(case: Case) -> float:
    method = Scored(soar.SOAR(), case)
    soar.reconstruct(case.problem, method, stop="none", fast=False, max_iterations=MOST_STEPS)
    return min(method.errors)


if __name__ == "__main__":
    ratios = []
    for seed, (name, noise) in enumerate(product(CASES, NOISES)):
        case, start = measured(name, CELLS, noise, seed), time.process_time()
        result = soar.reconstruct(case.problem)
        error, seconds = result.error(case.truth), time.process_time() - start
        ratios.append(error / best_error(case))
        print(
            f"{name}, noise {noise:.1%}: error {error:.3f}, {ratios[-1]:.2f} times the best; "
            f"{result.settings['linearizations']} linearizations, {seconds:.1f} s",
            *result.doubts,
            flush=True,
        )
    report("median ratio", float(np.median(ratios)), "<=", 1.3)
    report("worst ratio", max(ratios), "<=", 2)
