"""Read a simplex XDMF mesh in parallel: no rank ever holds all of it.

This route runs every check of `clean` but mends and reports nothing. Whatever needs either goes
the serial way instead, so results and messages cannot differ between the two.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import warn
from soar_fenicsx.parallel import on_root, reduce, together

from . import topology
from .arrays import Floats, Group, Indices, Labels, MeshArrays
from .clean import HUGE, PLANAR
from .exchange import Lookup, Route, SizeCheck, offset
from .geometry import signed_measures
from .groups import as_tags, untagged_tag
from .limits import MAX_CELLS, MAX_GROUPS
from .raw import UNTAGGED, Kind, whole
from .readers.xdmf import Layout, find_layout, kind_of
from .readers.xdmf_file import Array, Grid, Stored
from .rows import count_repeats, find_rows, row_keys, used_nodes

SIMPLICES = (Kind.LINE, Kind.TRIANGLE, Kind.TETRAHEDRON)
_CELLS_PER_NODE = {2: 2, 3: 5}


class Irregular(Exception):
    """The mesh needs the serial route. Raised on all ranks together."""


class Tagged(NamedTuple):
    """Simplices with their nodes in ascending order."""

    rows: Indices
    tags: Labels


def read_share(
    comm: MPI.Comm, path: Path, tags: Path | None, check_size: SizeCheck
) -> tuple[MeshArrays, Floats] | None:
    """This rank's run of the points, some cells and facets, and a position for each cell.

    A mesh too large for the memory is refused from its header, on one rank too.
    """
    try:
        layout, notes = on_root(comm, lambda: _plan(path, tags))
        cells, dim = layout.mesh.cells.shape[0], kind_of(layout.mesh).dim
        # Of a mesh of higher order, only the corners will be kept.
        check_size(min(layout.points.shape[0], cells // _CELLS_PER_NODE[dim]), dim, comm)
        _require(comm.size > 1 and cells <= MAX_CELLS * comm.size)
        share = _read(comm, layout)
    except Irregular:
        return None
    for note in notes if comm.rank == 0 else ():
        warn(note)
    return share


@contextmanager
def _or_irregular() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Irregular from error


def _require(condition: object) -> None:
    if not condition:
        raise Irregular


def _agree(comm: MPI.Comm, condition: object) -> None:
    _require(comm.allreduce(bool(condition), MPI.LAND))


def _plan(path: Path, tags: Path | None) -> tuple[Layout, list[str]]:
    with _or_irregular(), warnings.catch_warnings(record=True, action="always") as notes:
        layout = find_layout(path, tags)
        _require(kind_of(layout.mesh).dim <= layout.points.shape[1] <= 3)
        _require(kind_of(layout.mesh).dim > 1 and layout.mesh.cells.shape[0] > 0)
        _require(layout.points.shape[0] < 2**31 and not layout.node_labels)
        for grid, values in layout.grids.items():
            arrays = (grid.cells, grid.points, values)
            _require(all(isinstance(array, Stored | None) for array in arrays))
            _require(kind_of(grid) in SIMPLICES and not grid.base)
            _require(grid.cells.shape[1] >= kind_of(grid).corners)
            _require(grid.topology != "polyline" or grid.cells.shape[1] == 2)
            _require(
                grid is layout.mesh if values is None else values.shape[0] == grid.cells.shape[0]
            )
    return layout, [str(note.message) for note in notes or ()]


def _my_rows(comm: MPI.Comm, array: Array) -> NDArray:
    count = array.shape[0]
    return array[count * comm.rank // comm.size : count * (comm.rank + 1) // comm.size]


def _load(comm: MPI.Comm, layout: Layout, grids: list[Grid], dim: int) -> Tagged:
    rows, tags = [np.empty((0, dim + 1), dtype=np.int64)], [np.empty(0, dtype=np.int32)]
    for grid in grids:
        if grid.points is not None and grid.points != layout.points:
            _require(np.array_equal(_my_rows(comm, grid.points), _my_rows(comm, layout.points)))
        nodes = np.sort(whole(_my_rows(comm, grid.cells)[:, : dim + 1], "nodes"), axis=1)
        _require(((nodes >= 0) & (nodes < layout.points.shape[0])).all())
        values = layout.grids[grid]
        rows.append(nodes)
        own = np.full(len(nodes), UNTAGGED) if values is None else _my_rows(comm, values).ravel()
        tags.append(as_tags(own))
    return Tagged(np.concatenate(rows), np.concatenate(tags))


def _read(comm: MPI.Comm, layout: Layout) -> tuple[MeshArrays, Floats]:
    dim = kind_of(layout.mesh).dim
    others = [grid for grid in layout.grids if grid is not layout.mesh]
    with together(comm), _or_irregular():
        points = _my_rows(comm, layout.points).astype(np.float64)
        cells = _load(comm, layout, [layout.mesh], dim)
        marks, facets = (
            _load(comm, layout, [grid for grid in others if kind_of(grid).dim == d], d)
            for d in (dim, dim - 1)
        )
    needed, local = used_nodes(cells.rows)
    lookup = Lookup(comm, len(points), needed)
    used = np.bincount(lookup.asked, minlength=len(points)) > 0
    _check_points(comm, points[used], dim)
    near = lookup(points[:, :dim])
    measures = signed_measures(near, local)
    _agree(comm, measures.all())
    _check_facets(comm, cells.rows, measures < 0, facets)
    labels, regions = _groups(comm, _cell_tags(comm, cells, marks), layout, dim)
    facet_labels, boundaries = _groups(comm, facets.tags, layout, dim - 1)
    numbers = np.cumsum(used) - 1 + offset(comm, int(used.sum()))
    rows = lookup(numbers)[local]
    topology.orient(rows, measures < 0)
    facet_rows = Lookup(comm, len(points), facets.rows.ravel())(numbers).reshape(-1, dim)
    share = MeshArrays(
        points[used, :dim], rows, labels, regions, facet_rows, facet_labels, boundaries
    )
    return share, near[local[:, 0]]


def _check_points(comm: MPI.Comm, points: Floats, dim: int) -> None:
    _agree(comm, (np.abs(points) < HUGE).all())
    lower = reduce(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    upper = reduce(comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
    extent = (upper - lower).max()
    _agree(comm, extent > 0 and (np.abs(points[:, dim:]) <= PLANAR * extent / 2).all())
    keys = topology.position_keys(points[:, :dim], lower[:dim], upper[:dim])
    _agree(comm, not count_repeats(np.sort(Route(comm, keys % comm.size).send(keys))))


def _meet(comm: MPI.Comm, rows: NDArray[np.integer]) -> Route:
    """Equal rows go to the same rank."""
    return Route(comm, rows[:, -1] % comm.size)


def _check_facets(
    comm: MPI.Comm, cells: Indices, left_handed: topology.Flags, tagged: Tagged
) -> None:
    """A cell that is listed twice shows as a fold."""
    facets, sides = topology.facets_of(cells), topology.sides_of(left_handed, cells.shape[1] - 1)
    route = _meet(comm, facets)
    facets, sides = np.array([route.send(nodes) for nodes in facets.T]).T, route.send(sides)
    _agree(comm, not any(topology.count_faults(facets, sides)))
    rows = _meet(comm, tagged.rows).send(tagged.rows)
    once = not count_repeats(np.sort(row_keys(rows.T))) and (tagged.tags != UNTAGGED).all()
    _agree(comm, once and topology.are_facets(rows, facets).all())


def _cell_tags(comm: MPI.Comm, cells: Tagged, marks: Tagged) -> Labels:
    """The cells' own tags, and those of another grid that lists cells in any order."""
    if not comm.allreduce(len(marks.rows)):
        return cells.tags
    route, marks_route = _meet(comm, cells.rows), _meet(comm, marks.rows)
    tags = route.send(cells.tags)
    found = find_rows(marks_route.send(marks.rows), route.send(cells.rows))
    once = (found >= 0).all() and not count_repeats(np.sort(found))
    _agree(comm, once and (tags[found] == UNTAGGED).all())
    tags[found] = marks_route.send(marks.tags)
    return route.answer(tags)


def _groups(
    comm: MPI.Comm, tags: Labels, layout: Layout, dim: int
) -> tuple[Labels, tuple[Group, ...]]:
    taken = np.unique(np.concatenate(comm.allgather(np.unique(tags)))).tolist()
    _require(len(taken) <= MAX_GROUPS)
    names = {tag: layout.names.get((dim, tag)) for tag in taken if tag != UNTAGGED}
    if UNTAGGED in taken:
        spare = untagged_tag(names)
        names[spare], tags = "untagged", np.where(tags == UNTAGGED, np.int32(spare), tags)
    return tags, tuple(Group(tag, names[tag], (tag,)) for tag in sorted(names))
