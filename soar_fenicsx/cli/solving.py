"""`soar solve`."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import chain, cycle
from pathlib import Path
from typing import Any

from mpi4py import MPI

from soar_fenicsx import plots
from soar_fenicsx.case.simulating import true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.cli.console import Console
from soar_fenicsx.cli.reporting import conclude, illustrate
from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.inversion.reconstruct import each_result
from soar_fenicsx.inversion.result import write
from soar_fenicsx.parallel import on_root, unhurried
from soar_fenicsx.plots.files import FILES as PICTURES
from soar_fenicsx.results.batch import INDEX_FILES, result_folders, write_index
from soar_fenicsx.results.checkpoint import Checkpoint
from soar_fenicsx.results.folder import check_writable
from soar_fenicsx.results.nifti import FILE as NIFTI
from soar_fenicsx.results.saving import FILES
from soar_fenicsx.results.sentences import findings, understood

comm = MPI.COMM_WORLD
# Each takes about half a gigabyte.
_MOST_DRAWING = 8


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
    on_root(comm, partial(check_writable, output, INDEX_FILES))
    console.progress("Reading the mesh and the data")
    drawing = _drawing_ranks()
    if pictures and comm.rank == drawing[0] > 0:
        plots.preload()  # while rank 0 reads
    batch, files = study.is_batch, [each.file for each in study.measurements]
    folders = result_folders(output, [e.name for e in study.measurements]) if batch else [output]
    names = [*FILES, *(PICTURES if pictures else ()), *([NIFTI] if nifti else ())]
    for folder in folders:
        on_root(comm, partial(check_writable, folder, names))
    console.say(*understood(study.problems[0].facts()))
    if nifti and study.geometry.dimension != 3:
        raise InputError("--nifti needs a 3D mesh.")
    checkpoint = Checkpoint(
        output / "checkpoint", resume=resume, seconds=study.case.solver.checkpoint_seconds
    )
    plan = study.plan(progress=console.progress, checkpoint=checkpoint)
    truth, probes = true_source(study, study.problems[0]), study.probes
    reading = time.perf_counter() - start
    summaries: dict[int, dict[str, Any]] = {}
    for index, result in each_result(study.problems, plan, stored=True):
        console.progress("Writing", len(summaries), len(folders))
        notes: dict[str, Any] = {
            "warnings": console.warnings,
            "case": study.as_run(study.measurements[index]),
            "timings": {"read": reading, **result.timings, "total": time.perf_counter() - start},
        }
        # For a point-like source an L2 error says nothing.
        if truth is not None and not study.case.simulate.spots:
            notes["error"] = result.error(truth)
        arrays = {} if truth is None else {"true_source": truth}
        summaries[index] = write(result, folders[index], notes, arrays, probes=probes)
        for doubt in result.doubts:
            console.warn(f"{folders[index].name}: {doubt}" if batch else doubt)
    if batch:
        summary = on_root(comm, lambda: write_index(output, folders, files))
        console.say(f"Solved {len(folders)} data sets; {output / 'batch.csv'} lists them")
    else:
        summary = summaries[0]
        console.say(*findings(summary | {"doubts": []}))
    written = _illustrate_side_by_side(console, drawing, folders, pictures, nifti)
    on_root(comm, lambda: conclude(console, folders, pictures, written))
    console.say(f"Results are in {output}")
    console.outcome(summary)


def _drawing_ranks() -> list[int]:
    """Some on rank 0's machine, since others may not see its files yet. Rank 0 comes last."""
    machines = comm.allgather(MPI.Get_processor_name())
    return [rank for rank, name in enumerate(machines) if name == machines[0]][:_MOST_DRAWING][::-1]


def _illustrate_side_by_side(
    console: Console, ranks: Sequence[int], folders: Sequence[Path], pictures: bool, nifti: bool
) -> list[Path]:
    # Each one's renderer needs a core too. Starting more pays only from two folders each.
    if len(folders) < 2 * len(ranks):
        ranks = ranks[::2]
    known, written = len(console.warnings), list[Path]()
    own = [folder for folder, rank in zip(folders, cycle(ranks)) if rank == comm.rank]
    rounds = illustrate(own, pictures, nifti)
    for done in range(0, len(folders), len(ranks)):
        if pictures:
            console.progress("Drawing", done, len(folders))
        with unhurried(comm):
            written += next(rounds, [])
    rounds.close()
    for message in chain(*comm.allgather(console.warnings[known:])):
        warn(message)
    return list(chain(*comm.allgather(written)))
