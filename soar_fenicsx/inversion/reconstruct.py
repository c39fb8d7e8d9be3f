"""The main job: from problems to results."""

import hashlib
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Unpack

import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.inversion.basins import Graph
from soar_fenicsx.inversion.bounded import BoundedRoutes
from soar_fenicsx.inversion.findings import findings
from soar_fenicsx.inversion.operators import Operators
from soar_fenicsx.inversion.plan import Options, Plan, Stop, make_plan
from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.inversion.result import Result
from soar_fenicsx.inversion.routes import Routes
from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.progress import Watch

# The Krylov bases take about 130 bytes for each node and data set. A group's size must not follow
# the free memory, since a resumed run has to form the same groups.
_GROUP_NODES = 20_000_000


def reconstruct(
    problem: Problem,
    method: Method | None = None,
    *,
    stop: Stop = "auto",
    **options: Unpack[Options],
) -> Result:
    """Find the source. With no further argument, everything is chosen automatically. Collective.

    Args:
        problem: A `SourceProblem` or a `BioluminescenceProblem`.
        method: `SOAR()` by default.
        stop: "auto", "none" to take `max_iterations` steps, or a rule such as `Morozov`.
        options: See `Options`.

    Raises:
        InputError: The settings conflict, the data are all zero, or memory is too short.
        SolverError: The iteration diverged, or a linear solve failed.
    """
    return reconstruct_batch([problem], method, stop=stop, **options)[0]


def reconstruct_batch(
    problems: Sequence[Problem],
    method: Method | None = None,
    *,
    stop: Stop = "auto",
    **options: Unpack[Options],
) -> list[Result]:
    """`reconstruct` for many data sets, made from one problem by `with_data`.

    They share the factorizations and, where the operator does not depend on the data, one Krylov
    space.
    """
    if not problems:
        return []
    found = dict(each_result(problems, make_plan(problems[0], method, stop, options)))
    results = [found[index] for index in range(len(problems))]
    for doubt in dict.fromkeys(doubt for result in results for doubt in result.doubts):
        warn(doubt)
    return results


def each_result(
    problems: Sequence[Problem], plan: Plan, *, stored: bool = False
) -> Iterator[tuple[int, Result]]:
    """Results with their problems' indices, as they are found.

    Args:
        stored: The caller saves each result at once, so a resumed run may skip it.
    """
    require_signal(problems)
    first, store = problems[0], plan.checkpoint
    if any(problem.region is not first.region for problem in problems):
        raise InputError("The problems of a batch must be made from one of them by `with_data`.")
    groups, graph = _groups(problems, plan), Graph.of(first.region.domain)
    session = (
        store.session(_fingerprint(problems, plan), first.body.comm)
        if store
        else nullcontext(set[int]())
    )
    with session as finished:
        for group in groups:
            if stored and finished.issuperset(group):
                continue
            operators = Operators([problems[index] for index in group], plan, len(groups))
            results = _solve(operators, graph, Watch(plan.progress, store, key=str(group[0])))
            yield from zip(group, results, strict=True)
            if stored and store and group is not groups[-1]:
                store.finish(group)


def require_signal(problems: Sequence[Problem]) -> None:
    for number, problem in enumerate(problems, 1):
        if not any(
            r.values.any() or (r.flux is not None and r.flux.any()) for r in problem.readings
        ):
            which = f" of data set {number}" if len(problems) > 1 else ""
            raise InputError(f"There is no signal: all measured values{which} are zero.")


def _groups(problems: Sequence[Problem], plan: Plan) -> list[list[int]]:
    """The indices of problems that can be solved side by side, as columns of one block."""
    if plan.formulation == "boundary" or plan.lumped or not (plan.fast and plan.method.krylov):
        return [[index] for index in range(len(problems))]
    alike: dict[tuple[int, ...], list[int]] = {}
    for index, problem in enumerate(problems):
        alike.setdefault(tuple(map(id, problem.channels)), []).append(index)
    size = int(np.clip(_GROUP_NODES // problems[0].body.nodes.size_global, 4, 128))
    return [
        indices[first : first + size]
        for indices in alike.values()
        for first in range(0, len(indices), size)
    ]


def _solve(operators: Operators, graph: Graph, watch: Watch) -> list[Result]:
    def spent() -> np.ndarray:
        tallies = [channel.equation.tally for channel in operators.channels]
        return np.array(
            [time.perf_counter(), sum(t.seconds for t in tallies), sum(t.solves for t in tallies)]
        )

    before = spent()
    routes = (BoundedRoutes if operators.plan.bounded else Routes)(operators, graph, watch)
    results = list(findings(routes, routes.solve()))
    seconds, in_petsc, solves = operators.first.body.comm.bcast(spent() - before) / len(results)
    timings = {"solve": float(seconds), "linear_solvers": float(in_petsc)}
    return [replace(result, pde_solves=round(solves), timings=timings) for result in results]


def _fingerprint(problems: Sequence[Problem], plan: Plan) -> str:
    """The same for the same run on any number of ranks, whose sums differ by rounding."""
    first = problems[0]
    numbers = [first.body.nodes.size_global, first.region.domain.measure]
    numbers += [
        channel.matrix.petsc.norm() * channel.equation.strength for channel in first.channels
    ]
    for name in ("initial", "velocity"):
        if (given := getattr(plan, name)) is not None:
            numbers += first.region.domain.l2.norm(
                1 + first.on_region(name, given)[:, None]
            ).tolist()
    for problem in problems:
        for channel, r in zip(problem.channels, problem.readings, strict=True):
            arrays = [
                a for a in (r.values, r.flux, r.sigma, *channel.sensors.points.T) if a is not None
            ]
            numbers += [np.linalg.norm(np.cumsum(array)) for array in arrays]
    text = re.sub(r" at 0x\w+", "", repr((plan, first.noise))) + " ".join(
        f"{n:.6e}" for n in numbers
    )
    return hashlib.sha256(text.encode()).hexdigest()
