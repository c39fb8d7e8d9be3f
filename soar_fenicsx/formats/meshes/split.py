"""Split cells into simplices that match across shared faces, without new nodes.

Every face is cut through its lowest-numbered node, so both of its cells cut it alike. A solid is
then the cone from its own lowest node over the faces that do not hold that node.
"""

import numpy as np

from soar_fenicsx.errors import InputError

from .arrays import Floats, Indices
from .geometry import signed_measures
from .raw import Kind

FACES: dict[Kind, list[tuple[int, ...]]] = {
    Kind.PYRAMID: [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    Kind.PRISM: [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    Kind.HEXAHEDRON: [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
}
# The most simplices that one cell gives.
PIECES = {Kind.QUADRILATERAL: 2, Kind.PYRAMID: 2, Kind.PRISM: 3, Kind.HEXAHEDRON: 6}


def split(kind: Kind, nodes: Indices, points: Floats) -> tuple[Indices, Indices]:
    """The simplices, each with its nodes in ascending order, and the cell that each came from."""
    if kind not in PIECES:
        return np.sort(nodes, axis=1), np.arange(len(nodes))
    if kind is Kind.QUADRILATERAL:
        pieces, parents = _cut(nodes, _inner_diagonal(nodes, points))
    else:
        pieces, parents = _cone(kind, nodes)
    pieces.sort(axis=1)
    # Mesh generators write a triangle or a prism as a larger shape with repeated nodes.
    proper = (pieces[:, 1:] != pieces[:, :-1]).all(axis=1)
    if not np.bincount(parents[proper], minlength=len(nodes)).all():
        raise InputError(f"a {kind.name.lower()} has zero size: its nodes are repeated.")
    return pieces[proper], parents[proper]


def _cut(polygons: Indices, first: Indices) -> tuple[Indices, Indices]:
    """Triangles that fan out from the corner `first` of each polygon."""
    count, sides = polygons.shape
    turned = np.take_along_axis(polygons, (first[:, None] + np.arange(sides)) % sides, axis=1)
    fan = [(0, corner, corner + 1) for corner in range(1, sides - 1)]
    return turned[:, fan].reshape(-1, 3), np.repeat(np.arange(count), len(fan))


def _inner_diagonal(quads: Indices, points: Floats) -> Indices:
    """In the plane no neighbour shares the cut, so it can avoid a straight or reflex corner."""
    first = quads.argmin(axis=1)
    if points.shape[1] == 3:
        return first
    one, other = signed_measures(points, _cut(quads, first)[0]).reshape(-1, 2).T
    return first + (one * other <= 0)


def _cone(kind: Kind, nodes: Indices) -> tuple[Indices, Indices]:
    apex = nodes.min(axis=1)
    pieces, parents = [], []
    for face in FACES[kind]:
        away = np.flatnonzero(nodes[:, face].min(axis=1) > apex)
        polygons = nodes[np.ix_(away, face)]
        triangles, owners = _cut(polygons, polygons.argmin(axis=1))
        parents.append(away[owners])
        pieces.append(np.column_stack([apex[parents[-1]], triangles]))
    return np.concatenate(pieces), np.concatenate(parents)
