"""A body with its regions, its surface and the permissible region Ω0: the `Support` of a source."""

import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh, MeshTags

from soar_fenicsx.formats.meshes.geometry import signed_measures
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import grids
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.placement import locate_probes
from soar_fenicsx.pde.sampling import Region, cells_of, check_tags, source_values
from soar_fenicsx.pde.source_space import edge_keeping
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.surface import Location, Surface
from soar_fenicsx.regularization.operator import Array, Metric, Space
from soar_fenicsx.results.record import Grid
from soar_fenicsx.seam.support import Graph, Support, Values


class Body:
    """Shared by all problems that `with_data` makes.

    Attributes:
        whole: Linear elements on all of the mesh.
        region: Ω0.
        labels: The tag of each local cell; zero where it has none.
    """

    def __init__(
        self,
        mesh: Mesh | Domain,
        region: Region | None = None,
        cell_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        self.whole = whole = mesh if isinstance(mesh, Domain) else Domain(mesh)
        check_tags("cell_tags", cell_tags, whole, whole.dimension)
        self._cells = cells_of(whole, region)
        self.region = Subdomain(whole, self._cells)
        self.cell_tags, self.region_names = cell_tags, dict(region_names or {})
        self.labels = np.zeros(len(whole.space.dofmap.list), dtype=np.int32)
        if cell_tags is not None:
            self.labels[cell_tags.indices] = cell_tags.values
        self._part = part = self.region.domain
        self.comm, self.dimension, self.size = whole.comm, whole.dimension, whole.nodes.size_global
        self.ids, self.points = part.ids, part.points
        self._entire: Body | None = None
        self._probes: tuple[bytes, Location, Sparse] | None = None

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.whole) if self._cells is None else self.entire.surface

    @property
    def entire(self) -> "Body":
        """With all of it permissible."""
        if self._cells is not None and self._entire is None:
            self._entire = Body(self.whole, None, self.cell_tags, self.region_names)
        return self._entire or self

    @property
    def volumes(self) -> Array:
        return self._part.volumes

    @property
    def centres(self) -> Array:
        return self._part.centres

    @property
    def l2(self) -> Space:
        return self._part.l2

    @property
    def radius(self) -> float:
        return self.whole.radius

    @cached_property
    def graph(self) -> Graph:
        return self._part.mass.graph()

    def nodal(self, name: str, given: Values) -> Array:
        return source_values(name, given, self.region, self.cell_tags)

    def variation(self, values: Array) -> Metric:
        return edge_keeping(self.region, values)

    def name(self, label: int) -> str:
        return self.region_names.get(label, str(label))

    def region_at(self, point: Array) -> str | None:
        """Of the cell that holds the point, or that it is least outside of."""
        if self.cell_tags is None:
            return None
        whole, best = self.whole, (-np.inf, 0)
        if len(self.labels):
            distances = np.linalg.norm(whole.local_points - point, axis=1)
            near = distances <= np.partition(distances, min(15, len(distances) - 1))[:16].max()
            nodes = whole.space.dofmap.list
            cells = np.unique(np.flatnonzero(near[nodes.ravel()]) // nodes.shape[1])
            depth = whole.barycentric(cells, point).min(axis=1)
            best = (float(depth.max()), int(self.labels[cells[depth.argmax()]]))
        return self.name(max(self.comm.allgather(best))[1])

    def shares(self, marked: np.ndarray) -> tuple[float, dict[str, float]]:
        part, labels = self._part, self.labels[self.region.cells]
        volumes = abs(signed_measures(part.local_points, part.cell_nodes))
        taken = volumes * part.with_ghosts(marked)[part.cell_nodes].mean(axis=1)
        tags = np.unique(np.concatenate(self.comm.allgather(np.unique(labels))))
        index = np.searchsorted(tags, labels)
        some, all_ = reduce(self.comm, [np.bincount(index, v, len(tags)) for v in (taken, volumes)])
        by_name = dict(zip(map(self.name, tags.tolist()), (some / all_).tolist(), strict=True))
        return float(some.sum() / all_.sum()), {} if self.cell_tags is None else by_name

    def function(self, values: Array, name: str) -> Function:
        return self._part.function(values, name)

    def grid(self, arrays: dict[str, Array]) -> Grid:
        return replace(self._grid, point_data=arrays)

    @cached_property
    def _grid(self) -> Grid:
        return grids.cells(self._part, {}, self.labels[self.region.cells])

    def at(self, points: Array, block: Array) -> Array:
        """Arrays over the whole body's nodes, read at some points."""
        if self._probes is None or self._probes[0] != points.tobytes():
            location = locate_probes(self.surface, points)
            sample = self.whole.selection(location.nodes, location.weights)
            self._probes = points.tobytes(), location, sample
        values = np.zeros((len(points), block.shape[1]))
        values[self._probes[1].rows] = self._probes[2](block)
        return reduce(self.comm, values)

    def outline(self) -> Grid:
        return self._outline

    @cached_property
    def _outline(self) -> Grid:
        labels = 2.0 * self.labels[: self.whole.owned_cells]
        labels[self.region.cells] += 1
        return grids.outline(self.surface, labels)

    def recipe(self) -> Callable[[], Support]:
        alive, comm = weakref.ref(self), self.comm
        arguments = (self.whole.mesh, self._cells, self.cell_tags, self.region_names)

        def body() -> Body:
            known = alive()
            return known if comm.allreduce(bool(known), MPI.LAND) and known else Body(*arguments)

        return body

    def facts(self) -> dict[str, Any]:
        whole, part = self.whole, self._part
        return {
            "nodes": self.size,
            "cells": whole.mesh.topology.index_map(self.dimension).size_global,
            "measure": whole.measure,
            "regions": {str(tag): name for tag, name in self.region_names.items()},
            "source_nodes": part.nodes.size_global,
            "source_measure": part.measure,
        }
