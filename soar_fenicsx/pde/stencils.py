"""The matrix of `forms.elliptic` for linear elements on straight cells, assembled row by row.

DOLFINx goes cell by cell, and spends most of that time on finding each entry's place.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap

from soar_fenicsx.formats.meshes.exchange import Route
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.runtime.libraries import addresses, on_all_ranks

_SOURCE = Path(__file__).with_suffix(".c")


def assemble(
    comm: MPI.Comm,
    nodes: IndexMap,
    points: Array,
    cells: np.ndarray,
    diffusion: Array | float,
    reaction: Array | float,
) -> Sparse | None:
    """From the local nodes and the owned cells. None if the loops cannot be compiled."""
    if not (call := on_all_ranks(comm, _SOURCE, f"-DDIM={points.shape[1]}")):
        return None
    owned, local = nodes.size_local, len(points)
    mesh = (
        np.ascontiguousarray(cells, np.int32),
        np.ascontiguousarray(points),
        nodes.local_to_global(np.arange(local)),
        starts := np.zeros(local + 2, np.int64),
        np.empty(cells.size, np.int32),
    )
    call("find_touching", len(cells), local, addresses(*mesh))
    d, c = (_with_steps(coefficient, len(cells)) for coefficient in (diffusion, reaction))

    def rows(first: int, last: int, more: Rows | None = None) -> Rows:
        # What is never written takes no memory.
        room = (starts[last] - starts[first]) * cells.shape[1] + (len(more.values) if more else 0)
        out = np.empty(last - first + 1, np.int64), np.empty(room + 1, np.int64), np.empty(room + 1)
        model = addresses(*mesh), np.ndim(diffusion) > 1, addresses(*d), addresses(*c)
        blocks = addresses(*more) if more else None, addresses(*out), np.full(local, -1, np.int64)
        call("assemble", first, last, *model, *blocks)
        return Rows(out[0], out[1][: out[0][-1]], out[2][: out[0][-1]])

    from_others = _at_owners(comm, nodes, rows(owned, local))
    return Sparse.from_rows(rows(0, owned, from_others), owned, comm)


def _with_steps(coefficient: Array | float, cells: int) -> tuple[Array, np.ndarray]:
    values = np.array(coefficient, np.float64, copy=None, order="C", ndmin=1)[:cells]
    values = np.broadcast_to(values, (cells, *values.shape[1:]))
    return values, np.array(values.strides, np.int64) // values.itemsize


def _at_owners(comm: MPI.Comm, nodes: IndexMap, ghosts: Rows) -> Rows:
    """From the rows of this rank's ghosts to what the others add to its own."""
    lengths = np.diff(ghosts.pointers)
    route = Route(comm, np.repeat(nodes.owners, lengths))
    origins = route.send(np.repeat(nodes.ghosts, lengths)) - nodes.local_range[0]
    order = np.argsort(origins, kind="stable")
    pointers = np.searchsorted(origins[order], np.arange(nodes.size_local + 1))
    return Rows(pointers, route.send(ghosts.columns)[order], route.send(ghosts.values)[order])
