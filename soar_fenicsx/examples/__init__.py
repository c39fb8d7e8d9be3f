"""Ready-made cases: the paper's two, a ball, a mouse phantom, two hot parts and a wave."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from dolfinx.fem import Function

from soar_fenicsx.case.simulating import simulated
from soar_fenicsx.case.study import Study
from soar_fenicsx.errors import InputError, suggest
from soar_fenicsx.examples.phantom import mouse_mesh
from soar_fenicsx.examples.photographs import photograph_heat, photograph_light
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.meshes import Ball, MeshArrays, mesh_shape, write_gmsh
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.paper.examples import SETTINGS, noise_free
from soar_fenicsx.parallel import on_root
from soar_fenicsx.physics.elliptic import SourceProblem
from soar_fenicsx.physics.simulation import perturbed
from soar_fenicsx.results.folder import check_writable
from soar_fenicsx.runtime.disk import atomic_file, explained


def _meshed(mesh: Callable[[], MeshArrays]) -> Callable[[Path], None]:
    return lambda folder: write_gmsh(folder / "mesh.msh", mesh())


def _ball() -> MeshArrays:
    return mesh_shape(Ball((0, 0, 0), 1), {"core": Ball((0.2, 0, 0), 0.5)}, 0.1)


def _drawn(folder: Path) -> None:
    """Gmsh has global state, so it gets a process of its own."""
    script, part = Path(__file__).with_name("draw_part.py"), folder / "part.step"
    subprocess.run([sys.executable, "-P", script, part], capture_output=True, check=True)


def _stated(folder: Path) -> None:
    """The case file has the body's shape."""


def _tabulate(study: Study) -> None:
    write_csv(study.folder / "data.csv", simulated(study))


# What writes each example's body, and what its data.
_EXAMPLES: dict[str, tuple[Callable[[Path], None], Callable[[Study], None]]] = {
    "example1": (_meshed(SETTINGS[1].mesh), _tabulate),
    "example2": (_meshed(SETTINGS[2].mesh), _tabulate),
    "ball": (_meshed(_ball), _tabulate),
    "mouse": (_meshed(mouse_mesh), photograph_light),
    "heat": (_drawn, photograph_heat),
    "short": (_stated, _tabulate),
    "wave": (_stated, _tabulate),
}


class Example(NamedTuple):
    """A problem, and the source that its data came from."""

    problem: SourceProblem
    truth: Function


def write_example(
    name: str, folder: str | PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD
) -> None:
    """Write a body, its data and a case file. Collective.

    Args:
        name: "example1", "example2", "ball", "mouse", "heat", "short" or "wave".
    """
    if name not in _EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, _EXAMPLES)}")
    on_root(comm, lambda: _write(name, Path(folder)))


def _write(name: str, folder: Path) -> None:
    check_writable(folder)
    _refuse_taken(folder, ["case.toml"])
    with tempfile.TemporaryDirectory() as scratch, explained(folder):
        case, (body, data) = Path(scratch, "case.toml"), _EXAMPLES[name]
        case.write_bytes(files(__package__).joinpath(f"{name}.toml").read_bytes())
        body(case.parent)
        data(Study(case, (), MPI.COMM_SELF))
        made = sorted(case.parent.iterdir(), key=lambda file: file == case)
        _refuse_taken(folder, [file.name for file in made])
        folder.mkdir(parents=True, exist_ok=True)
        for file in made:
            with atomic_file(folder / file.name) as draft:
                shutil.copyfile(file, draft)


def _refuse_taken(folder: Path, names: list[str]) -> None:
    """These files are meant to be edited, so even an earlier example's are the user's."""
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} already exists. Choose another folder.")


def paper_example(
    number: int, *, noise: float = 0.05, seed: int = 0, comm: MPI.Comm = MPI.COMM_WORLD
) -> Example:
    """Example 1 or 2 of the paper, with data from a mesh of about 150,000 nodes. Collective.

    Args:
        noise: The paper's δ′: g1 is multiplied by factors uniform on [1 − δ′, 1 + δ′].
    """
    if number not in SETTINGS:
        raise InputError(f"The paper has the examples 1 and 2, not {number!r}.")
    exact = noise_free(SETTINGS[number], comm)
    problem = exact.with_data(perturbed(exact.data.values, noise, "uniform", seed))
    truth = problem.support.nodal("truth", Formula(SETTINGS[number].source))
    return Example(problem, problem.support.function(truth, "true_source"))
