"""The one pipeline: from problems to results."""

import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Unpack

import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.inversion.fingerprint import fingerprint
from soar_fenicsx.inversion.judge import judge
from soar_fenicsx.inversion.plan import Options, Plan, Stop, make_plan
from soar_fenicsx.inversion.record import costs, record
from soar_fenicsx.inversion.refine.stage import refine
from soar_fenicsx.inversion.regularize import regularize
from soar_fenicsx.inversion.result import Result
from soar_fenicsx.inversion.state import states
from soar_fenicsx.inversion.tangents import on_tangents
from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.problem import Problem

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
        problem: A `SourceProblem`, or one of another kind.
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
    if not (problems := list(problems)):
        return []
    found = dict(each_result(problems, make_plan(problems[0], method, stop, options)))
    results = [found[index] for index in range(len(problems))]
    for doubt in dict.fromkeys(doubt for result in results for doubt in result.doubts):
        warn(doubt)
    return results


def pipeline(plan: Plan, runs: int, problems: Sequence[Problem], watch: Watch) -> list[Result]:
    """The stages after `make_plan`, for data sets that can be columns of one model."""
    start, first = time.perf_counter(), problems[0]
    model = first.model(problems, plan.work(first.data, len(problems), runs))
    fields = regularize(model, plan, watch)
    findings = refine(model, fields, plan, watch)
    verdicts = [judge(*each, plan.kind) for each in zip(model.data, fields, findings, strict=True)]
    answers = zip(problems, fields, findings, states(model, findings), verdicts, strict=True)
    spent = costs(model, time.perf_counter() - start)
    return [record(*answer, plan, spent) for answer in answers]


def each_result(
    problems: Sequence[Problem], plan: Plan, *, stored: bool = False
) -> Iterator[tuple[int, Result]]:
    """Results with their problems' indices, as they are found.

    Args:
        stored: The caller saves each result at once, so a resumed run may skip it.
    """
    require_signal(problems)
    groups, store, comm = _groups(problems, plan), plan.checkpoint, problems[0].support.comm
    session = store.session(fingerprint(problems, plan), comm) if store else nullcontext(set[int]())
    stages = partial(pipeline, plan, len(groups))
    with session as finished:
        for group in groups:
            if stored and finished.issuperset(group):
                continue
            watch = Watch(plan.progress, store, key=str(group[0]))
            results = on_tangents([problems[index] for index in group], stages, watch)
            yield from zip(group, results, strict=True)
            if stored and store and group is not groups[-1]:
                store.finish(group)


def require_signal(problems: Sequence[Problem]) -> None:
    if any(getattr(problem, "support", None) is not problems[0].support for problem in problems):
        raise InputError("The problems of a batch must be made from one of them by `with_data`.")
    for number, problem in enumerate(problems, 1):
        if not problem.data.has_signal:
            which = f" of data set {number}" if len(problems) > 1 else ""
            raise InputError(f"There is no signal: all measured values{which} are zero.")


def _groups(problems: Sequence[Problem], plan: Plan) -> list[list[int]]:
    """The indices of problems that can be solved side by side, as columns of one block."""
    if not all(plan.shares_operator(problem.data) for problem in problems):
        return [[index] for index in range(len(problems))]
    alike: dict[Hashable, list[int]] = {}
    for index, problem in enumerate(problems):
        alike.setdefault(problem.layout, []).append(index)
    size = int(np.clip(_GROUP_NODES // problems[0].support.size, 4, 128))
    return [
        indices[first : first + size]
        for indices in alike.values()
        for first in range(0, len(indices), size)
    ]
