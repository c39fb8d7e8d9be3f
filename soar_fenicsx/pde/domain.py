"""The body Ω and the permissible region Ω0, each with its linear elements."""

import math
from functools import cached_property
from typing import Literal

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.cpp.la import SparsityPattern
from dolfinx.fem import Function
from dolfinx.mesh import CellType, Mesh

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde import forms
from soar_fenicsx.pde.matrices import Rows, Sparse, sparsity
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.submesh import submesh
from soar_fenicsx.regularization.operator import Array, Indices, Space
from soar_fenicsx.runtime.forms import compile_form

type Norm = Literal["L2", "H1"]


class Domain:
    """Linear elements on a mesh. Arrays over nodes hold the owned ones, unless said otherwise."""

    def __init__(self, mesh: Mesh) -> None:
        simplex = mesh.topology.cell_type in (CellType.triangle, CellType.tetrahedron)
        if not simplex or mesh.geometry.dim != mesh.topology.dim:
            raise InputError("The mesh must have triangles in 2D or tetrahedra in 3D.")
        if mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh must have double-precision coordinates.")
        self.mesh, self.comm, self.dimension = mesh, mesh.comm, mesh.topology.dim
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        self.nodes = self.space.dofmap.index_map
        self.owned: int = self.nodes.size_local
        self.owned_cells: int = mesh.topology.index_map(self.dimension).size_local
        corners = np.zeros(self.owned + self.nodes.num_ghosts, dtype=np.int32)
        corners[self.space.dofmap.list] = mesh.geometry.dofmaps[0][:, : self.dimension + 1]
        self.local_points: Array = mesh.geometry.x[corners, : self.dimension]
        self.points = self.local_points[: self.owned]
        self.ids: Indices = mesh.geometry.input_global_indices[corners[: self.owned]]
        self.to_global: Indices = self.nodes.local_to_global(np.arange(len(corners)))

    @cached_property
    def cells(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self.mesh, ("DG", 0))

    @cached_property
    def pattern(self) -> SparsityPattern:
        """That of any integral over cells."""
        return sparsity(compile_form(forms.mass(self.space), dtype=np.float64))

    @cached_property
    def mass(self) -> Sparse:
        return Sparse.assemble(forms.mass(self.space), self.pattern)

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
        function = Function(self.space, name=name)
        function.x.array[: self.owned] = values
        function.x.scatter_forward()
        return function

    def with_ghosts(self, values: Array) -> Array:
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


class SourceRegion:
    """Ω0, as a mesh of its own.

    Args:
        body: Ω.
        cells: The local cells of Ω0; None for all.
    """

    def __init__(self, body: Domain, cells: np.ndarray | None) -> None:
        self.body, self.domain = body, body
        self.cells = np.arange(body.owned_cells, dtype=np.int32)
        self._restriction: Sparse | None = None
        if cells is None:
            return
        cells = np.unique(cells[cells < body.owned_cells]).astype(np.int32)
        if not body.comm.allreduce(len(cells)):
            raise InputError("The permissible region of the source is empty: it holds no cell.")
        if body.comm.allreduce(len(cells) < body.owned_cells, MPI.LOR):
            self._cut(cells)

    def _cut(self, cells: np.ndarray) -> None:
        body = self.body
        self.domain = part = Domain(submesh(body.mesh, cells))
        self.cells = cells
        parents = np.zeros(len(part.local_points), dtype=np.int32)
        parents[part.space.dofmap.list] = body.space.dofmap.list[self.cells]
        self._restriction = body.selection(parents[: part.owned, None])

    def restrict(self, values: Array) -> Array:
        """From the nodes of Ω to those of Ω0."""
        return values if self._restriction is None else self._restriction(values)

    def extend(self, values: Array) -> Array:
        """From the nodes of Ω0 to those of Ω, by zero."""
        return values if self._restriction is None else self._restriction.transposed_times(values)


class SourceSpace:
    """Sources on Ω0 with one of their inner products.

    Args:
        region: Ω0.
        norm: H1 adds R² ∫ ∇p·∇q, with the body's radius R.
        weights: Take all integrals of a source at the nodes, and weight its L2 product by these.
    """

    def __init__(
        self, region: SourceRegion, norm: Norm = "L2", weights: Array | None = None
    ) -> None:
        self.region, part = region, region.domain
        self._solver: RealSolver | None = None
        self._weights, self.space = weights, part.l2
        if weights is not None:
            lumped = (part.volumes * weights)[:, None]
            self.space = Space(part.ids, lambda block: lumped * block, part.comm)
        elif norm == "H1":
            length, one = (forms.cell_function(part.cells, v) for v in (region.body.radius**2, 1))
            gram = Sparse.assemble(forms.elliptic(part.space, length, one), part.pattern)
            self.space = Space(part.ids, gram, part.comm)
            self._solver = RealSolver(gram, part.dimension, Budget(solves=100))

    @property
    def centres(self) -> Array:
        """Where the power of each node acts."""
        return self.region.domain.centres if self._weights is None else self.region.domain.points

    def load(self, sources: Array) -> Array:
        """∫_Ω0 p v for each basis function v of Ω."""
        part, lumped = self.region.domain, self._weights is not None
        return self.region.extend(part.volumes[:, None] * sources if lumped else part.mass(sources))

    def gradient(self, adjoint_state: Array) -> Array:
        """The source that represents p ↦ ∫_Ω0 p w. In L2 it is w itself, with no solve."""
        values = self.region.restrict(adjoint_state)
        if self._weights is not None:
            return values / self._weights[:, None]
        return self._solver.solve(self.region.domain.mass(values)) if self._solver else values
