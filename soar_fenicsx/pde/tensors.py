"""A diffusion coefficient in any guise: a scalar, a diagonal or a symmetric matrix. Collective."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import MeshTags
from ufl.core.expr import Expr

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.sampling import Field, Values, cell_values, check_sign, padded
from soar_fenicsx.regularization.operator import Array

type Tensor = Values | Sequence[Values] | Sequence[Sequence[Values]] | Mapping[int, Any]
"""Scalar `Values`, a diagonal or a matrix of these, or any of the three by tag."""

# A matrix typed with six digits, or rotated, is symmetric to this.
_ASYMMETRY = 1e-6


def diffusion_values(name: str, given: Tensor, body: Domain, tags: MeshTags | None) -> Array:
    """On the local cells: positive numbers, or positive definite matrices."""
    d, comm = body.dimension, body.comm
    with together(comm):
        if callable(given) and not isinstance(given, Expr):
            given = _evaluated(given, body)
    by_cell = getattr(given, "shape", None) == (len(body.space.dofmap.list),)
    if comm.allreduce(by_cell, MPI.LAND) or not _has_entries(given):
        return check_sign(name, cell_values(name, given, body, tags), comm, or_zero=False)
    with together(comm):
        entries = [matrix_entry(name, given, d, i, j) for i in range(d) for j in range(d)]
    matrices = np.column_stack([cell_values(name, e, body, tags) for e in entries]).reshape(
        -1, d, d
    )
    sizes = abs(matrices).max(axis=(1, 2), keepdims=True, initial=0)
    if reduce(comm, (abs(matrices - matrices.mT) > _ASYMMETRY * sizes).any()):
        raise InputError(f"{name} must be a symmetric matrix.")
    matrices = (matrices + matrices.mT) / 2
    check_sign(f"Each eigenvalue of {name}", np.linalg.eigvalsh(matrices), comm, or_zero=False)
    return matrices


def matrix_entry(name: str, given: Any, dimension: int, row: int, column: int) -> Any:
    """One entry of the matrix that a scalar, a diagonal or a matrix stands for. Not collective."""
    if isinstance(given, Mapping):
        return {
            tag: matrix_entry(name, each, dimension, row, column) for tag, each in given.items()
        }
    if isinstance(given, np.ndarray) and given.ndim == 3:  # a matrix for each cell
        given = list(np.moveaxis(given, 0, -1))
    if not _is_list(given):
        return given if row == column else 0.0
    line = _item(name, given, dimension, row)
    # A diagonal may hold a value for each cell, where a matrix has a row.
    if _is_list(line) and not (_is_flat(line) and len(line) != dimension):
        return _item(name, line, dimension, column)
    return line if row == column else 0.0


def _evaluated(function: Field, body: Domain) -> Any:
    """A function of x may give a matrix as d × d rows or, as DOLFINx has it, as d² rows."""
    values, d = np.asanyarray(function(padded(body.midpoints()))), body.dimension
    if values.ndim < 2:
        return values
    if values.shape[:-1] == (d,):
        values = np.eye(d)[..., None] * values
    return (
        np.moveaxis(values.reshape(d, d, -1), -1, 0)
        if values[..., :1].size in (0, d * d)
        else values
    )


def _item(name: str, given: Any, dimension: int, index: int) -> Any:
    count = given.ufl_shape[0] if isinstance(given, Expr) else len(given)
    if count != dimension:
        raise InputError(
            f"{name} must be a scalar, {dimension} diagonal entries or a {dimension} × {dimension} "
            f"matrix, or have a value for each local cell; but it has {count} entries."
        )
    return given[index]


def _is_flat(given: object) -> bool:
    return isinstance(given, np.ndarray) and given.ndim == 1


def _is_list(given: object) -> bool:
    shape = given.ufl_shape if isinstance(given, Expr) else getattr(given, "shape", ())
    return isinstance(given, list | tuple) or bool(shape)


def _has_entries(given: object) -> bool:
    return any(map(_is_list, given.values())) if isinstance(given, Mapping) else _is_list(given)
