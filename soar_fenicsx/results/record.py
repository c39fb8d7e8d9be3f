"""A result as plain data."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from soar_fenicsx.results.sentences import findings

FORMAT_VERSION = 1
VTU_START = (
    '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid><Piece '
)
VTU_END = "</Piece></UnstructuredGrid></VTKFile>\n"

type Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Source:
    """One hill of the reconstructed source.

    Attributes:
        position: Its centroid.
        power: Its integral.
        extent: The root-mean-square distance of its power from the centroid.
        tissue: The region at the centroid, if the mesh has regions.
        position_uncertainty: The radius of a 90 % interval around the position, where estimated.
        power_interval: A 90 % interval for the power, likewise.
    """

    position: tuple[float, ...]
    power: float
    extent: float
    tissue: str | None = None
    position_uncertainty: float | None = None
    power_interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Segments, triangles or tetrahedra with arrays on them. Points have the body's dimension."""

    points: np.ndarray
    cells: np.ndarray
    point_data: Columns = field(default_factory=dict)
    cell_data: Columns = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The contents of a result folder. Before it is saved, each rank has its own cells.

    Attributes:
        summary: summary.json.
        grid: The cells of Ω0, with the point array `source` and the cell array `region`.
        outline: The body's boundary (cell array `exterior` is 1) and the faces between regions.
        history: history.csv, by column.
        fit: fit.csv.
        stopping: The iterates that the automatic rule compared; empty if it did not choose.
        field: The whole body with the state u, if the folder has it.
        probes: probes.csv, likewise.
        course: course.csv, likewise.
    """

    summary: dict[str, Any]
    grid: Grid
    outline: Grid
    history: Columns
    fit: Columns
    stopping: Columns
    field: Grid | None = None
    probes: Columns | None = None
    course: Columns | None = None

    @property
    def source(self) -> np.ndarray:
        """p at `grid.points`."""
        return self.grid.point_data["source"]

    def __repr__(self) -> str:
        return "\n".join(findings(self.summary))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
