"""The regions of a case, and the quantities that it gives by region or by formula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, cast

from mpi4py import MPI

import dolfinx
import numpy as np

from soar_fenicsx.case import schema
from soar_fenicsx.case.distribution import LoadedMesh
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats import meshes
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.planning import require_room
from soar_fenicsx.pde.tensors import matrix_entry
from soar_fenicsx.regularization.operator import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A mesh, its permissible cells and, if its file holds them, each cell's μa, D and index."""

    loaded: LoadedMesh
    permissible: np.ndarray
    cell_optics: Array | None = None

    @classmethod
    def of(cls, loaded: LoadedMesh, source: schema.Source) -> "Geometry":
        whole = cls(loaded, np.ones(len(loaded.cell_labels), dtype=bool))
        inside = whole.permissible
        if source.regions is not None:
            keys = source.regions if isinstance(source.regions, list) else [source.regions]
            with naming("source.regions"):
                groups = [meshes.find_group(loaded.regions, key) for key in keys]
            inside = np.isin(
                loaded.cell_labels, [label for group in groups for label in group.labels]
            )
        if box := source.box:
            lower, upper = (whole._point("source.box", corner) for corner in (box.lower, box.upper))
            inside = inside & ((whole.midpoints >= lower) & (whole.midpoints <= upper)).all(axis=1)
        if sphere := source.sphere:
            offsets = whole.midpoints - whole._point("source.sphere", sphere.centre)
            inside = inside & (np.linalg.norm(offsets, axis=1) <= sphere.radius)
        optics = loaded.node_optics
        if optics is not None:
            optics = optics[loaded.mesh.geometry.dofmaps[0]].mean(axis=1)
        return cls(loaded, inside, optics)

    @property
    def dimension(self) -> int:
        return self.loaded.mesh.topology.dim

    @property
    def comm(self) -> MPI.Comm:
        return self.loaded.mesh.comm

    @cached_property
    def midpoints(self) -> Array:
        every = np.arange(len(self.permissible), dtype=np.int32)
        return dolfinx.mesh.compute_midpoints(self.loaded.mesh, self.dimension, every)[
            :, : self.dimension
        ]

    @property
    def span(self) -> float:
        """The longest side of the bounding box. Collective."""
        x = self.loaded.mesh.geometry.x
        ends = [side.max(axis=0, initial=-np.inf) for side in (x, -x)]
        return float(reduce(self.comm, ends, MPI.MAX).sum(axis=0).max())

    def _point(self, key: str, point: list[float]) -> Array:
        if len(point) != self.dimension:
            raise InputError(
                f"{key} needs {self.dimension} coordinates for this mesh, not {point}."
            )
        return np.array(point)

    @cached_property
    def label_names(self) -> dict[int, str]:
        """For each label, the name of the smallest region that holds it."""
        groups = sorted(self.loaded.regions, key=lambda group: -len(group.labels))
        return {label: group.name or str(group.tag) for group in groups for label in group.labels}

    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        every = np.arange(len(self.permissible), dtype=np.int32)
        return dolfinx.mesh.meshtags(
            self.loaded.mesh, self.dimension, every, self.loaded.cell_labels
        )

    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        loaded = self.loaded
        return dolfinx.mesh.meshtags(
            loaded.mesh, self.dimension - 1, loaded.facets, loaded.facet_labels
        )

    def by_label[T](self, key: str, table: Mapping[str, T], kind: str = "region") -> dict[int, T]:
        """From names or tags to labels. The entry `default` serves all that no other entry does."""
        groups = self.loaded.regions if kind == "region" else self.loaded.boundaries
        entries, values = dict(table), dict[int, T]()
        fallback = (
            None if any(g.name == "default" for g in groups) else entries.pop("default", None)
        )
        for name, value in entries.items():
            with naming(key):
                labels = meshes.find_group(groups, name, kind).labels
            if any(values.setdefault(label, value) != value for label in labels):
                raise InputError(f"{key}: the {kind} '{name}' overlaps one that has another value.")
        if fallback is not None:
            values = {label: fallback for group in groups for label in group.labels} | values
        return values

    def require_all(self, key: str, values: Mapping[int, object]) -> None:
        if missing := [name for label, name in self.label_names.items() if label not in values]:
            raise InputError(
                f"{key} has no value for the region {', '.join(dict.fromkeys(missing))}."
            )

    def coefficient(self, key: str, quantity: schema.Quantity) -> float | Array:
        """A number, or a value for each local cell. Collective."""
        if not isinstance(quantity, str | dict):
            return quantity
        entries = self.by_label(
            key, quantity if isinstance(quantity, dict) else {"default": quantity}
        )
        self.require_all(key, entries)
        values = np.zeros(len(self.permissible))
        with together(self.comm), naming(key):
            for entry in dict.fromkeys(entries.values()):
                labels = [label for label in entries if entries[label] == entry]
                cells = np.isin(self.loaded.cell_labels, labels)
                values[cells] = (
                    Formula(entry)(self.midpoints[cells].T) if isinstance(entry, str) else entry
                )
        return values

    def tensor(self, key: str, quantity: schema.Tensor) -> Any:
        """A `coefficient`, or a matrix of these. Collective."""
        given = quantity.values() if isinstance(quantity, dict) else [quantity]
        if not any(isinstance(each, list) for each in given):
            return self.coefficient(key, cast(schema.Quantity, quantity))
        d, count = self.dimension, len(self.permissible)
        pairs = product(range(d), repeat=2)
        entries = [self.coefficient(key, matrix_entry(key, quantity, d, *pair)) for pair in pairs]
        return np.column_stack([np.broadcast_to(e, count) for e in entries]).reshape(-1, d, d)

    def refined(self, times: int) -> "Geometry":
        """The same body with every edge halved so many times."""
        nodes = self.loaded.mesh.topology.index_map(0).size_global * 2 ** (self.dimension * times)
        require_room(nodes, self.dimension, self.comm, "Lower simulate.refine.")
        geometry = self
        for _ in range(times):
            geometry = geometry._halved()
        return geometry

    def _halved(self) -> "Geometry":
        loaded, both = self.loaded, dolfinx.mesh.RefinementOption.parent_cell_and_facet
        for dimension in (1, self.dimension - 1):
            loaded.mesh.topology.create_entities(dimension)
        loaded.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        mesh, cells, facets = dolfinx.mesh.refine(loaded.mesh, partitioner=None, option=both)
        parents = cells[
            mesh.topology.original_cell_index
            - mesh.topology.index_map(self.dimension).local_range[0]
        ]
        fine = replace(loaded, mesh=mesh, cell_labels=loaded.cell_labels[parents], node_optics=None)
        if loaded.boundaries:
            mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
            tags = dolfinx.mesh.transfer_meshtag(self.facet_tags(), mesh, cells, facets)
            fine = replace(fine, facets=tags.indices, facet_labels=tags.values)
        optics = self.cell_optics
        return Geometry(
            fine, self.permissible[parents], None if optics is None else optics[parents]
        )
