"""`soar simulate` and `soar example`."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from soar_fenicsx import examples
from soar_fenicsx.case.simulating import simulated, simulated_noise
from soar_fenicsx.case.study import Study
from soar_fenicsx.cli.console import Console
from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.parallel import on_root
from soar_fenicsx.results.folder import check_writable
from soar_fenicsx.runtime.disk import atomic_file, explained

comm = MPI.COMM_WORLD


def simulate(console: Console, case: Path, overrides: Sequence[str], output: Path) -> None:
    study = Study(case, overrides, comm)
    if output.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f"The data are written as CSV, so {output} should end in .csv.")
    on_root(comm, lambda: check_writable(output.parent))
    console.progress("Simulating")
    columns = simulated(study)

    def write() -> None:
        with explained(output):
            output.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(output) as draft:
                write_csv(draft, columns)

    on_root(comm, write)
    points, noise = len(columns["x"]), simulated_noise(study)
    console.say(f"Wrote {points:,} points with {noise:.2%} noise to {output}")
    console.outcome({"file": str(output), "points": points, "noise": noise})


def example(console: Console, name: str, folder: Path) -> None:
    console.progress("Meshing and simulating")
    examples.write_example(name, folder)
    console.say(f"Wrote {folder}. Next: soar solve {folder / 'case.toml'} -o {folder / 'out'}")
    console.outcome({"case": str(folder / "case.toml")})
