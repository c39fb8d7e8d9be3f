"""Function spaces that problems on one mesh share.

MPI has about 2,000 communicators, and each mesh, space and vector of DOLFINx takes a few. Kept
results would use them up, if each had its own.
"""

import zlib
from collections.abc import Callable
from weakref import WeakKeyDictionary, WeakValueDictionary

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.fem import Function, FunctionSpace
from dolfinx.mesh import Mesh

_spaces: WeakKeyDictionary[Mesh, WeakValueDictionary[object, FunctionSpace]] = WeakKeyDictionary()


def linear_space(mesh: Mesh) -> FunctionSpace:
    return _shared(mesh, None, lambda: dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))


def submesh_space(mesh: Mesh, cells: np.ndarray, submesh: Callable[[], Mesh]) -> FunctionSpace:
    """Linear elements on some cells. Its coordinates are a copy, so a moved mesh gets another."""
    key = (zlib.crc32(cells.astype(np.int32)), len(cells), zlib.crc32(mesh.geometry.x))
    return _shared(mesh, key, lambda: linear_space(submesh()))


def _shared(mesh: Mesh, key: object, make: Callable[[], FunctionSpace]) -> FunctionSpace:
    known = _spaces.setdefault(mesh, WeakValueDictionary())
    space = known.get(key)
    # A rank's cells may be the same in two regions, so the ranks must agree on which they found.
    token = getattr(space, "token", 0)
    if not mesh.comm.allreduce(token, MPI.MIN) == mesh.comm.allreduce(token, MPI.MAX) > 0:
        known[key] = space = make()
        space.token = mesh.comm.bcast(id(space))
    return space


def new_function(space: FunctionSpace, name: str) -> Function:
    """A copied vector shares its communicators with the original."""
    if not hasattr(space, "first_vector"):
        space.first_vector = Function(space).x
    original = space.first_vector._cpp_object
    return Function(space, dolfinx.la.Vector(type(original)(original)), name)
