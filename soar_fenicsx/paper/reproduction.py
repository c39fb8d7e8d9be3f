"""Compute the paper's tables. Runs that differ only in noise or rule go side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

from mpi4py import MPI

import numpy as np

from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.inversion.least_squares import formulate
from soar_fenicsx.inversion.plan import make_plan
from soar_fenicsx.paper.examples import SETTINGS, noise_free
from soar_fenicsx.paper.published import TOLERANCE, Entry
from soar_fenicsx.physics.simulation import perturbed
from soar_fenicsx.regularization.fast import UntilStopped, iterate_projected
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import History, StoppingRule, Verdict

DRAWS = 50


@dataclass(frozen=True)
class Reproduced:
    """An entry beside our results for it, one for each draw of the noise."""

    entry: Entry
    errors: Array
    iterations: Indices
    source: Array
    """Of the draw with the median error."""

    @property
    def agrees(self) -> bool:
        """Within 2 % (or a step) of a single draw; or in the range of many, ±10 % and ±1 step."""
        error, count = self.entry.l2_error, self.entry.iterations
        if len(self.errors) == 1:
            close = abs(self.iterations[0] - count) <= max(0.02 * count, 1)
            return bool(close and abs(self.errors[0] - error) <= 0.02 * error)
        close = self.iterations.min() - 1 <= count <= self.iterations.max() + 1
        return bool(close and 0.9 * self.errors.min() <= error <= 1.1 * self.errors.max())

    def row(self) -> dict[str, Any]:
        return {
            **{item.name: getattr(self.entry, item.name) for item in fields(Entry)},
            "l2_error": float(np.median(self.errors)),
            "iterations": round(np.median(self.iterations)),
            "published_l2_error": self.entry.l2_error,
            "published_iterations": self.entry.iterations,
            "draws": len(self.errors),
            "l2_error_min": float(self.errors.min()),
            "l2_error_max": float(self.errors.max()),
            "iterations_min": int(self.iterations.min()),
            "iterations_max": int(self.iterations.max()),
            "agrees": "yes" if self.agrees else "no",
        }


@dataclass(frozen=True)
class _EitherRule(StoppingRule):
    """`Morozov` or `TotalEnergy`, with a threshold for each column.

    Attributes:
        limits: Bounds on the squared residual norm plus `kinetic` times the squared velocity.
    """

    limits: Array
    kinetic: Array

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "_EitherRule":
        kinetic = np.array([entry.uses_total_energy for entry in entries])
        thresholds = np.array([entry.threshold for entry in entries])
        limits = np.where(kinetic, thresholds**2 + TOLERANCE, (thresholds + TOLERANCE) ** 2)
        return cls(limits, 1.0 * kinetic)

    def reached(self, history: History) -> Verdict:
        kinetic = self.kinetic * history.velocity_norms[-1] ** 2
        return history.residual_norms[-1] ** 2 + kinetic <= self.limits


class Bench:
    """One of the paper's examples, on this rank alone: it is far too small to share."""

    def __init__(self, example: int) -> None:
        self.problem = noise_free(SETTINGS[example], MPI.COMM_SELF)
        self.truth = self.problem.support.nodal("truth", Formula(SETTINGS[example].source))
        plan = make_plan(self.problem, None, "none", {"coupling": 1.0, "linear_solver": "direct"})
        self.model = self.problem.model([self.problem], plan.work(self.problem.data))
        self._formulation = formulate(self.model)
        [self.operator] = self._formulation.parts
        self._data: dict[tuple[float, int], Array] = {}

    def _right_sides(self, noise: float, draws: int) -> Array:
        if (noise, draws) not in self._data:
            exact, rows = self.problem.data.values, self.model.rows
            noisy = np.column_stack(
                [perturbed(exact, noise, "uniform", seed) for seed in range(draws)]
            )
            self._data[noise, draws] = self._formulation.right_side_of(noisy[rows])
        return self._data[noise, draws]

    def reproduce(self, entries: Sequence[Entry]) -> Iterator[Reproduced]:
        """Results in no particular order."""
        alike: dict[tuple, list[Entry]] = {}
        for entry in entries:
            alike.setdefault((entry.iteration(), entry.initial, entry.max_iterations), []).append(
                entry
            )
        for group in alike.values():
            yield from self._run(group)

    def _run(self, group: list[Entry]) -> Iterator[Reproduced]:
        first, space = group[0], self.operator.sources
        # Tables 1 and 2 barely depend on the draw.
        draws = 1 if first.table <= 2 else DRAWS
        data = np.hstack([self._right_sides(entry.noise, draws) for entry in group])
        if first.initial:
            data -= self.operator.apply(space.zeros(1) + first.initial)
        rule = UntilStopped(_EitherRule.of([entry for entry in group for _ in range(draws)]))
        problem = LeastSquares(self.operator, data)
        run, _ = iterate_projected(problem, first.iteration(), rule, first.max_iterations, Watch())
        sources, truth = run.sources + first.initial, self.truth[:, None]
        errors = space.norm(sources - truth) / space.norm(truth)
        for entry, own in zip(group, np.arange(len(errors)).reshape(-1, draws), strict=True):
            typical = own[np.argsort(errors[own])[draws // 2]]
            yield Reproduced(entry, errors[own], run.iterations[own], sources[:, typical])
