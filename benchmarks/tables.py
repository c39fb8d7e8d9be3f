"""`soar reproduce`: Tables 1 and 2 against the plain loop, and the time of all of it."""

import csv
import json
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
from harness import HERE, SOAR, report, run

from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.paper.examples import SETTINGS
from soar_fenicsx.paper.published import entries
from soar_fenicsx.paper.reproduction import Bench
from soar_fenicsx.physics.simulation import perturbed


def export(number: int, folder: Path) -> None:
    problem = Bench(number).problem
    body, exact = problem.support.whole, problem.data.values
    spread = problem.channels[0].sensors.sample.transposed_times
    g1, draw = spread(
        np.column_stack([exact, perturbed(np.ones(len(exact)), 1, "uniform", 0) - 1])
    ).T
    mesh = {
        "points": body.points,
        "cells": body.space.dofmap.list,
        "region": problem.support.region.cells,
    }
    truth = Formula(SETTINGS[number].source)(body.points.T)
    np.savez(folder / f"example{number}.npz", g1=g1, draw=draw, truth=truth, **mesh)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    for number in SETTINGS:
        export(number, folder)
    wanted = [asdict(e) | {"threshold": e.threshold} for e in entries() if e.table <= 2]
    (folder / "entries.json").write_text(json.dumps(wanted))
    ours = run(
        *SOAR,
        "reproduce",
        "--table",
        1,
        "--table",
        2,
        "--no-plots",
        "--json",
        "-o",
        folder,
        cores=1,
    )
    rows = list(csv.DictReader((folder / "tables.csv").read_text().splitlines()))
    theirs = run(HERE / "tables_plain.py", folder, cores=1)
    whole = run(*SOAR, "reproduce", "--json", "-o", folder, cores=2)

errors, counts = np.array(theirs.output).T
plain_solves = 2 * (counts + 1).sum()
print(f"  ours: {ours}, {ours.output['pde_solves']} solves; plain: {theirs}, {plain_solves:.0f}")
print(f"  all tables and figures: {whole}, {whole.output}")
report(
    "largest difference in iterations",
    abs(counts - [int(r["iterations"]) for r in rows]).max(),
    "<=",
    0,
)
report(
    "largest difference in error",
    abs(errors - [float(r["l2_error"]) for r in rows]).max(),
    "<=",
    1e-6,
)
report("times fewer PDE solves", plain_solves / ours.output["pde_solves"], ">=", 200)
report("times faster", theirs.seconds / ours.seconds, ">=", 10)
report("seconds for all of soar reproduce", whole.seconds, "<=", 120)
