"""`soar check`."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from soar_fenicsx.case.simulating import true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.cli.console import Console
from soar_fenicsx.inversion.reconstruct import require_signal
from soar_fenicsx.results.sentences import understood


def check(console: Console, case: Path, overrides: Sequence[str]) -> None:
    study = Study(case, overrides, MPI.COMM_WORLD, solving=True)
    console.progress("Reading the mesh and the data")
    facts = (problem := study.problems[0]).facts()
    console.say(*understood(facts))
    plan = study.plan()
    require_signal(study.problems)
    true_source(study, problem)
    stop = plan.stop.name if plan.stop else "auto"
    solver = {"method": plan.method_name, "formulation": plan.formulation, "stop": stop}
    console.say(f"Regions: {', '.join(dict.fromkeys(problem.support.region_names.values()))}")
    console.say(
        "Solver: {method} on {formulation}, stop = {stop}".format(**solver),
        "The case is ready to solve.",
    )
    files = len({each.file for each in study.measurements})
    console.outcome(facts | {"files": files, "solver": solver, "warnings": console.warnings})
