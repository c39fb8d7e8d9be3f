"""Write a result folder."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from soar_fenicsx.formats.tables.write import write_csv
from soar_fenicsx.parallel import on_root, together
from soar_fenicsx.results import frames
from soar_fenicsx.results.folder import Staging, explain
from soar_fenicsx.results.record import Grid, Record
from soar_fenicsx.results.thinning import thinned
from soar_fenicsx.results.vtu import write_vtu

FILES = (
    *("summary.json", "source.vtu", "outline.vtu", "field.vtu"),
    *("source-thinned.vtu", "field-thinned.vtu"),
    *("history.csv", "fit.csv", "stopping.csv", "probes.csv", "course.csv"),
    *frames.FILES,
)


def save(piece: Record, folder: Path, comm: MPI.Comm) -> None:
    """Write the numbers, all or none; pictures come later. Collective."""
    names = ("history", "fit", "stopping", "probes", "course")
    tables = {name: getattr(piece, name) for name in names}

    def write_tables(staged: Path) -> None:
        for name, columns in tables.items():
            if columns:
                write_csv(staged / f"{name}.csv", columns)
        write_json(staged / "summary.json", piece.summary)

    def write(staged: Path) -> None:
        write_vtu(staged / "source.vtu", piece.grid, comm)
        write_vtu(staged / "outline.vtu", piece.outline, comm)
        if piece.field:
            frames.write_field(staged, piece.field, comm)
        for name, grid in (("source", piece.grid), ("field", piece.field)):
            if grid and (thin := thinned(grid, piece.outline, comm)) is not grid:
                write_vtu(staged / f"{name}-thinned.vtu", thin, comm)
        on_root(comm, lambda: write_tables(staged))

    write_staged(folder, comm, write)


def write_staged(folder: Path, comm: MPI.Comm, write: Callable[[Path], None]) -> None:
    """Let all ranks write into a staging folder, whose files then replace the earlier ones."""
    with together(comm):
        staging = Staging(folder) if comm.rank == 0 else None
    try:
        write(comm.bcast(staging and staging.path))
        on_root(comm, staging.commit if staging else lambda: None)
    except OSError as error:
        raise explain(error, folder) from error
    finally:
        if staging:
            staging.discard()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def gathered(piece: Record, comm: MPI.Comm) -> Record | None:
    """What pictures need of a folder, on rank 0. Collective."""
    grid = comm.gather(thinned(piece.grid, piece.outline, comm))
    outline = comm.gather(piece.outline)
    return (
        replace(piece, grid=_joined(grid), outline=_joined(outline)) if grid and outline else None
    )


def _joined(pieces: list[Grid]) -> Grid:
    def arrays(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    return Grid(
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.cells for piece in pieces]),
        arrays([piece.point_data for piece in pieces]),
        arrays([piece.cell_data for piece in pieces]),
    )
