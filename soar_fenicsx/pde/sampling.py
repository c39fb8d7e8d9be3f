"""The values of a user's argument, in any of its guises, where it acts. All is collective."""

from collections.abc import Callable, Mapping
from numbers import Number

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function
from dolfinx.mesh import MeshTags
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.parallel import reduce, require_agreement, together
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.runtime.forms import compile_expression

type Field = Callable[[Array], Array]
"""Values at points x of shape (3, n), as for `Function.interpolate`."""
type Values = float | Mapping[int, float] | Field | ArrayLike | Function | Expr
"""A number, a number by tag, a function of x, an array, a Function or a UFL expression."""
type Region = ArrayLike | Callable[[Array], np.ndarray]
"""Local cell indices, or a marker of points x of shape (3, n) that cell midpoints must satisfy."""


def cell_values(name: str, given: Values, body: Domain, tags: MeshTags | None) -> Array:
    """At the midpoint of each local cell.

    The midpoint rule keeps the order of linear elements, and lets one compiled form serve all.
    """
    every = np.arange(len(body.space.dofmap.list), dtype=np.int32)
    if isinstance(given, Mapping):
        given = by_tag(name, given, tags, every, body.comm)
    elif isinstance(given, Expr):
        middle = np.full((1, body.dimension + 1), 1 / (body.dimension + 1))
        given = _in_cells(name, given, body, every, middle)[:, 0]
    return _plain(name, given, body.midpoints, len(every), "local cells", body.comm)


def facet_values(
    name: str,
    given: Values,
    surface: Surface,
    tags: MeshTags | None,
    only: np.ndarray | None = None,
) -> Array:
    """At the midpoint of each exterior facet. An array is by cell, a mapping by facet tag."""
    body, chosen = surface.body, slice(None) if only is None else only
    cells, nodes = surface.cells[chosen], surface.nodes[chosen]
    if isinstance(given, Mapping):
        given = by_tag(name, given, tags, surface.numbers[chosen], body.comm, default=0.0)
    elif isinstance(given, Expr):
        middles = (1 - np.eye(body.dimension + 1)) / body.dimension
        on_facet = (body.space.dofmap.list[cells, :, None] == nodes[:, None]).any(axis=2)
        given = _in_cells(name, given, body, cells, middles)[~on_facet]
    elif not callable(given) and np.ndim(given):
        given = cell_values(name, given, body, None)[cells]
    return _plain(name, given, lambda: surface.centres[chosen], len(cells), "facets", body.comm)


def source_values(name: str, given: Values, region: Subdomain, tags: MeshTags | None) -> Array:
    """At the nodes of Ω0. What jumps between cells is averaged over those of Ω0 alone."""
    body, part = region.body, region.domain
    if isinstance(given, Mapping):
        given = part.averaged(by_tag(name, given, tags, region.cells, part.comm, 0.0)[:, None])
    elif isinstance(given, Expr):
        own = part.mesh.ufl_domain() in ufl.domain.extract_domains(given)
        domain, cells = (part, np.arange(part.owned_cells)) if own else (body, region.cells)
        if isinstance(given, Function) and given.function_space == domain.space:
            values = _real(name, given.x.array[: domain.owned], part.comm)
            given = values if own else region.restrict(values[:, None])[:, 0]
        else:
            given = part.averaged(_in_cells(name, given, domain, cells, np.eye(part.dimension + 1)))
    return _plain(name, given, lambda: part.points, part.owned, "nodes of this rank", part.comm)


def cells_of(body: Domain, region: Region | None) -> np.ndarray | None:
    """The owned cells of Ω0; None if it is the whole body."""
    if region is None:
        return None
    with together(body.comm):
        inside = _marked(body, region)[: body.owned_cells]
    count, others = reduce(body.comm, [np.sum(inside), np.sum(~inside)])
    if not count:
        raise InputError("The permissible region of the source is empty: it holds no cell.")
    return np.flatnonzero(inside) if others else None


def by_tag(
    name: str,
    numbers: Mapping[int, float],
    tags: MeshTags | None,
    entities: np.ndarray,
    comm: MPI.Comm,
    default: float | None = None,
) -> Array:
    """The number for the tag of each entity."""
    if tags is None:
        raise InputError(f"{name} is given by tag, so the mesh's tags must be given too.")
    require_agreement(comm, name, sorted(map(repr, numbers.items())))
    known = sorted(set().union(*comm.allgather(np.unique(tags.values).tolist())))
    if unknown := [tag for tag in numbers if tag not in known]:
        message = f"{name} has a value for the tag {unknown[0]!r}, but the tags are {known}."
        if len(unknown) == len(numbers):
            raise InputError(message)
        warn(message)
    table = np.full(max(entities.max(initial=0), tags.indices.max(initial=0)) + 1, np.nan)
    for tag, number in numbers.items():
        table[tags.indices[tags.values == tag]] = checked(f"{name} of tag {tag}", number, 1, "")
    if default is None and reduce(comm, np.isnan(table[entities]).any()):
        missing = [tag for tag in known if tag not in numbers]
        raise InputError(f"{name} has no value for the cells with tag {missing or 'none'}.")
    return np.nan_to_num(table[entities], nan=default or 0.0)


