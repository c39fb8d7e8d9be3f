"""The matrix that takes a state to its readings: values at points, or linear functionals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import geometry
from dolfinx.fem import Function, FunctionSpace

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.pde.nonlinear.assembly import Compiler
from soar_fenicsx.pde.simplices import combinations
from soar_fenicsx.regularization.operator import Array, Indices, divide

# A curved boundary lies outside its mesh by far less than this share of a cell's size.
_NEAR = 0.5


@dataclass(frozen=True, eq=False)
class Observation:
    """Each sensor is a point or a functional. A point reads every component of u.

    Attributes:
        matrix: Its rows are this rank's readings.
        rows: Their numbers among all readings, which go sensor by sensor.
        points: Where each sensor is; for a functional, the centre of its weights.
        moved: How far each had to be moved into the mesh.
        shape: That of the readings of one experiment.
    """

    matrix: Sparse
    rows: Indices
    points: Array
    moved: Array
    shape: tuple[int, ...]


def at_points(space: FunctionSpace, body: Domain, points: Array) -> Observation:
    own, cells, moved = _located(body, points)
    reference, parts = _pulled_back(body, cells, points[own]), list(_components(space))
    tables = [part.element.basix_element.tabulate(0, reference)[0, :, :, 0] for part in parts]
    weights = np.zeros((len(own), len(parts), max(table.shape[1] for table in tables)))
    dofs = np.zeros(weights.shape, dtype=np.int32)
    for index, (part, table) in enumerate(zip(parts, tables, strict=True)):
        weights[:, index, : table.shape[1]] = table
        dofs[:, index, : table.shape[1]] = part.dofmap.list[cells]
    rows = (own[:, None] * len(parts) + np.arange(len(parts))).ravel()
    shape = (len(points), len(parts))[: 1 + (len(parts) > 1)]
    return Observation(combinations(space, dofs, weights), rows, points, moved, shape)


def of_functionals(
    u: Function, body: Domain, functionals: Sequence[ufl.Form], compiler: Compiler
) -> Observation:
    """Rank 0 has all their readings."""
    space, count = u.function_space, len(functionals)
    dofs, weights = [], []
    for number, form in enumerate(functionals):
        name = f"functionals[{number}]"
        vector = compiler(_tested(name, form, u), name).vector()
        if not 0 < reduce(body.comm, abs(vector).sum()) < np.inf:
            raise InputError(f"{name} is zero for every u, or is not finite. Check its measure.")
        dofs.append(np.flatnonzero(vector))
        weights.append(vector[dofs[-1]])
    entries, rows = np.concatenate(dofs), np.arange(count if body.comm.rank == 0 else 0)
    order, columns = entries.argsort(), np.repeat(np.arange(count), [len(d) for d in dofs])
    pointers = np.searchsorted(entries[order], np.arange(len(vector) + 1))
    transposed = Rows(pointers, columns[order], np.concatenate(weights)[order])
    matrix = Sparse.from_rows(transposed, len(rows), body.comm).transposed()
    places = np.column_stack([_dof_places(space, body), np.ones(len(vector))])
    sums = reduce(body.comm, [abs(w) @ places[d] for d, w in zip(dofs, weights, strict=True)])
    return Observation(matrix, rows, divide(sums[:, :-1], sums[:, -1:]), np.zeros(count), (count,))


def _tested(name: str, form: ufl.Form, u: Function) -> ufl.Form:
    """The functional of the test function. Compiling it shows whether it is linear."""
    if not isinstance(form, ufl.Form) or form.arguments() or u not in form.coefficients():
        raise InputError(
            f"{name} must be a UFL form in u with no test function, such as u * ds(1)."
        )
    return ufl.replace(form, {u: ufl.conj(ufl.TestFunction(u.function_space))})


def _dof_places(space: FunctionSpace, body: Domain) -> Array:
    """For each owned degree of freedom of any element, the mean midpoint of its local cells."""
    dofmap, blocks = space.dofmap, space.dofmap.list.ravel()
    midpoints = np.repeat(body.midpoints(), dofmap.list.shape[1], axis=0)
    places = np.column_stack([np.bincount(blocks, x) / np.bincount(blocks) for x in midpoints.T])
    return np.repeat(places, dofmap.bs, axis=0)[: dofmap.index_map.size_local * dofmap.index_map_bs]


def _components(space: FunctionSpace) -> Iterator[FunctionSpace]:
    for index in range(space.num_sub_spaces):
        yield from _components(space.sub(index))
    if not space.num_sub_spaces:
        if space.element.basix_element.family != basix.ElementFamily.P:
            raise InputError("Readings at points need Lagrange elements for u. Use functionals.")
        yield space


def _located(body: Domain, points: Array) -> tuple[Indices, np.ndarray, Array]:
    """This rank's points, the cell nearest to each, and how far all points are from the mesh."""
    mesh, comm, top = body.mesh, body.comm, body.dimension
    owned, spatial = (
        np.arange(body.owned_cells, dtype=np.int32),
        np.pad(points, ((0, 0), (0, 3 - top))),
    )
    trees = (
        geometry.bb_tree(mesh, top, entities=owned),
        geometry.create_midpoint_tree(mesh, top, owned),
    )
    cells, distances = np.zeros(len(points), dtype=np.int32), np.full(len(points), np.inf)
    if len(owned):
        cells = geometry.compute_closest_entity(*trees, mesh, spatial)
        distances = np.sqrt(geometry.squared_distance(mesh, top, cells, spatial))
    least = reduce(comm, distances, MPI.MIN)
    owners = reduce(comm, np.where(distances == least, comm.rank, np.inf), MPI.MIN)
    own, sizes = np.flatnonzero(owners == comm.rank), np.zeros(len(points))
    sizes[own] = mesh.h(top, cells[own])
    if (far := np.flatnonzero(least > _NEAR * reduce(comm, sizes))).size:
        raise InputError(
            f"{len(far)} of {len(points)} points lie outside the mesh, such as "
            f"{points[far[0]].tolist()} by {least[far[0]]:.3g}. Check their unit."
        )
    return own, cells[own], least


def _pulled_back(body: Domain, cells: np.ndarray, points: Array) -> Array:
    """Reference coordinates. A point outside a straight cell takes the nearest one of that cell."""
    shape, top = body.mesh.geometry, body.dimension
    nodes = shape.x[shape.dofmaps[0][cells]]
    if shape.cmaps[0].degree > 1:
        pairs = zip(points[:, None], np.ascontiguousarray(nodes[..., :top]), strict=True)
        return np.reshape([shape.cmaps[0].pull_back(*pair) for pair in pairs], (-1, top))
    spatial = np.pad(points, ((0, 0), (0, 3 - top)))
    for index in np.flatnonzero(body.barycentric(cells, points).min(axis=1) < 0):
        spatial[index] += geometry.compute_distance_gjk(nodes[index], spatial[index, None])
    return np.ascontiguousarray(body.barycentric(cells, spatial[:, :top])[:, 1:])
