"""A matrix as a sum of pieces, such as the stiffness of each region, each with its own factor."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.regularization.operator import Array, Indices

type Part = tuple[Indices, Rows]
"""The local nodes of some rows, and those rows. Where several ranks have a node's row, they add."""


class Pieces:
    """Matrices Aⱼ on the nodes of a body. Only the rows that hold entries are stored."""

    def __init__(self, body: Domain, parts: Sequence[Part]) -> None:
        self.comm, self.count = body.comm, len(parts)
        self._sizes = [len(nodes) for nodes, _ in parts]
        self._spans = _spans(self._sizes)
        # The stiffness and the mass of a region share their nodes.
        sets = {id(nodes): nodes for nodes, _ in parts}
        places = dict(zip(sets, _spans([len(nodes) for nodes in sets.values()]), strict=True))
        self._places = [places[id(nodes)] for nodes, _ in parts]
        self._sharing = [
            (place, [index for index, (nodes, _) in enumerate(parts) if id(nodes) == key])
            for key, place in places.items()
        ]
        self._nodes = nodes = np.concatenate(list(sets.values()))
        self._pick = body.selection(nodes[:, None])
        ghosts = np.flatnonzero(nodes >= body.owned)
        owners = body.nodes.owners[nodes[ghosts] - body.owned]
        self._fetched = [ghosts[owners == rank] for rank in range(body.comm.size)]
        asked = body.comm.alltoall([body.to_global[nodes[rows]] for rows in self._fetched])
        self._sent = [rows - body.nodes.local_range[0] for rows in asked]
        lengths = np.concatenate([[0], *(np.diff(rows.pointers) for _, rows in parts)])
        columns = np.concatenate([rows.columns for _, rows in parts])
        values = np.concatenate([rows.values for _, rows in parts])
        stacked = Rows(np.cumsum(lengths), columns, values)
        self._stacked = Sparse.from_rows(stacked, body.owned, body.comm)

    def times(self, factors: Array, block: Array) -> Array:
        """Σⱼ factorsⱼ Aⱼ block. Either the factors or the block may have several columns."""
        images, width = self._stacked(block), max(factors.shape[1], block.shape[1])
        sums = np.zeros((self._pick.petsc.getLocalSize()[0], width), order="F")
        for row, span, place in zip(factors, self._spans, self._places, strict=True):
            sums[place] += row * images[span]
        return self._pick.transposed_times(sums)

    def picked(self, block: Array) -> Array:
        """A block in the form that `project` takes on the left: whole rows, not columns, move."""
        own = block if len(block) else np.zeros((1, block.shape[1]), block.dtype)
        picked = own.take(self._nodes, axis=0, mode="clip")
        fetched = self.comm.alltoall([block[rows] for rows in self._sent])
        picked[np.concatenate(self._fetched)] = np.vstack(fetched)
        return picked

    def project(self, picked: Sequence[Array], block: Array) -> Array:
        """Vᵀ Aⱼ block, where V consists of the `picked` blocks; the first axis is j."""
        images = self._stacked(block)
        local = np.empty((self.count, sum(left.shape[1] for left in picked), block.shape[1]))
        for place, members in self._sharing:  # so that the wide blocks are read once
            right = np.hstack([images[self._spans[index]] for index in members])
            products = [right.T.astype(left.dtype, copy=False) @ left[place] for left in picked]
            local[members] = np.hstack(products).reshape(len(members), block.shape[1], -1).mT
        return reduce(self.comm, local)


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]))]


def whole(matrix: Sparse) -> Part:
    """An assembled matrix as one piece."""
    rows = matrix.rows()
    nodes = np.flatnonzero(np.diff(rows.pointers))
    return nodes, rows._replace(pointers=np.append(rows.pointers[nodes], rows.pointers[-1]))


class Regions:
    """The stiffness and the mass of every region, in one pass over the cells.

    A form for each of twenty regions and four channels would cost more than the whole inversion.

    Args:
        labels: The region of each owned cell, from 0 to below `count`.
    """

    def __init__(self, body: Domain, labels: Indices, count: int) -> None:
        local, self._dimension = len(body.local_points), body.dimension
        # A node between regions has a row in each.
        used = np.zeros((count, local), dtype=bool)
        used[labels[:, None], body.cell_nodes] = True
        rows = (np.cumsum(used) - 1).reshape(used.shape)[labels[:, None], body.cell_nodes]
        self._nodes = [np.flatnonzero(region) for region in used]
        self._columns = body.to_global[np.concatenate(self._nodes)]
        self._size, pairs = len(self._columns), np.array([*combinations(range(rows.shape[1]), 2)])
        ends = rows[:, pairs[:, 0]], rows[:, pairs[:, 1]]
        keys = np.minimum(*ends) * self._size + np.maximum(*ends)
        edges, self._slots = np.unique(keys.ravel(), return_inverse=True)
        self._edges = np.divmod(edges, max(self._size, 1))
        self._volumes, gradients = _gradients(body.local_points[body.cell_nodes].T)
        self._couplings = np.array(
            [np.sum(gradients[a] * gradients[b], axis=0) for a, b in pairs]
        ).T

    def stiffness(self, coefficient: Array) -> list[Part]:
        """∫ coefficient ∇u·∇v over each region, for a value on each owned cell."""
        return self._assembled((coefficient * self._volumes)[:, None] * self._couplings, -1.0)

    def mass(self, coefficient: Array) -> list[Part]:
        """∫ coefficient u v, likewise."""
        entries = coefficient * self._volumes / ((self._dimension + 1) * (self._dimension + 2))
        return self._assembled(np.repeat(entries, self._couplings.shape[1]), 2 / self._dimension)

    def _assembled(self, entries: Array, diagonal: float) -> list[Part]:
        """From each cell's entry for each edge. The diagonal is a multiple of the row's others."""
        values = np.bincount(self._slots, entries.ravel(), len(self._edges[0]))
        upper = scipy.sparse.csr_array((values, self._edges), shape=(self._size, self._size))
        matrix = upper + upper.T
        matrix = matrix + scipy.sparse.diags_array(diagonal * matrix.sum(axis=1), format="csr")
        blocks = [matrix[span] for span in _spans([len(nodes) for nodes in self._nodes])]
        rows = [Rows(block.indptr, self._columns[block.indices], block.data) for block in blocks]
        return list(zip(self._nodes, rows, strict=True))


def _gradients(corners: Array) -> tuple[Array, Array]:
    """The measure of each cell and the gradient of each corner's basis function.

    The corners have the axes (coordinate, corner, cell), the gradients (corner, coordinate, cell).
    """
    edges = np.ascontiguousarray((corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
    if len(edges) == 2:
        normals = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        normals = np.array([np.cross(edges[i - 2], edges[i - 1], axis=0) for i in range(3)])
    determinants = np.sum(normals[0] * edges[0], axis=0)
    gradients = np.concatenate([-normals.sum(axis=0, keepdims=True), normals]) / determinants
    return abs(determinants) / (2 if len(edges) == 2 else 6), gradients
