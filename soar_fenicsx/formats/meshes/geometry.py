"""Sizes and connectedness."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Floats, Group, Indices, Labels, MeshArrays

CHUNK = 2**15  # cells whose coordinates fit in the processor's cache
FLAT = 1e-12  # a cell's size, relative to a cube on its longest edge, that counts as zero


def signed_measures(points: Floats, cells: Indices) -> Floats:
    """The area or volume of each cell: negative if left-handed, exactly 0 if flat to rounding."""
    dim, axes = points.shape[1], np.ascontiguousarray(points.T)
    measures = np.empty(len(cells))
    for start in range(0, len(cells), CHUNK):
        corners = axes.take(cells[start : start + CHUNK].T, axis=1)
        edges = corners[:, 1:] - corners[:, :1]
        size = _determinant(edges)
        size[np.abs(size) <= FLAT * np.abs(edges).max(axis=(0, 1)) ** dim] = 0
        measures[start : start + CHUNK] = size
    return measures / math.factorial(dim)


def _determinant(matrices: Floats) -> Floats:
    """Of 2×2 or 3×3 matrices stacked along the last axis."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _facet_measures(points: Floats, facets: Indices) -> Floats:
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    spans = edges[:, 0] if points.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    return np.linalg.norm(spans, axis=1)


def _count_components(mesh: MeshArrays) -> int:
    """Parts that share no node."""
    from scipy.sparse import coo_array, csgraph

    first, others = mesh.cells[:, 0], mesh.cells[:, 1:]
    links = (np.repeat(first, others.shape[1]), others.ravel())
    graph = coo_array((np.ones(others.size, dtype=bool), links), shape=(len(mesh.points),) * 2)
    return int(csgraph.connected_components(graph.tocsr(), directed=False)[0])


def _box(corners: Floats) -> list[list[float]]:
    return [corners.min(axis=(0, 1)).tolist(), corners.max(axis=(0, 1)).tolist()]


def _describe_groups(
    groups: Sequence[Group], labels: Labels, measures: Floats, points: Floats, rows: Indices
) -> list[dict[str, Any]]:
    known, counts = np.unique(labels, return_counts=True)
    totals = np.bincount(np.searchsorted(known, labels), measures)
    boxes = [
        _box(points[rows[own]]) for own in np.split(np.argsort(labels), np.cumsum(counts))[:-1]
    ]
    members = [np.searchsorted(known, group.labels) for group in groups]
    return [
        {
            "tag": group.tag,
            "name": group.name,
            "cells": int(counts[own].sum()),
            "measure": float(totals[own].sum()),
            "bounding_box": _box(np.array([boxes[k] for k in own])),
        }
        for group, own in zip(groups, members, strict=True)
    ]


def describe(mesh: MeshArrays) -> dict[str, Any]:
    """What was understood, ready for JSON. The bounding box is its lower and its upper corner."""
    measures = np.abs(signed_measures(mesh.points, mesh.cells))
    facet_measures = _facet_measures(mesh.points, mesh.facets)
    return {
        "dimension": mesh.points.shape[1],
        "unit": mesh.unit,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "measure": float(measures.sum()),
        "regions": _describe_groups(
            mesh.regions, mesh.cell_labels, measures, mesh.points, mesh.cells
        ),
        "boundaries": _describe_groups(
            mesh.boundaries, mesh.facet_labels, facet_measures, mesh.points, mesh.facets
        ),
        "bounding_box": _box(mesh.points[None]),
        "components": _count_components(mesh),
    }