def check_tags(name: str, tags: MeshTags | None, body: Domain, dimension: int) -> None:
    if tags is None:
        return
    if not isinstance(tags, MeshTags):
        raise InputError(f"{name} must be the MeshTags of DOLFINx, not {type(tags).__name__}.")
    if tags.dim != dimension:
        raise InputError(f"{name} must tag entities of dimension {dimension}, not {tags.dim}.")
    ours, theirs = (
        topology.connectivity(topology.dim, 0).array
        for topology in (body.mesh.topology, tags.topology)
    )
    if reduce(body.comm, not np.array_equal(ours, theirs)):
        raise InputError(f"{name} are the tags of another mesh.")


def check_sign(name: str, values: Array, comm: MPI.Comm, *, or_zero: bool) -> Array:
    lowest = float(reduce(comm, values.min(initial=np.inf), MPI.MIN))
    if lowest < 0 or (lowest == 0 and not or_zero):
        demand = "must not be negative" if or_zero else "must be positive"
        raise InputError(f"{name} {demand}, but its lowest value is {lowest:g}.")
    return values


def checked(name: str, values: object, count: int, where: str = "points") -> Array:
    """One finite, real number for each of `count` places. Not collective."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries, but needs a value everywhere.")
    array = numeric(name, values)
    if array.shape not in ((), (count,)):
        each = f" for each of the {count} {where}" if where else ""
        raise InputError(f"{name} must have a number{each}, not the shape {array.shape}.")
    if bad := np.count_nonzero(~np.isfinite(array := np.broadcast_to(array, count))):
        place = f" at {bad} of {count} {where}" if where else ""
        raise InputError(f"{name} is not a finite number{place}.")
    return array


def numeric(name: str, values: object) -> Array:
    """An array of real numbers, with NaN where it is masked. Not collective."""
    try:
        array = np.ma.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be made of numbers, but is {values!r:.60}.")
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"{name} must be real, but has an imaginary part.")
    return np.ma.filled(array.real.astype(np.float64), np.nan)


def padded(points: Array) -> Array:
    """Points in the shape (3, n) that DOLFINx gives to functions of x."""
    return np.vstack([points.T, np.zeros((3 - points.shape[1], len(points)))])


def _plain(
    name: str, given: object, points: Callable[[], Array], count: int, where: str, comm: MPI.Comm
) -> Array:
    require_agreement(comm, name, repr(given) if isinstance(given, Number) else None)
    with together(comm):
        return checked(name, given(padded(points())) if callable(given) else given, count, where)


def _in_cells(name: str, given: Expr, domain: Domain, cells: np.ndarray, at: Array) -> Array:
    """A row for each cell, and a column for each of some barycentric coordinates."""
    if given.ufl_shape or given.ufl_free_indices:
        raise InputError(f"{name} must be scalar, but has the shape {given.ufl_shape}.")
    if isinstance(given, dolfinx.fem.Constant | ufl.constantvalue.ConstantValue):
        value = given.value if isinstance(given, dolfinx.fem.Constant) else complex(given)
        return np.full((len(cells), len(at)), _real(name, value, domain.comm))
    if set(ufl.domain.extract_domains(given)) != {domain.mesh.ufl_domain()}:
        raise InputError(
            f"{name} must be a Function or an expression on the problem's mesh. Values from "
            "another mesh go in as an array with their `points`, which are then checked."
        )
    for kind in (ufl.FacetNormal, ufl.Argument):
        if ufl.algorithms.analysis.extract_type(given, kind):
            raise InputError(f"{name} holds a {kind.__name__}, so it has no value in a cell.")
    compiled = compile_expression(given, at[:, 1:].copy(), domain.comm)
    values = compiled.eval(domain.mesh, cells.astype(np.int32))
    return _real(name, values.reshape(len(cells), len(at)), domain.comm)


def _real(name: str, values: ArrayLike, comm: MPI.Comm) -> Array:
    with together(comm):
        return numeric(name, values)


def _marked(body: Domain, region: Region) -> np.ndarray:
    """Whether each local cell is in a region."""
    count = len(body.space.dofmap.list)
    given = region(padded(body.midpoints())) if callable(region) else region
    cells = numeric("region", given)
    if np.asarray(given).dtype == bool and cells.shape == (count,):
        return cells == 1
    whole = np.asarray(given).dtype.kind in "iu" and not callable(region)
    if callable(region) and cells.shape == (count,) and np.isin(cells, (0, 1)).all():
        return cells == 1
    if cells.size and not (whole and 0 <= cells.min() <= cells.max() < count):
        raise InputError("region must be indices of local cells, or a marker function of x.")
    return np.isin(np.arange(count), cells)
