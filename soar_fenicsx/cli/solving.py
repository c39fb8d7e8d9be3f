"""`soar solve` and `soar check`."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from soar_fenicsx import plots
from soar_fenicsx.case.building import Study
from soar_fenicsx.case.reading import is_batch
from soar_fenicsx.case.simulating import true_source
from soar_fenicsx.cli.console import Console
from soar_fenicsx.cli.reporting import illustrate
from soar_fenicsx.errors import InputError
from soar_fenicsx.inversion.reconstruct import each_result, require_signal
from soar_fenicsx.inversion.result import Result
from soar_fenicsx.parallel import on_root
from soar_fenicsx.results import saving
from soar_fenicsx.results.batch import INDEX_FILES, result_folders, write_index
from soar_fenicsx.results.checkpoint import Checkpoint
from soar_fenicsx.results.folder import check_writable
from soar_fenicsx.results.nifti import FILE as NIFTI
from soar_fenicsx.results.sentences import findings, understood

comm = MPI.COMM_WORLD


def solve(
    console: Console,
    case: Path,
    overrides: Sequence[str],
    output: Path,
    pictures: bool,
    nifti: bool,
    resume: bool,
) -> None:
    start, study = time.perf_counter(), Study(case, overrides, comm, solving=True)
    files, batch = study.files, is_batch(study.case, study.folder)
    folders = result_folders(output, files) if batch else [output]
    names = [*saving.FILES, *(plots.FILES if pictures else ()), *([NIFTI] if nifti else ())]
    for folder, taken in {output: INDEX_FILES, **dict.fromkeys(folders, names)}.items():
        on_root(comm, partial(check_writable, folder, taken))
    _read(console, study)
    if nifti and study.geometry.dimension != 3:
        raise InputError("--nifti needs a 3D mesh.")
    checkpoint = Checkpoint(
        output / "checkpoint", resume=resume, seconds=study.case.solver.checkpoint_seconds
    )
    plan = study.plan(progress=console.progress, checkpoint=checkpoint)
    truth = true_source(study, study.problems[0])
    reading = time.perf_counter() - start
    summaries: dict[int, dict[str, Any]] = {}
    for index, result in each_result(study.problems, plan, stored=True):
        console.progress("Writing", len(summaries), len(folders))
        notes: dict[str, Any] = {
            "warnings": console.warnings,
            "case": _stated(study, files[index]),
            "timings": {"read": reading, **result.timings, "total": time.perf_counter() - start},
        }
        # For a point-like source an L2 error says nothing.
        if truth is not None and not study.case.simulate.spots:
            notes["error"] = result.error(truth)
        summaries[index] = saving.save_result(result, folders[index], notes, truth)
        _warn_of_doubts(console, result, folders[index].name if batch else "")
    if batch:
        summary = on_root(comm, lambda: write_index(output, folders, files))
        console.say(f"Solved {len(folders)} data sets; {output / 'batch.csv'} lists them")
    else:
        summary = summaries[0]
        console.say(*findings(summary | {"doubts": []}))
    on_root(comm, lambda: illustrate(console, folders, pictures, nifti))
    console.say(f"Results are in {output}")
    console.outcome(summary)


def check(console: Console, case: Path, overrides: Sequence[str]) -> None:
    study = Study(case, overrides, comm, solving=True)
    facts = _read(console, study)
    plan, problem = study.plan(), study.problems[0]
    require_signal(study.problems)
    for name in ("initial", "velocity"):
        if (given := getattr(plan, name)) is not None:
            problem.on_region(name, given)
    true_source(study, problem)
    stop = plan.stop.name if plan.stop else "auto"
    solver = {"method": plan.method_name, "formulation": plan.formulation, "stop": stop}
    console.say(f"Regions: {', '.join(dict.fromkeys(problem.region_names.values()))}")
    console.say(
        "Solver: {method} on {formulation}, stop = {stop}".format(**solver),
        "The case is ready to solve.",
    )
    console.outcome(
        facts | {"files": len(study.files), "solver": solver, "warnings": console.warnings}
    )


def _read(console: Console, study: Study) -> dict[str, Any]:
    console.progress("Reading the mesh and the data")
    facts = saving.facts(study.problems[0])
    console.say(*understood(facts))
    return facts


def _stated(study: Study, file: Path) -> dict[str, Any]:
    """The case as it was run. Its solver's keys are among the settings."""
    tables = study.case.model_dump(exclude_unset=True, exclude={"solver"})
    tables["data"]["file"] = str(
        file.relative_to(study.folder) if file.is_relative_to(study.folder) else file
    )
    if not study.case.is_light:
        tables["model"] = {"diffusion": 1.0, "reaction": 1.0, "robin": 0.0} | tables.get(
            "model", {}
        )
    return tables


def _warn_of_doubts(console: Console, result: Result, name: str) -> None:
    for doubt in result.doubts:
        console.warn(f"{name}: {doubt}" if name else doubt)
