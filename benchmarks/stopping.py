"""Automatic stopping on the paper's examples: the error over the best one along the trajectory."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from soar_fenicsx.inversion.operators import Operators
from soar_fenicsx.inversion.problem import Problem, Values

import soar_fenicsx as soar
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.inversion.plan import make_plan
from soar_fenicsx.paper.examples import SETTINGS, noise_free
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.physics.simulation import perturbed
from soar_fenicsx.regularization.driver import iterate
from soar_fenicsx.regularization.krylov import GolubKahan
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import Never

LEVELS, DRAWS = (0.001, 0.01, 0.05, 0.2), 50


def errors(problems: Sequence[Problem], truth: Values, **options: object) -> np.ndarray:
    """For each problem, the automatic result's error and the least over 5,000 iterations."""
    results = soar.reconstruct_batch(problems, **options)
    operators = Operators(problems, make_plan(problems[0], None, "none", options))
    part = operators.formulation(0, SourceSpace(problems[0].support.region))
    space = GolubKahan(LeastSquares(part, operators.right_sides([part])[0]))
    while not space.exhausted and space.right.size < 300:
        space.grow()
    projection, true = space.project(), problems[0].on_region("truth", truth)[:, None]
    goal = projection.axes.T @ part.sources.products(space.right.vectors, true)
    gaps: list[np.ndarray] = []
    method = soar.SOAR().tuned(projection.values[0])
    iterate(
        projection.problem,
        method,
        Never(),
        5000,
        visit=lambda s: gaps.append(np.sum((s.source - goal) ** 2, axis=0)),
    )
    best = np.sqrt(1 + (np.min(gaps, axis=0) - np.sum(goal**2)) / part.sources.inner(true, true))
    return np.array([[result.error(truth) for result in results], best])


def study(number: int) -> dict[str, np.ndarray]:
    """`errors` for each kind of noise."""
    exact, truth = noise_free(SETTINGS[number], MPI.COMM_SELF), Formula(SETTINGS[number].source)
    g1, additive = exact.data.values, np.random.default_rng(0)
    sets = {
        f"{level:.1%}": [perturbed(g1, level, "uniform", s) for s in range(DRAWS)]
        for level in LEVELS
    }
    sets["additive 2%"] = list(g1 + 0.02 * g1.mean() * additive.standard_normal((DRAWS, len(g1))))
    sets["none"] = [g1]
    return {
        name: errors([exact.with_data(v) for v in values], truth) for name, values in sets.items()
    }


if __name__ == "__main__":
    print("example, noise: median error; the ratio's median, 90th percentile and worst")
    for number in SETTINGS:
        for name, (chosen, best) in study(number).items():
            ratios = np.quantile(chosen / best, [0.5, 0.9, 1])
            print(
                f"{number}, {name}: {np.median(chosen):.3f}; "
                + ", ".join(f"{r:.2f}" for r in ratios)
            )
