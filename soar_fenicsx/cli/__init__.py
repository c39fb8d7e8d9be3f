"""The `soar` command. A command's module, and with it DOLFINx, is imported only when it runs."""

import importlib
import io
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import soar_fenicsx
from soar_fenicsx.runtime import flags
from soar_fenicsx.runtime.allocation import importing, spare_the_allocators
from soar_fenicsx.runtime.failure import run_guarded
from soar_fenicsx.runtime.launcher import speaks
from soar_fenicsx.runtime.streams import forgiving_streams

app = typer.Typer(
    help="Find a source inside a body from measurements on its surface. Runs under mpirun too.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.")]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key of the case file."),
]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Write the numbers, but no pictures.")]
Nifti = Annotated[bool, typer.Option("--nifti", help="Also write a 3D source as source.nii.gz.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Json = Annotated[bool, typer.Option("--json", help="Print the outcome as JSON, and nothing else.")]

_muted = ExitStack()


def main() -> None:
    spare_the_allocators()
    with forgiving_streams(), _muted:
        if flag := flags.stray_flag(sys.argv[1:]):
            sys.exit(run_guarded(lambda: flags.refuse(flag), as_json="--json" in sys.argv))
        if not speaks():  # One rank is enough for the help and for a mistake in the arguments.
            _muted.enter_context(redirect_stdout(io.StringIO()))
            _muted.enter_context(redirect_stderr(io.StringIO()))
        app(prog_name="soar")


def _run(
    command: str, *arguments: Any, quiet: bool = False, as_json: bool = False, solver: bool = True
) -> None:
    """Call `module.function` of this package with a console and the arguments."""
    _muted.close()

    def work() -> None:
        from soar_fenicsx.cli.console import Console
        from soar_fenicsx.runtime.requirements import require_dolfinx

        if solver:
            with importing():
                require_dolfinx()
            from mpi4py import MPI

            from soar_fenicsx.runtime.launcher import check_launcher
            from soar_fenicsx.runtime.threads import share_cores

            check_launcher(MPI.COMM_WORLD)
            share_cores(MPI.COMM_WORLD)
        elif not speaks():
            return
        module, function = command.split(".")
        with Console(quiet=quiet, as_json=as_json) as console:
            if solver:
                flags.warn_of_unprefixed()
            with importing():
                loaded = importlib.import_module(f"{__name__}.{module}")
            getattr(loaded, function)(console, *arguments)

    sys.exit(run_guarded(work, as_json=as_json))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"soar_fenicsx {soar_fenicsx.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def solve(
    case: CaseFile,
    output: Folder = Path("out"),
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    nifti: Nifti = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from DIR's checkpoint.")
    ] = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Reconstruct the source that explains a case's data."""
    arguments = (case, overrides or [], output, not no_plots, nifti, resume)
    _run("solving.solve", *arguments, quiet=quiet, as_json=as_json)


@app.command()
def simulate(
    case: CaseFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DATA.csv", help="The table to write.")
    ],
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Compute noisy boundary data from the source in a case's [simulate] table."""
    _run("preparing.simulate", case, overrides or [], output, quiet=quiet, as_json=as_json)


@app.command()
def check(
    case: CaseFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to draw camera frames.")
    ] = Path("check"),
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Do everything short of solving, and say what was understood."""
    _run("checking.check", case, overrides or [], output, quiet=quiet, as_json=as_json)


@app.command()
def inspect(
    mesh: Annotated[Path, typer.Argument(metavar="MESH", help="A mesh file.")],
    tags: Annotated[Path | None, typer.Option(help="A second XDMF file with tags.")] = None,
    voxel_size: Annotated[float | None, typer.Option(help="The edge of a voxel.")] = None,
    as_json: Json = False,
) -> None:
    """Show the size, regions and boundaries of a mesh."""
    _run("inspecting.inspect", mesh, tags, voxel_size, as_json=as_json, solver=False)


@app.command()
def example(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="example1, example2, ball, mouse, heat, short or wave."
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Write a mesh, data and a case file that are ready to solve."""
    _run("preparing.example", name, folder, quiet=quiet, as_json=as_json)


@app.command()
def compare(
    case: CaseFile,
    output: Folder = Path("comparison"),
    overrides: Overrides = None,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Run every method on a case."""
    _run(
        "comparing.compare",
        case,
        overrides or [],
        output,
        not no_plots,
        quiet=quiet,
        as_json=as_json,
    )


@app.command()
def reproduce(
    output: Folder = Path("paper"),
    table: Annotated[
        list[int] | None,
        typer.Option(min=1, max=9, metavar="N", help="Only this table; may be repeated."),
    ] = None,
    no_plots: NoPlots = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Compute the tables and figures of Zhang and Gong's paper."""
    _run("reproducing.reproduce", table or [], output, not no_plots, quiet=quiet, as_json=as_json)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    nifti: Nifti = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Redraw the pictures and the report of a result."""
    _run("reporting.report", folder, nifti, quiet=quiet, as_json=as_json, solver=False)


@app.command()
def doctor(as_json: Json = False) -> None:
    """Check the installation, and say how to mend it."""
    _run("inspecting.doctor", as_json=as_json, solver=False)
