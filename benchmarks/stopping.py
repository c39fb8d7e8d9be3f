"""The automatic stop: its error over the least one along the trajectory.

python stopping.py [held-out | tuning | paper] [ccbm | boundary]
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from harness import report
from stopping_cases import HELD_OUT, LEVELS, TUNING, Body, generator, noisy, surveys

import soar_fenicsx as soar
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.inversion.least_squares import pose
from soar_fenicsx.inversion.plan import make_plan
from soar_fenicsx.paper.examples import SETTINGS, noise_free
from soar_fenicsx.physics.simulation import perturbed
from soar_fenicsx.regularization.krylov import GolubKahan
from soar_fenicsx.regularization.operator import divide
from soar_fenicsx.regularization.progress import Watch

TARGETS = {"median": (0.5, 1.2), "90th": (0.9, 2.2), "99th": (0.99, 4), "worst": (1, 10)}
LEVELS_PER_SOURCE = 4
PAPER_LEVELS, PAPER_DRAWS = (0.001, 0.01, 0.05, 0.2), 50
# Far more Krylov vectors than any stop uses.
VECTORS = 100


def least_errors(
    cases: Sequence[tuple[soar.SourceProblem, Any]], formulation: str = "ccbm"
) -> np.ndarray:
    """The error of the best of SOAR's 50,000 iterates, for problems that share their operator."""
    problems, truths = zip(*cases, strict=True)
    first = problems[0]
    plan = make_plan(first, None, "none", {"formulation": formulation})
    problem = pose(first.model(problems, plan.work(first.data)), plan, Watch()).linear
    space, sources = GolubKahan(problem), problem.operator.sources
    while not space.exhausted and space.right.size < VECTORS + 3 * len(problems):
        space.grow()
    projection = space.project()
    true = np.column_stack([first.support.nodal("truth", truth) for truth in truths])
    goal = projection.axes.T @ sources.products(space.right.vectors, true)
    size = sources.inner(true, true)
    unseen, state = size - np.sum(goal**2, axis=0), projection.problem.start()
    ends = divide(projection.problem.data, projection.values[:, None])
    method, least = soar.SOAR().tuned(projection.values[0]), size
    while state.iteration < plan.max_iterations:
        state = method.advance(state)
        least = np.minimum(least, unseen + np.sum((state.source - goal) ** 2, axis=0))
        if state.iteration % 256 == 0:
            # Later iterates lie between this one and the least-squares solution, mode by mode.
            nearest = goal.clip(np.minimum(state.source, ends), np.maximum(state.source, ends))
            if (unseen + np.sum((nearest - goal) ** 2, axis=0) > 0.999 * least).all():
                break
    return np.sqrt(least / size)


class Trial(NamedTuple):
    body: str
    layout: str
    source: str
    noise: float
    ratio: float
    solves: int
    doubted: bool


def trials(bodies: dict[str, Body], formulation: str) -> Iterator[Trial]:
    """Each is solved by itself, with no noise stated. Those of a survey share factorizations."""
    for name, body in bodies.items():
        random = generator(name, "noise")
        for survey in surveys(name, body):
            draws = [
                (kind, level, truth, survey.problem.with_data(noisy(exact, level, random)))
                for kind, (truth, exact) in survey.truths.items()
                for level in random.choice(LEVELS, LEVELS_PER_SOURCE, replace=False)
            ]
            # The weights of the boundary formulation follow the data, and so its operator does.
            groups = [draws] if formulation == "ccbm" else [[draw] for draw in draws]
            least = [least_errors([(p, t) for *_, t, p in group], formulation) for group in groups]
            for (kind, level, truth, problem), best in zip(draws, np.hstack(least), strict=True):
                result = soar.reconstruct(problem, formulation=formulation)
                ratio, doubted = result.error(truth) / best, bool(result.doubts)
                yield Trial(name, survey.layout, kind, level, ratio, result.pde_solves, doubted)


def line(ratios: Sequence[float]) -> str:
    return ", ".join(f"{np.quantile(ratios, share):.2f}" for share, _ in TARGETS.values())


def summarize(done: Sequence[Trial]) -> None:
    print(f"{len(done)} trials. The ratio's {', '.join(TARGETS)}; the median of PDE solves")
    for key in ("body", "layout", "source", "noise", "doubted"):
        for value in sorted({getattr(trial, key) for trial in done}):
            group = [trial for trial in done if getattr(trial, key) == value]
            ratios, solves = [t.ratio for t in group], np.median([t.solves for t in group])
            print(f"  {key} {value} ({len(group)}): {line(ratios)}; {solves:.0f}")
    for name, (share, target) in TARGETS.items():
        report(name, np.quantile([trial.ratio for trial in done], share), "<=", target)


def study(number: int) -> dict[str, np.ndarray]:
    """For each kind of noise on one of the paper's examples, the errors and the least ones."""
    exact, truth = noise_free(SETTINGS[number], MPI.COMM_SELF), Formula(SETTINGS[number].source)
    g1, normal = exact.data.values, np.random.default_rng(0).standard_normal
    sets = {
        f"{level:.1%}": [perturbed(g1, level, "uniform", seed) for seed in range(PAPER_DRAWS)]
        for level in PAPER_LEVELS
    }
    sets["additive 2%"] = list(g1 + 0.02 * g1.mean() * normal((PAPER_DRAWS, len(g1))))
    sets["none"] = [g1]

    def errors(problems: Sequence[soar.SourceProblem]) -> np.ndarray:
        chosen = [result.error(truth) for result in soar.reconstruct_batch(problems)]
        return np.array([chosen, least_errors([(problem, truth) for problem in problems])])

    return {name: errors([exact.with_data(v) for v in values]) for name, values in sets.items()}


def main(cases: str = "held-out", formulation: str = "ccbm") -> None:
    warnings.simplefilter("ignore", soar.SoarWarning)
    if cases != "paper":
        bodies = {"held-out": HELD_OUT, "tuning": TUNING}[cases]
        return summarize(list(trials(bodies, formulation)))
    print(f"example, noise: median error; the ratio's {', '.join(TARGETS)}")
    for number in SETTINGS:
        for name, (chosen, best) in study(number).items():
            print(f"  {number}, {name}: {np.median(chosen):.3f}; {line(chosen / best)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
