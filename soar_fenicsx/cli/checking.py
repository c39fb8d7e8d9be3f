"""`soar check`."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from soar_fenicsx.case.filming import Filmed
from soar_fenicsx.case.setup import Measurement
from soar_fenicsx.case.simulating import true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.cli.console import Console
from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.inversion.reconstruct import require_signal
from soar_fenicsx.parallel import on_root
from soar_fenicsx.results.folder import Staging
from soar_fenicsx.results.sentences import understood


def check(
    console: Console, case: Path, overrides: Sequence[str], output: Path = Path("check")
) -> None:
    study = Study(case, overrides, MPI.COMM_WORLD, solving=True)
    console.progress("Reading the mesh and the data")
    facts = (problem := study.problems[0]).facts()
    console.say(*understood(facts))
    pictures = on_root(study.comm, lambda: _show_cameras(console, study.measurements[0], output))
    for doubt in problem.data.doubts:
        warn(doubt)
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
    console.outcome(
        facts | {"files": files, "solver": solver, "warnings": console.warnings} | pictures
    )


def _show_cameras(console: Console, measurement: Measurement, output: Path) -> dict[str, list[str]]:
    """Draw the mesh's outline over each camera's frames."""
    if not isinstance(measurement, Filmed):
        return {}
    from soar_fenicsx.plots.frames import frames_figure

    names = [f"camera_{number}.png" for number in range(1, len(measurement.shots) + 1)]
    try:
        with Staging(output) as staging:
            for name, shot in zip(names, measurement.shots, strict=True):
                figure = frames_figure(shot.name, shot.view, list(shot.factors), shot.shown_in)
                (staging.path / name).write_bytes(figure.png())
            staging.commit(replace=False)
    except (OSError, InputError) as error:
        warn(f"The frames were not drawn; -o names another folder. {error}")
        return {}
    pictures = [str(output / name) for name in names]
    console.say(f"See the mesh's outline over the frames in {', '.join(pictures)}")
    return {"pictures": pictures}
