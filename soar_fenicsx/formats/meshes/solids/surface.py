"""Closed surfaces of triangles: their shells, their faces, and what lies inside them."""

from dataclasses import dataclass

import numpy as np

from soar_fenicsx.errors import InputError

from ..arrays import Floats, Indices
from ..joining import components, distinct_points
from ..raw import UNTAGGED, RawMesh
from ..rows import row_keys
from ..topology import COINCIDENT

SHARP = np.radians(35)  # CAD programs facet a curved face in steps of at most 30°
SPECK = 1e-4  # of the area: a smaller face is a step of a scanned surface, and joins a neighbour
SKEW = np.array([[0.8, 0.31, -0.52], [-0.27, 0.93, 0.17], [0.53, 0.011, 0.85]])  # along no edge


@dataclass(frozen=True, eq=False)
class Shell:
    """One connected closed surface, its triangles all turned one way.

    Attributes:
        corners: Triangle, corner, coordinate.
        patches: The file's own tag for each triangle.
        volume: Negative if the file's normals point inwards.
    """

    corners: Floats
    patches: Indices
    volume: float

    def facing(self, sign: int) -> "Shell":
        """With its normals outwards (1) or inwards (-1)."""
        if sign * self.volume > 0:
            return self
        return Shell(self.corners[:, ::-1], self.patches, -self.volume)

    def holds(self, point: Floats) -> bool:
        """Whether a ray from the point crosses the shell an odd number of times."""
        x, y, z = np.moveaxis((self.corners - point) @ SKEW.T, 2, 0)
        weights = np.cross(x, y)
        met = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
        return bool(np.count_nonzero((weights * z).sum(axis=1)[met] * weights[met, 0] > 0) % 2)


def shells_of(raw: RawMesh) -> list[Shell]:
    """The shells of a file, largest first. Parts that are closed by themselves may touch."""
    corners, patches = _triangles(raw)
    points, triangles = weld(corners, COINCIDENT)
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    triangles, patches = triangles[proper], patches[proper]
    parts = [np.flatnonzero(patches == patch) for patch in np.unique(patches)]
    parts = [_distinct(triangles, part) for part in parts]
    if any(_open_edges(triangles[part])[0].size for part in parts):
        parts = [_distinct(triangles, np.arange(len(triangles)))]
        _require_closed(points, triangles[parts[0]])
    shells = [s for part in parts for s in _shells(points, triangles[part], patches[part])]
    if not shells or not all(shell.volume for shell in shells):
        raise InputError("the surface encloses no volume.")
    return sorted(shells, key=lambda shell: -float(f"{abs(shell.volume):.6g}"))


def _triangles(raw: RawMesh) -> tuple[Floats, Indices]:
    blocks = [block for block in raw.blocks if block.kind.dim == 2 and len(block.nodes)]
    if not blocks or raw.points.shape[1] != 3:
        raise InputError("this is not a surface of triangles in space.")
    corners, patches = [], []
    for block in blocks:
        nodes = block.nodes[:, : block.kind.corners]
        if nodes.min() < 0 or nodes.max() >= len(raw.points):
            raise InputError(f"a face uses a point that is not among the {len(raw.points):,}.")
        fans = [nodes[:, [0, k, k + 1]] for k in range(1, block.kind.corners - 1)]
        corners += [raw.points[fan] for fan in fans]
        tags = UNTAGGED if isinstance(block.tags, str) else block.tags
        patches += [np.broadcast_to(tags, len(nodes))] * len(fans)
    return np.concatenate(corners, dtype=np.float64), np.concatenate(patches).astype(np.int64)


def weld(corners: Floats, share: float = 0) -> tuple[Floats, Indices]:
    """The distinct points, and the triangles as indices into them."""
    first, nodes = distinct_points(flat := corners.reshape(-1, 3), share)
    return flat[first], nodes.reshape(-1, 3)


