"""Linear elements on a mesh: the body Ω, or a part of it."""

import math
from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.cpp.la import SparsityPattern
from dolfinx.fem import Function
from dolfinx.mesh import CellType, Mesh

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import lasting, reduce
from soar_fenicsx.pde import forms, stencils
from soar_fenicsx.pde.matrices import Rows, Sparse, free_dropped, sparsity
from soar_fenicsx.pde.spaces import linear_space, new_function
from soar_fenicsx.regularization.operator import Array, Indices, Space
from soar_fenicsx.runtime.forms import compile_form


class Domain:
    """Arrays over nodes hold the owned ones, unless said otherwise."""

    def __init__(self, mesh: Mesh) -> None:
        simplex = mesh.topology.cell_type in (CellType.triangle, CellType.tetrahedron)
        if not simplex:
            raise InputError("The mesh must have triangles in 2D or tetrahedra in 3D.")
        if mesh.geometry.dim != mesh.topology.dim:
            raise InputError(
                "The mesh's triangles have a third coordinate. If it is flat, read it with "
                "gdim=2; a curved surface is no body."
            )
        if mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh must have double-precision coordinates.")
        self.mesh, self.comm, self.dimension = mesh, lasting(mesh.comm), mesh.topology.dim
        free_dropped(self.comm)
        self.space = linear_space(mesh)
        self.nodes = self.space.dofmap.index_map
        self.owned: int = self.nodes.size_local
        self.owned_cells: int = mesh.topology.index_map(self.dimension).size_local
        self.cell_nodes: np.ndarray = self.space.dofmap.list[: self.owned_cells]
        corners = np.zeros(self.owned + self.nodes.num_ghosts, dtype=np.int32)
        corners[self.space.dofmap.list] = mesh.geometry.dofmaps[0][:, : self.dimension + 1]
        self.local_points: Array = mesh.geometry.x[corners, : self.dimension]
        self.points = self.local_points[: self.owned]
        self.ids: Indices = mesh.geometry.input_global_indices[corners[: self.owned]]
        self.to_global: Indices = self.nodes.local_to_global(np.arange(len(corners)))

    @cached_property
    def cells(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self.mesh, ("DG", 0))

    def matrix(self, diffusion: Array | float = 0.0, reaction: Array | float = 0.0) -> Sparse:
        """That of `forms.elliptic`, for numbers or for values on the local cells."""
        corners = self.dimension + 1
        if self.cell_nodes.shape[1] == self.mesh.geometry.dofmaps[0].shape[1] == corners:
            mesh = self.comm, self.nodes, self.local_points, self.cell_nodes
            if matrix := stencils.assemble(*mesh, diffusion, reaction):
                return matrix
        d, c = (forms.cell_function(self.cells, v) for v in (diffusion, reaction))
        return Sparse.assemble(forms.elliptic(self.space, d, c), self._pattern)

    @cached_property
    def _pattern(self) -> SparsityPattern:
        """That of any integral over cells."""
        return sparsity(compile_form(forms.mass(self.space), dtype=np.float64))

    @cached_property
    def mass(self) -> Sparse:
        return self.matrix(reaction=1.0)

    @cached_property
    def volumes(self) -> Array:
        """The share of the domain that belongs to each node."""
        return self.mass.row_sums()

    @cached_property
    def centres(self) -> Array:
        """The centroid of each node's basis function."""
        return self.mass(self.points) / self.volumes[:, None]

    @cached_property
    def measure(self) -> float:
        return float(reduce(self.comm, self.volumes.sum()))

    @cached_property
    def radius(self) -> float:
        """The radius of the ball of equal measure: the length that makes settings unit-free."""
        unit_ball = math.pi * (1 if self.dimension == 2 else 4 / 3)
        return (self.measure / unit_ball) ** (1 / self.dimension)

    @cached_property
    def l2(self) -> Space:
        return Space(self.ids, self.mass, self.comm)

    def function(self, values: Array, name: str = "f") -> Function:
        function = new_function(self.space, name)
        function.x.array[: self.owned] = values
        function.x.scatter_forward()
        return function

    def with_ghosts(self, values: np.ndarray) -> Array:
        vector = dolfinx.la.vector(self.nodes, dtype=np.float64)
        vector.array[: self.owned] = values
        vector.scatter_forward()
        return vector.array.copy()

    def selection(self, nodes: np.ndarray, weights: Array | None = None) -> Sparse:
        """The matrix whose rows each combine a row of local `nodes`."""
        count, width = nodes.shape
        values = np.ones(nodes.size) if weights is None else weights.flatten()
        rows = Rows(np.arange(count + 1) * width, self.to_global[nodes].ravel(), values)
        return Sparse.from_rows(rows, self.owned, self.comm)

    def lift(self, loads: Array) -> Array:
        """From loads on the corners of the cells to those of these elements."""
        return loads

    def lower(self, block: Array) -> Array:
        """The transpose of that."""
        return block

    def at_corners(self, block: Array) -> Array:
        return block

    def midpoints(self) -> Array:
        """Of the local cells."""
        every = np.arange(len(self.space.dofmap.list), dtype=np.int32)
        return dolfinx.mesh.compute_midpoints(self.mesh, self.dimension, every)[:, : self.dimension]

    def averaged(self, values: Array) -> Array:
        """From the corners of the owned cells to the nodes, weighted by the cells' measures."""
        corners, sums = self.local_points[self.cell_nodes], []
        measures = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))[:, None]
        for weights in (measures * values, measures):
            vector = dolfinx.la.vector(self.nodes, dtype=np.float64)
            np.add.at(vector.array, self.cell_nodes, weights)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            sums.append(vector.array[: self.owned].copy())
        return sums[0] / sums[1]

    def barycentric(self, cells: np.ndarray, points: Array) -> Array:
        """The coordinates of a point in each of some local cells."""
        corners = self.local_points[self.space.dofmap.list[cells]]
        edges, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
        inner = np.linalg.solve(edges.mT, offsets[..., None])[..., 0]
        return np.column_stack([1 - inner.sum(axis=1), inner])
