"""Distributed real sparse matrices that act on NumPy blocks, on real and complex PETSc alike."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx.cpp.la import SparsityPattern
from petsc4py import PETSc

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import lasting, reduce
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.runtime.forms import compile_form
from soar_fenicsx.seam.support import Graph

COMPLEX = np.issubdtype(PETSc.ScalarType, np.complexfloating)
_PINNED: set[int] = set()


class Rows(NamedTuple):
    """This rank's rows of a matrix in compressed form, with global column indices."""

    pointers: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def where(self, kept: np.ndarray) -> "Rows":
        """With only the entries that are kept."""
        if kept.all():
            return self
        entries = np.flatnonzero(kept)
        pointers = np.searchsorted(entries, self.pointers)
        return Rows(pointers, self.columns[entries], self.values[entries])


def free_dropped(comm: MPI.Comm) -> None:
    """Destroy the PETSc objects whose owners are gone. On several ranks that takes them all."""
    # PETSc frees its copy of a communicator with the last object on it, and Python may drop that on
    # one rank before another. Only that rank would then ask for a new copy, and wait for ever.
    if (handle := comm.py2f()) not in _PINNED:
        _PINNED.add(handle)
        PETSc.Vec().create(comm).incRef()  # It lasts until PETSc itself ends.
    PETSc.garbage_cleanup(comm)


def sparsity(form: dolfinx.fem.Form) -> SparsityPattern:
    pattern = dolfinx.fem.create_sparsity_pattern(form)
    pattern.finalize()
    return pattern


def by_column(
    act: Callable[[PETSc.Vec, PETSc.Vec], object], block: np.ndarray, x: PETSc.Vec, y: PETSc.Vec
) -> np.ndarray:
    """Call act(x, y) for each column x of a block, and collect the y."""
    result = np.empty((y.getLocalSize(), block.shape[1]), PETSc.ScalarType, order="F")
    for column in range(block.shape[1]):
        x.array_w[:] = block[:, column]
        act(x, y)
        result[:, column] = y.array_r
    return result


