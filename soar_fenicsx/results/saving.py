"""Write a result folder."""

import json
import platform
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

import soar_fenicsx
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.inversion.result import Result
from soar_fenicsx.parallel import on_root, together
from soar_fenicsx.pde.facets import interfaces
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.folder import Staging, explain
from soar_fenicsx.results.loading import FORMAT_VERSION, Grid, SavedResult
from soar_fenicsx.results.vtu import write_vtu

FILES = ("summary.json", "source.vtu", "outline.vtu", "history.csv", "fit.csv", "stopping.csv")

_outlines: WeakKeyDictionary[object, Grid] = WeakKeyDictionary()


def save_result(
    result: Result, folder: Path, notes: Mapping[str, Any] = {}, truth: Array | None = None
) -> dict[str, Any]:
    """Write the numbers, all or none; pictures come later. Returns the summary. Collective."""
    comm, summary = result._problem.body.comm, _summary(result) | dict(notes)
    tables = {"history": result.history, "fit": result.fit, "stopping": result._candidates}

    def write_tables(staged: Path) -> None:
        for name, columns in tables.items():
            if columns:
                write_csv(staged / f"{name}.csv", columns)
        write_json(staged / "summary.json", summary)

    def write(staged: Path) -> None:
        write_vtu(staged / "source.vtu", _source_grid(result, truth), comm)
        write_vtu(staged / "outline.vtu", _outline(result._problem), comm)
        on_root(comm, lambda: write_tables(staged))

    write_staged(folder, comm, write)
    return summary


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


def snapshot(result: Result) -> SavedResult | None:
    """What a folder would hold, gathered on rank 0. Collective."""
    comm, summary = result._problem.body.comm, _summary(result)
    pieces = [comm.gather(grid) for grid in (_source_grid(result, None), _outline(result._problem))]
    if comm.rank:
        return None
    grid, outline = (_joined(piece) for piece in pieces)
    return SavedResult(summary, grid, outline, result.history, result.fit, result._candidates)


def _joined(pieces: list[Grid]) -> Grid:
    def arrays(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    return Grid(
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.cells for piece in pieces]),
        arrays([piece.point_data for piece in pieces]),
        arrays([piece.cell_data for piece in pieces]),
    )


def facts(problem: Problem) -> dict[str, Any]:
    """What was understood of a problem."""
    body, part = problem.body, problem.region.domain
    return {
        "kind": problem.kind,
        "dimension": body.dimension,
        "unit": problem.unit,
        "mesh": {
            "nodes": body.nodes.size_global,
            "cells": body.mesh.topology.index_map(body.dimension).size_global,
            "measure": body.measure,
            "regions": {str(tag): name for tag, name in problem.region_names.items()},
            "source_nodes": part.nodes.size_global,
            "source_measure": part.measure,
        },
        "data": {
            "quantity": problem.quantity,
            "points": len(problem.moved),
            "bands": [readings.band for readings in problem.readings if readings.band],
            "moved": {"median": float(np.median(problem.moved)), "max": float(problem.moved.max())},
            "noise": problem.noise.relative,
            "noise_floor": problem.noise.floor,
        },
    }


def _summary(result: Result) -> dict[str, Any]:
    versions = {
        "soar_fenicsx": soar_fenicsx.__version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar_type": np.dtype(PETSc.ScalarType).name,
        "numpy": np.__version__,
    }
    return {
        "format_version": FORMAT_VERSION,
        **result.summary(),
        "warnings": [],
        **facts(result._problem),
        "ranks": result._problem.body.comm.size,
        "versions": versions,
    }


def _source_grid(result: Result, truth: Array | None) -> Grid:
    problem, part = result._problem, result._problem.region.domain
    functions = [f for f in (result.source, result.detection_limit) if f is not None]
    names = ("source", "detection_limit")
    values = {name: f.x.array[: part.owned].real for name, f in zip(names, functions, strict=False)}
    nodes = part.cell_nodes.copy()
    # DOLFINx orders corners by their numbers; VTK's volumes need them positively oriented.
    for chunk in np.array_split(nodes, len(nodes) // 500_000 + 1):
        edges = part.local_points[chunk[:, 1:]] - part.local_points[chunk[:, :1]]
        flipped = np.linalg.det(edges) < 0
        chunk[flipped, :2] = chunk[flipped, 1::-1]
    labels = problem.cell_labels()[problem.region.cells]
    values |= {} if truth is None else {"true_source": truth}
    return Grid(part.points, part.to_global[nodes], values, {"region": labels})


def _outline(problem: Problem) -> Grid:
    """The boundary, and the facets between two regions or between Ω0 and the rest."""
    if problem.region not in _outlines:
        body, outer = problem.body, problem.surface.nodes
        labels = 2.0 * problem.cell_labels()[: body.owned_cells]
        labels[problem.region.cells] += 1
        facets = np.concatenate([outer, interfaces(body, labels)])
        nodes, cells = np.unique(facets, return_inverse=True)
        exterior = (np.arange(len(facets)) < len(outer)).astype(np.uint8)
        cells = cells.reshape(-1, body.dimension) + (body.comm.exscan(len(nodes)) or 0)
        _outlines[problem.region] = Grid(
            body.local_points[nodes], cells, {}, {"exterior": exterior}
        )
    return _outlines[problem.region]
