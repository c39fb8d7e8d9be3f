"""Results made from formulas on a box, with no solver."""

import itertools
import json
import math
from dataclasses import replace

import meshio
import numpy as np
import pytest

from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.results.record import FORMAT_VERSION, Grid, Record


def _box(counts):
    """Unit cubes, each split into simplices along its diagonal."""
    shape = np.add(counts, 1)
    points = np.indices(shape).reshape(len(shape), -1).T
    corners = points[(points < counts).all(axis=1)]
    steps = np.eye(len(shape), dtype=int)
    paths = [np.cumsum([0 * shape, *order], axis=0) for order in itertools.permutations(steps)]
    cells = [np.ravel_multi_index((corners[:, None] + path).T, shape).T for path in paths]
    return points.astype(float), np.concatenate(cells)


def _boundary(cells):
    faces = np.concatenate([np.delete(cells, k, axis=1) for k in range(cells.shape[1])])
    faces, counts = np.unique(np.sort(faces), axis=0, return_counts=True)
    return faces[counts == 1]


def _result(counts=(20, 8, 6), peaks=(((5, 4, 3), 1.0),), length=1.0, name="liver", **summary):
    """A source of single nodes, given as (node, value), and data that fall along x."""
    (points, cells), dimension = _box(counts), len(counts)
    faces = _boundary(cells)
    source = sum(((points == at).all(axis=1) * value for at, value in peaks), 0 * points[:, 0])
    skin = points[np.unique(faces)]
    light = np.exp(-skin[:, 0] / 2)
    fit = dict(zip("xyz", length * skin.T, strict=False))
    fit |= {"band": np.full(len(skin), name), "measured": light, "predicted": 1.02 * light}
    sources = [
        {"position": [length * x for x in at], "power": value * length**dimension}
        | {"extent": length / math.sqrt(2), "tissue": name}
        | {"position_uncertainty": None, "power_interval": None}
        for at, value in peaks
    ]
    return Record(
        _summary(dimension, sources, name) | summary,
        Grid(length * points, cells, {"source": source}, {"region": np.ones(len(cells), int)}),
        Grid(length * points, faces, {}, {"exterior": np.ones(len(faces), np.uint8)}),
        {
            "iteration": np.arange(4),
            "residual_norm": 0.5 ** np.arange(4),
            "velocity_norm": np.ones(4),
        },
        fit,
        {},
    )


def _summary(dimension, sources, name):
    return {
        "format_version": FORMAT_VERSION,
        "dimension": dimension,
        "unit": "mm",
        "iterations": 3,
        "stop_reason": "auto",
        "pde_solves": 8,
        "misfit": 0.02,
        "noise": {"inferred": 0.021, "stated": 0.05},
        "sources": sources,
        "total_power": sum(source["power"] for source in sources),
        "trusted": True,
        "doubts": [],
        "warnings": [],
        "blind": None,
        "settings": {"method": "soar", "formulation": "boundary", "stop": "auto"},
        "mesh": {"nodes": 1, "cells": 1, "measure": 1, "source_measure": 1, "regions": {"1": name}},
        "data": {"quantity": "g1", "points": 1, "bands": [name], "moved": {"median": 0, "max": 0}},
        "timings": {},
        "ranks": 1,
        "versions": {},
    }


def _save(saved, folder):
    folder.mkdir(exist_ok=True)
    for name, grid in (("source", saved.grid), ("outline", saved.outline)):
        kind = {2: "line", 3: "triangle", 4: "tetra"}[grid.cells.shape[1]]
        points = np.pad(grid.points, ((0, 0), (0, 3 - grid.points.shape[1])))
        cell_data = {key: [values] for key, values in grid.cell_data.items()}
        mesh = meshio.Mesh(points, [(kind, grid.cells)], grid.point_data, cell_data)
        mesh.write(folder / f"{name}.vtu")
    write_csv(folder / "history.csv", saved.history)
    write_csv(folder / "fit.csv", saved.fit)
    (folder / "summary.json").write_text(json.dumps(saved.summary))
    return folder


@pytest.fixture(scope="session")
def result():
    return _result


@pytest.fixture(scope="session")
def save():
    return _save


@pytest.fixture(scope="session")
def with_arrays():
    """A copy of a result with other point arrays."""
    return lambda saved, **arrays: replace(
        saved, grid=replace(saved.grid, point_data=saved.grid.point_data | arrays)
    )
