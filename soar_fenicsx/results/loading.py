"""A result folder, read back as plain arrays. Needs no DOLFINx and no MPI."""

import csv
import html
import json
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.results.folder import recover
from soar_fenicsx.results.sentences import findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

type Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Grid:
    """Segments, triangles or tetrahedra with arrays on them. Points have the body's dimension."""

    points: np.ndarray
    cells: np.ndarray
    point_data: Columns = field(default_factory=dict)
    cell_data: Columns = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult:
    """The contents of a result folder.

    Attributes:
        summary: summary.json.
        grid: The cells of Ω0, with the point array `source` and the cell array `region`.
        outline: The body's boundary (cell array `exterior` is 1) and the faces between regions.
        history: history.csv, by column.
        fit: fit.csv.
        stopping: The iterates that the automatic rule compared; empty if it did not choose.
    """

    summary: dict[str, Any]
    grid: Grid
    outline: Grid
    history: Columns
    fit: Columns
    stopping: Columns

    @property
    def source(self) -> np.ndarray:
        """p at `grid.points`."""
        return self.grid.point_data["source"]

    def plot(self) -> "Figure":
        """A Matplotlib figure of the source."""
        from soar_fenicsx.plots import source_figure

        return source_figure(self)

    def __repr__(self) -> str:
        return "\n".join(findings(self.summary))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def load_result(folder: str | PathLike[str]) -> SavedResult:
    """Read the result that `soar solve` or `Result.save` wrote."""
    folder = Path(folder)
    summary = read_summary(folder)
    if "datasets" in summary:
        raise InputError(
            f"{folder} holds a batch, with results in subfolders such as {summary['datasets'][0]}."
        )
    stopping, dimension = folder / "stopping.csv", summary.get("dimension", 3)
    grid, outline = (_read(folder / f"{n}.vtu", _grid, dimension) for n in ("source", "outline"))
    history, fit = (_read(folder / f"{name}.csv", _columns) for name in ("history", "fit"))
    compared = _read(stopping, _columns) if stopping.exists() else {}
    return SavedResult(summary, grid, outline, history, fit, compared)


def read_summary(folder: Path) -> dict[str, Any]:
    with suppress(InputError):  # A read-only folder can still be read.
        recover(folder)
    if not (path := folder / "summary.json").is_file():
        raise InputError(f"{folder} holds no complete result: it has no summary.json.")
    summary = _read(path, lambda file: dict(json.loads(file.read_text(encoding="utf-8"))))
    if (version := summary.get("format_version")) != FORMAT_VERSION:
        advice = (
            "Upgrade soar_fenicsx." if isinstance(version, int) else "It is not a result of ours."
        )
        raise InputError(
            f"{path} has format_version {version}; this release reads {FORMAT_VERSION}. {advice}"
        )
    return summary


def _read(path: Path, reader: Any, *arguments: Any) -> Any:
    try:
        return reader(path, *arguments)
    except Exception as error:  # meshio's errors on a damaged file are of every kind
        raise InputError(f"{path} is missing or damaged ({error}).") from error


def _grid(path: Path, dimension: int) -> Grid:
    from meshio import vtu

    mesh = vtu.read(path)
    cell_data = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    return Grid(mesh.points[:, :dimension], mesh.cells[0].data, dict(mesh.point_data), cell_data)


def _columns(path: Path) -> Columns:
    with path.open(encoding="utf-8-sig", newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {
            name: np.array(cells if name == "band" else [float(cell or "nan") for cell in cells])
            for name, *cells in columns
        }
