"""A surface that is being remeshed: its edges and seams, and the way back to the old surface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import (
    vtkCellArray,
    vtkGenericCell,
    vtkPolyData,
    vtkStaticCellLocator,
)

from ..arrays import Floats, Indices
from ..topology import Flags
from .surface import edges_of


@dataclass(frozen=True, eq=False)
class Net:
    """Triangles in faces. A seam is an edge that does not lie inside one face.

    Attributes:
        pinned: For each point, whether it must stay.
    """

    points: Floats
    triangles: Indices
    faces: Indices
    pinned: Flags

    @cached_property
    def _table(self) -> tuple[Indices, Indices, Indices, Indices]:
        keys = self.keys(*edges_of(self.triangles).T)
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        counts = np.diff(starts, append=len(keys))
        numbers = np.empty_like(order)
        numbers[order] = np.repeat(np.arange(len(starts)), counts)
        sides = np.column_stack([order[starts], order[starts + counts - 1]])
        return edges_of(self.triangles)[sides[:, 0]], numbers.reshape(-1, 3), sides, counts

    edges = property(lambda self: self._table[0], doc="The ends of each distinct edge.")
    numbers = property(lambda self: self._table[1], doc="The edges of each triangle.")
    sides = property(lambda self: self._table[2], doc="For each edge, two rows of `edges_of`.")
    counts = property(lambda self: self._table[3], doc="For each edge, how many triangles it has.")

    @cached_property
    def seams(self) -> Flags:
        return (self.counts != 2) | np.not_equal(*self.faces[self.sides // 3].T)

    @cached_property
    def seam_counts(self) -> Indices:
        return np.bincount(self.edges[self.seams].ravel(), minlength=len(self.points))

    def keys(self, one: Indices, other: Indices) -> Indices:
        return np.minimum(one, other) * len(self.points) + np.maximum(one, other)

    def lengths(self, one: Indices, other: Indices) -> Floats:
        return np.linalg.norm(self.points[one] - self.points[other], axis=1)

    def links(self, edges: Indices) -> csr_array:
        ends = np.r_[edges, edges[:, ::-1]].T
        return csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(self.points),) * 2)


def projection(old: Net) -> Callable[[Net, Floats], Floats]:
    """To the nearest point of the old seams or faces. A point that would leave its face stays."""
    on_faces, on_seams = (
        _nearest(old.points, old.triangles),
        _nearest(old.points, old.edges[old.seams]),
    )

    def project(net: Net, wanted: Floats) -> Floats:
        faces, points = np.empty(len(wanted), dtype=np.int64), net.points.copy()
        faces[net.triangles] = net.faces[:, None]
        inner = np.flatnonzero(net.seam_counts == 0)
        found, cells = on_faces(wanted[inner])
        home = old.faces[cells] == faces[inner]
        points[inner[home]] = found[home]
        sliding = (net.seam_counts > 0) & ~net.pinned
        points[sliding] = on_seams(wanted[sliding])[0]
        return points

    return project


def _nearest(points: Floats, cells: Indices) -> Callable[[Floats], tuple[Floats, Indices]]:
    data, places, rows = vtkPolyData(), vtkPoints(), vtkCellArray()
    places.SetData(numpy_to_vtk(points, deep=True))
    rows.SetData(cells.shape[1], numpy_to_vtkIdTypeArray(cells.ravel(), deep=True))
    data.SetPoints(places)
    (data.SetPolys if cells.shape[1] == 3 else data.SetLines)(rows)
    locator = vtkStaticCellLocator()
    locator.SetDataSet(data)
    if len(cells):
        locator.BuildLocator()

    def nearest(wanted: Floats) -> tuple[Floats, Indices]:
        found, numbers = wanted.tolist(), np.empty(len(wanted), dtype=np.int64)
        cell, number, unused = vtkGenericCell(), reference(0), (reference(0), reference(0.0))
        for k, point in enumerate(wanted.tolist()):
            locator.FindClosestPoint(point, found[k], cell, number, *unused)
            numbers[k] = number.get()
        return np.reshape(found, (-1, 3)), numbers

    return nearest
