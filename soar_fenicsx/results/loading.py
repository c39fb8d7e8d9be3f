"""A result folder, read back as plain arrays. Needs no DOLFINx and no MPI."""

import binascii
import csv
import json
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.results.folder import recover
from soar_fenicsx.results.record import FORMAT_VERSION, VTU_END, VTU_START, Columns, Grid, Record

_TAG = re.compile(rb'<(PointData|CellData|Points|Cells)\b|<DataArray type="(\w+)" Name="(.*?)".*?>')


def read_record(folder: Path, *, thinned: bool = False) -> Record:
    """With `thinned`, the grids of a large result are those that were saved for pictures."""
    summary = read_summary(folder)
    if "datasets" in summary:
        raise InputError(
            f"{folder} holds a batch, with results in subfolders such as {summary['datasets'][0]}."
        )
    dimension = summary.get("dimension", 3)
    suffix = {
        name: "-thinned" * (thinned and (folder / f"{name}-thinned.vtu").exists())
        for name in ("source", "outline", "field")
    }
    source, outer, state = (f"{name}{ending}.vtu" for name, ending in suffix.items())
    grid, outline = (_read(folder / name, _grid, dimension) for name in (source, outer))
    history, fit = (_read(folder / f"{name}.csv", _columns) for name in ("history", "fit"))

    def optional(name: str, *reader: Any) -> Any:
        return _read(folder / name, *reader) if (folder / name).exists() else None

    compared, probes = optional("stopping.csv", _columns) or {}, optional("probes.csv", _columns)
    field, course = optional(state, _grid, dimension), optional("course.csv", _columns)
    return Record(summary, grid, outline, history, fit, compared, field, probes, course)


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
    arrays = _as_written(path.read_bytes())
    if arrays is None:  # Another program has saved it again.
        from meshio import vtu

        mesh = vtu.read(path)
        points, cells, point_data = mesh.points, mesh.cells[0].data, dict(mesh.point_data)
        cell_data = {name: blocks[0] for name, blocks in mesh.cell_data.items()}
    else:
        points, links = arrays["Points"]["points"].reshape(-1, 3), arrays["Cells"]
        cells = links["connectivity"].reshape(len(links["types"]), -1)
        point_data, cell_data = arrays["PointData"], arrays["CellData"]
    return Grid(points[:, :dimension], cells.astype(np.int64), point_data, cell_data)


def _as_written(text: bytes) -> dict[str, dict[str, np.ndarray]] | None:
    """The arrays by section, if the file is as `write_vtu` left it. An XML parser is far slower."""
    if not (text.startswith(VTU_START.encode()) and text.endswith(VTU_END.encode())):
        return None
    sections: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    section, end = "", 0
    while match := _TAG.search(text, end):
        section, end = (match[1] or b"").decode() or section, match.end()
        if not match[1]:
            content = binascii.a2b_base64(memoryview(text)[end : (end := text.index(b"<", end))])
            if int.from_bytes(content[:8], "little") != len(content) - 8:
                raise ValueError("an array is incomplete")
            values = np.frombuffer(content, match[2].decode().lower(), offset=8)
            sections[section][match[3].decode()] = values.copy()
    return sections


def _columns(path: Path) -> Columns:
    with path.open(encoding="utf-8-sig", newline="") as file:
        columns = zip(*csv.reader(file), strict=True)
        return {
            name: np.array(cells if name == "band" else [float(cell or "nan") for cell in cells])
            for name, *cells in columns
        }