def normals(corners: Floats) -> Floats:
    """As long as the triangles are large."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def edges_of(triangles: Indices) -> Indices:
    """Three for each triangle in turn, each from a corner to the next."""
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def edge_pairs(triangles: Indices) -> tuple[Indices, Indices]:
    """The rows of `edges_of` that are one edge of exactly two triangles."""
    keys = row_keys(np.sort(edges_of(triangles), axis=1).T)
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    return order[starts[counts == 2]], order[starts[counts == 2] + 1]


def bends(corners: Floats, one: Indices, other: Indices) -> Floats:
    """The angles between pairs of triangles."""
    a, b = normals(corners[one]), normals(corners[other])
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))


def place(point: Floats) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def _distinct(triangles: Indices, rows: Indices) -> Indices:
    keys = row_keys(np.sort(triangles[rows], axis=1).T)
    return rows[np.sort(np.unique(keys, return_index=True)[1])]


def _open_edges(triangles: Indices) -> tuple[Indices, Indices]:
    """The edges that an odd number of triangles share, and that number."""
    edges = np.sort(edges_of(triangles), axis=1)
    _, first, counts = np.unique(row_keys(edges.T), return_index=True, return_counts=True)
    return edges[first[counts % 2 == 1]], counts[counts % 2 == 1]


def _require_closed(points: Floats, triangles: Indices) -> None:
    edges, counts = _open_edges(triangles)
    if (counts == 1).any():
        edges = edges[counts == 1]
        holes = components(len(points), *edges.T)[edges[:, 0]]
        numbers, sizes = np.unique(holes, return_counts=True)
        rims = [edges[holes == number] for number in numbers[np.argsort(-sizes)[:3]]]
        where = "; ".join(
            f"{len(rim)} edges round {place(points[rim].mean(axis=(0, 1)))}, "
            f"one from {place(points[rim[0, 0]])} to {place(points[rim[0, 1]])}"
            for rim in rims
        )
        raise InputError(
            f"the surface is not closed, so it has no inside to mesh. It has {len(numbers):,} "
            f"hole(s): {where}. Fill them, for example with MeshLab."
        )
    if edges.size:
        raise InputError(
            f"the surface is not one closed skin: {counts[0]} triangles meet at the edge at "
            f"{place(points[edges[0]].mean(axis=0))}. Give each part as a closed surface."
        )


def _shells(points: Floats, triangles: Indices, patches: Indices) -> list[Shell]:
    """Each triangle is two nodes of a graph, one for either side; a shell is two components."""
    count, edges = len(triangles), edges_of(triangles)
    one, other = edge_pairs(triangles)
    turned = count * (edges[one, 0] == edges[other, 0])
    links = (
        np.r_[one // 3, one // 3 + count],
        np.r_[other // 3 + turned, other // 3 + count - turned],
    )
    front, back = components(2 * count, *links).reshape(2, count)
    shells, numbers = [], np.minimum(front, back)
    for number in np.unique(numbers):
        own = np.flatnonzero(numbers == number)
        _require_closed(points, triangles[own])
        corners, odd = points[triangles[own]], front[own] != np.bincount(front[own]).argmax()
        corners[odd] = corners[odd, ::-1]
        volume = (normals(corners) * (corners[:, 0] - corners[0, 0])).sum() / 3
        shells.append(Shell(corners, patches[own], float(volume)))
    return shells


def faces_of(
    corners: Floats, triangles: Indices, kinds: Indices, sharp: float = SHARP, speck: float = SPECK
) -> Indices:
    """Number the parts between sharp edges. Triangles of two kinds are never in one face."""
    one, other = (rows // 3 for rows in edge_pairs(triangles))
    one, other = one[kinds[one] == kinds[other]], other[kinds[one] == kinds[other]]
    smooth = bends(corners, one, other) < sharp
    faces = components(len(triangles), one[smooth], other[smooth])
    areas = np.linalg.norm(normals(corners), axis=1)
    least = speck * np.bincount(kinds, areas)[kinds]
    one, other = np.r_[one, other], np.r_[other, one]
    while True:
        sizes = np.bincount(faces, areas)[faces]
        joins = np.flatnonzero((sizes[one] < least[one]) & (faces[one] != faces[other]))
        if not joins.size:
            return faces
        joins = joins[np.argsort(-sizes[other[joins]], kind="stable")]
        joins = joins[np.unique(faces[one[joins]], return_index=True)[1]]
        faces = components(int(faces.max()) + 1, faces[one[joins]], faces[other[joins]])[faces]
