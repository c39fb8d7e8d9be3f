"""`soar compare`."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from soar_fenicsx.case.simulating import true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.cli.console import Console
from soar_fenicsx.errors import InputError, SolverError, warn
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.inversion.reconstruct import each_result
from soar_fenicsx.inversion.result import Result
from soar_fenicsx.parallel import on_root
from soar_fenicsx.regularization.methods import METHODS
from soar_fenicsx.regularization.stopping import Never
from soar_fenicsx.results.folder import Staging, check_writable
from soar_fenicsx.results.sentences import understood

comm = MPI.COMM_WORLD
_COLUMNS = (
    "method",
    "iterations",
    "pde_solves",
    "seconds",
    "misfit",
    "error",
    "total_power",
    "stop_reason",
)


def compare(
    console: Console, case: Path, overrides: Sequence[str], output: Path, pictures: bool
) -> None:
    study = Study(case, overrides, comm, solving=True)
    on_root(comm, lambda: check_writable(output, ["compare.csv", "compare.png"]))
    if (count := len(study.measurements)) > 1:
        warn(f"Of the {count} data sets, only {study.measurements[0].name} is compared on.")
    problem, rows, histories = study.problems[0], [], {}
    console.say(*understood(problem.facts()))
    truth = true_source(study, problem)
    # An untimed run, so that the first method does not pay for the factorizations of all.
    console.progress("Setting up")
    _solve(
        study,
        replace(
            study.plan(),
            max_iterations=1,
            focus=False,
            stop=None if study.plan().stop is None else Never(),
        ),
    )
    for done, name in enumerate(METHODS):
        console.progress("Comparing", done, len(METHODS))
        row: dict[str, Any] = dict.fromkeys(_COLUMNS) | {"method": name}
        try:
            start = time.perf_counter()
            result = _solve(study, study.plan(method=name))
        except (InputError, SolverError) as error:
            warn(f"{name} is left out. {error}")
            rows.append(row | {"stop_reason": "failed"})
            continue
        row["seconds"] = time.perf_counter() - start
        row |= {
            key: getattr(result, key)
            for key in ("iterations", "pde_solves", "misfit", "total_power", "stop_reason")
        }
        rows.append(row | {"error": None if truth is None else result.error(truth)})
        histories[name] = result.history
    on_root(comm, lambda: _write(output, rows, histories, pictures))
    console.table([_COLUMNS, *(list(row.values()) for row in rows)])
    console.say(f"Results are in {output}")
    console.outcome(rows)


def _solve(study: Study, plan: Plan) -> Result:
    [(_, result)] = each_result(study.problems[:1], plan)
    return result


def _write(output: Path, rows: list[dict[str, Any]], histories: dict, pictures: bool) -> None:
    with Staging(output) as staging:
        write_csv(
            staging.path / "compare.csv", {key: [row[key] for row in rows] for key in _COLUMNS}
        )
        if pictures:
            from soar_fenicsx.plots.comparison import draw_comparison

            draw_comparison(rows, histories, staging.path / "compare.png")
        staging.commit(replace=False)
