"""A field at several times: the names of its arrays, and the series that ParaView plays."""

import re
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import on_root
from soar_fenicsx.results.record import Grid
from soar_fenicsx.results.vtu import write_vtu

MOST_FRAMES = 40
FILES = ("field.pvd", *(f"field/u_{number:02}.vtu" for number in range(MOST_FRAMES)))


def frame_name(seconds: float) -> str:
    return f"u at {seconds:.12g} s"


def frame_times(grid: Grid) -> dict[str, float]:
    """Of those of its arrays that are frames."""
    matches = (re.fullmatch(r"u at (\S+) s", name) for name in grid.point_data)
    return {match[0]: float(match[1]) for match in matches if match}


def write_field(folder: Path, piece: Grid, comm: MPI.Comm) -> None:
    """field.vtu. If it has frames, the last is its `u`, and each also gets a file. Collective.

    VTK's reader no longer takes several time steps from one file.
    """
    if times := frame_times(piece):
        last = piece.point_data[list(times)[-1]]
        piece = replace(piece, point_data={"u": last, **piece.point_data})
        _write_series(folder, piece, times, comm)
    write_vtu(folder / "field.vtu", piece, comm)


def _write_series(folder: Path, piece: Grid, times: dict[str, float], comm: MPI.Comm) -> None:
    """Each file repeats the mesh, so they hold short numbers."""
    on_root(comm, (folder / "field").mkdir)
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1"><Collection>']
    for file, (name, time) in zip(FILES[1:], times.items(), strict=False):
        frame = Grid(piece.points, piece.cells, {"u": piece.point_data[name].astype(np.float32)})
        write_vtu(folder / file, frame, comm)
        lines.append(f'<DataSet timestep="{time!r}" file="{file}"/>')
    text = "\n".join([*lines, "</Collection></VTKFile>\n"])
    on_root(comm, lambda: (folder / FILES[0]).write_text(text))