class Sparse:
    """A real matrix whose rows are spread over the ranks."""

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm) -> None:
        self.petsc, self.comm = matrix, comm
        # PETSc takes runs of empty rows for blocks, and would then visit every one of them.
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)

    @classmethod
    def from_rows(cls, rows: Rows, local_columns: int, comm: MPI.Comm) -> "Sparse":
        """Zeros are not stored. A row may name a column only once."""
        rows = rows.where(rows.values != 0)
        size = ((len(rows.pointers) - 1, None), (local_columns, None))
        types = (PETSc.IntType, PETSc.IntType, PETSc.ScalarType)
        csr = tuple(map(np.ascontiguousarray, rows, types))
        return cls(PETSc.Mat().createAIJ(size, csr=csr, comm=comm), comm)

    @classmethod
    def assemble(cls, form: ufl.Form, pattern: SparsityPattern | None = None) -> "Sparse":
        """The matrix of a bilinear form. A pattern that is known to hold it saves time."""
        inputs = [f.x.array for f in form.coefficients()] + [c.value for c in form.constants()]
        dtype = np.result_type(np.float64, *inputs)
        compiled = compile_form(form, dtype=dtype.type)
        comm = lasting(compiled.mesh.comm)
        local = dolfinx.la.matrix_csr(pattern or sparsity(compiled), dtype=dtype)
        dolfinx.fem.assemble_matrix(local, compiled)
        local.scatter_reverse()
        if dtype.kind == "c" and comm.allreduce(bool(local.data.imag.any()), MPI.LOR):
            raise InputError("The coefficients of the equation must be real.")
        owned, columns = local.index_map(0).size_local, local.index_map(1)
        end = local.indptr[owned]
        to_global = columns.local_to_global(np.arange(columns.size_local + columns.num_ghosts))
        indices = to_global.astype(PETSc.IntType)[local.indices[:end]]
        rows = Rows(local.indptr[: owned + 1], indices, local.data[:end].real)
        return cls.from_rows(rows, columns.size_local, comm)

    def rows(self) -> Rows:
        pointers, columns, values = self.petsc.getValuesCSR()
        return Rows(pointers, columns, values.real)

    def with_rows(self, rows: Rows) -> "Sparse":
        return Sparse.from_rows(rows, self.petsc.getLocalSize()[1], self.comm)

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self.petsc.createVecs()

    def __call__(self, block: Array) -> Array:
        return by_column(self.petsc.mult, block, *self._vectors).real

    def transposed_times(self, block: Array) -> Array:
        return by_column(self.petsc.multTranspose, block, *self._vectors[::-1]).real

    def __add__(self, other: "Sparse") -> "Sparse":
        return Sparse(self.petsc + other.petsc, self.comm)

    def __rmul__(self, factor: float) -> "Sparse":
        return Sparse(self.petsc * factor, self.comm)

    def __matmul__(self, other: "Sparse") -> "Sparse":
        return Sparse(self.petsc.matMult(other.petsc), self.comm)

    def scaled_rows(self, factors: Array) -> "Sparse":
        rows = self.rows()
        values = rows.values * np.repeat(factors, np.diff(rows.pointers))
        return self.with_rows(rows._replace(values=values))

    def among(self, kept: Array, *, diagonal: bool) -> "Sparse":
        """With zeros in the rows and columns that are not kept, but perhaps on their diagonal."""
        matrix, vector = self.petsc.copy(), self.petsc.createVecLeft()
        vector.array_w[:] = kept
        matrix.diagonalScale(vector, vector)
        if diagonal:
            vector.array_w[:] = self.diagonal()
            matrix.setDiagonal(vector)
        return self.with_rows(Sparse(matrix, self.comm).rows())

    def plus_diagonal(self, values: Array) -> "Sparse":
        first, count = self.petsc.getOwnershipRange()[0], len(values)
        return self + self.with_rows(Rows(np.arange(count + 1), first + np.arange(count), values))

    def transposed(self) -> "Sparse":
        return Sparse(self.petsc.transpose(PETSc.Mat()), self.comm)

    def row_sums(self) -> Array:
        return self(np.ones((self.petsc.getLocalSize()[1], 1)))[:, 0]

    def diagonal(self) -> Array:
        return self.petsc.getDiagonal().array_r.real.copy()

    def thinned(self) -> "Sparse":
        """With tiny positive entries moved to the diagonal, for a preconditioner.

        On meshes made from a grid, half of the entries hold nothing but the reaction term. Tiny
        negative ones stay: in flat cells they carry all of the diffusion along the long sides.
        """
        root = self.petsc.getDiagonal()
        root.sqrtabs()
        root.reciprocal()
        scaled = self.petsc.copy()
        scaled.diagonalScale(root, root)
        sizes = scaled.getValuesCSR()[2].real
        kept = (sizes < -1e-12) | (sizes >= 2e-3)
        scaled.destroy()
        thin = self.with_rows(self.rows().where(kept))
        root.array_w[:] = self.row_sums() - thin.row_sums()
        thin.petsc.setDiagonal(root, PETSc.InsertMode.ADD_VALUES)
        return thin

    def graph(self) -> Graph:
        """That of a square matrix."""
        rows, (first, last) = self.rows(), self.petsc.getOwnershipRange()
        ends, owned = rows.columns - first, last - first
        remote = (ends < 0) | (ends >= owned)
        others, ends[remote] = np.unique(rows.columns[remote], return_inverse=True)
        ends[remote] += owned
        fetch = self.with_rows(Rows(np.arange(len(others) + 1), others, np.ones(len(others))))
        origins = np.repeat(np.arange(owned, dtype=np.int32), np.diff(rows.pointers))
        return Graph(rows.pointers[:-1], origins, ends, lambda v: np.append(v, fetch(v[:, None])))

    def is_symmetric(self) -> bool:
        probe = np.random.default_rng(self.comm.rank).normal(size=(self.petsc.getLocalSize()[1], 1))
        image = self(probe)
        gap = image - self.transposed_times(probe)
        squares = reduce(self.comm, [np.sum(gap**2), np.sum(image**2)])
        return bool(squares[0] <= 1e-26 * squares[1])
