"""A large grid with fewer nodes, for pictures. Each rank thins its own piece."""

from mpi4py import MPI

import numpy as np

from soar_fenicsx.formats.meshes.exchange import Lookup, offset
from soar_fenicsx.formats.meshes.geometry import signed_measures
from soar_fenicsx.formats.meshes.rows import row_keys
from soar_fenicsx.parallel import reduce
from soar_fenicsx.results.record import Grid

# Up to so many nodes are drawn as they are. Of more, about a third of this number stay.
MOST_NODES = 300_000
# The nodes above this share of the peak all stay, if they are few: a small source keeps its shape.
_STRONG = 0.05


def thinned(piece: Grid, outline: Grid, comm: MPI.Comm) -> Grid:
    """The nodes in each small box fall onto the one with the largest value. Collective.

    Those of the outline stay. A grid that is small enough is returned itself.
    """
    dimension, count = piece.points.shape[1], comm.allreduce(len(piece.points))
    if count <= MOST_NODES or piece.cells.shape[1] <= dimension:
        return piece
    sizes = abs(next(iter(piece.point_data.values())))
    strong = sizes > _STRONG * reduce(comm, sizes.max(initial=0), MPI.MAX)
    staying = strong & (3 * reduce(comm, strong.sum()) <= MOST_NODES)
    staying |= np.isin(_marks(piece.points), _marks(outline.points))
    first = offset(comm, len(sizes))
    own = (piece.cells >= first) & (piece.cells < first + len(sizes))
    measure = abs(signed_measures(piece.points, piece.cells[own.all(axis=1)] - first)).sum()
    edge = (3 * reduce(comm, measure) / MOST_NODES) ** (1 / dimension)
    boxes = ((piece.points - piece.points.min(axis=0, initial=np.inf)) / edge).astype(np.int64)
    keys = np.where(staying, -1 - np.arange(len(sizes)), row_keys(boxes.T))

    order = np.argsort(-sizes, kind="stable")
    _, best, groups = np.unique(keys[order], return_index=True, return_inverse=True)
    kept, numbers = order[best], np.empty_like(groups)
    numbers[order] = groups + offset(comm, len(kept))
    cells = np.empty_like(piece.cells)
    cells[own] = numbers[piece.cells[own] - first]
    cells[~own] = Lookup(comm, len(sizes), piece.cells[~own])(numbers)
    whole = np.diff(np.sort(cells), axis=1).all(axis=1)
    return Grid(
        piece.points[kept],
        cells[whole],
        {name: values[kept] for name, values in piece.point_data.items()},
        {name: values[whole] for name, values in piece.cell_data.items()},
    )


def _marks(points: np.ndarray) -> np.ndarray:
    """Equal for copies of a point, and hardly ever for others."""
    return (points * np.sqrt([2, 3, 5])[: points.shape[1]]).sum(axis=1)
