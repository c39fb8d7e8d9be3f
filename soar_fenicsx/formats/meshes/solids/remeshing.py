"""Well-shaped triangles of a wanted size on a triangulated surface.

Botsch and Kobbelt's method (2004): split long edges, collapse short ones, flip, and relax. Each
step changes many places at once, which do not touch each other. Gmsh's own remeshing flattens the
surface first, and on a bag-shaped one it does not end.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Indices
from ..topology import Flags
from .net import Net, projection
from .surface import SHARP, normals

LONG, SHORT = 4 / 3, 4 / 5  # of the size: Botsch and Kobbelt's bounds on an edge
ROUNDS = 6  # after the longest edge is down to size; more do not improve the worst triangles
UPRIGHT = 0.7  # the cosine of the tilt, 45°, past which a changed triangle counts as folded
SLIGHT = 0.25  # of the size: how far the end of a long edge may move, lest a sliver twist
FLAT = 1e-3  # of the size: how far the surface may move when a long edge is flipped
SETTLED = 0.002  # the share of the triangles below which a step is not repeated

type Sizes = Callable[[Floats], Floats]


def remesh(points: Floats, triangles: Indices, faces: Indices, sizes: Sizes) -> Net:
    """New triangles whose points lie on the old ones, with the same faces, seams and corners."""
    net = Net(points, triangles, faces, np.zeros(len(points), dtype=bool))
    net = replace(net, pinned=_corners(net, sizes(points)))
    project, random = projection(net), np.random.default_rng(0)
    longest = net.lengths(*net.edges.T).max() / sizes(points).min()
    for _ in range(ROUNDS + max(int(np.log2(longest)), 0)):
        net = _split(net, sizes(net.points))
        wanted = sizes(net.points)
        while True:
            before, (net, wanted) = net, _collapsed(net, wanted, random)
            if len(net.triangles) >= (1 - SETTLED) * len(before.triangles):
                break
        net = _delaunay(_relaxed(_delaunay(net, wanted), wanted, project), wanted)
    return net


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))


def _dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("ij,ij->i", one, other)


def _cosine(one: Floats, other: Floats) -> Floats:
    return _dot(one, other) / np.maximum(_norm(one) * _norm(other), np.finfo(float).tiny)


def _sums(groups: Indices, vectors: Floats, count: int = 0) -> Floats:
    return np.column_stack([np.bincount(groups, axis, count) for axis in vectors.T])


def _corners(net: Net, sizes: Floats) -> Flags:
    """Where seams meet, or where one turns sharply and that is more than a small jag."""
    corners = ~np.isin(net.seam_counts, (0, 2))
    on = np.flatnonzero(net.seam_counts == 2)
    before, after = net.links(net.edges[net.seams])[on].indices.reshape(-1, 2).T
    legs = net.points[on] - net.points[before], net.points[after] - net.points[on]
    corners[on] = (_cosine(*legs) < np.cos(SHARP)) & (np.maximum(*map(_norm, legs)) > sizes[on] / 4)
    return corners


def _split(net: Net, sizes: Floats) -> Net:
    lengths = net.lengths(*net.edges.T)
    long = lengths > LONG * sizes[net.edges].mean(axis=1)
    points = np.r_[net.points, net.points[net.edges[long]].mean(axis=1)]
    middle = len(net.points) + np.cumsum(long) - 1
    due = np.r_[lengths * long, 0]  # the last entry serves the new edges
    triangles, numbers, faces = net.triangles, net.numbers, net.faces
    while (cut := due[numbers].any(axis=1)).any():
        turn = (due[numbers[cut]].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[cut], turn, axis=1).T
        ab, bc, ca = np.take_along_axis(numbers[cut], turn, axis=1).T
        new = np.full_like(ab, -1)
        triangles = np.r_[triangles[~cut], np.c_[a, middle[ab], c], np.c_[middle[ab], b, c]]
        numbers = np.r_[numbers[~cut], np.c_[new, new, ca], np.c_[new, bc, new]]
        faces = np.r_[faces[~cut], faces[cut], faces[cut]]
    return Net(points, triangles, faces, np.pad(net.pinned, (0, long.sum())))


def _collapsed(net: Net, sizes: Floats, random: np.random.Generator) -> tuple[Net, Floats]:
    """Move points onto near neighbours: one on a seam only along it."""
    count, links = len(net.points), net.links(net.edges)
    shares = net.lengths(*net.edges.T) / sizes[net.edges].mean(axis=1)
    edge = np.tile(np.flatnonzero(shares < SHORT), 2)
    back = np.arange(len(edge)) * 2 // max(len(edge), 1)
    gone, kept = net.edges[edge, back], net.edges[edge, 1 - back]
    free = np.flatnonzero(~net.pinned[gone] & (net.seams[edge] | (net.seam_counts[gone] == 0)))
    free = free[np.argsort(shares[edge[free]] * random.uniform(1, 2, len(free)))]
    free = free[np.sort(np.unique(gone[free], return_index=True)[1])]
    gone, kept, edge = gone[free], kept[free], edge[free]
    # Ends that share more neighbours than their edge has triangles would pinch the surface.
    sound = (links[gone] * links[kept]).sum(axis=1) == net.counts[edge]
    sound &= _stay_upright(net, gone, kept, sizes)
    gone, kept = gone[sound], kept[sound]
    chosen = _apart(links, gone, kept, random)
    target = np.arange(count)
    target[gone[chosen]] = kept[chosen]
    triangles, used = target[net.triangles], target == np.arange(count)
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    triangles = (np.cumsum(used) - 1)[triangles[proper]]
    return Net(net.points[used], triangles, net.faces[proper], net.pinned[used]), sizes[used]


def _stay_upright(net: Net, gone: Indices, kept: Indices, sizes: Floats) -> Flags:
    """Whether a collapse leaves the triangles round it unfolded and short, and loses no face."""
    move = np.full(len(net.points), -1)
    move[gone] = np.arange(len(gone))
    rows, corner = np.nonzero(move[net.triangles] >= 0)
    a, b, c = (net.triangles[rows, (corner + k) % 3] for k in range(3))
    move, at = move[a], net.points
    to = kept[move]
    old, new = (np.cross(at[b] - at[apex], at[c] - at[apex]) for apex in (a, to))
    fan = np.unique(move * (net.faces.max() + 1) + net.faces[rows], return_inverse=True)[1]
    up = _sums(fan, old)[fan]
    bad = _cosine(new, up) < np.minimum(UPRIGHT, np.maximum(_cosine(old, up), 0.1))
    bad |= _norm(new) < 1e-3 * np.minimum(_norm(old), net.lengths(b, c) ** 2)
    slight = net.lengths(a, to) < SLIGHT * sizes[a]
    bad |= (net.lengths(to, b) > LONG * (sizes[to] + sizes[b]) / 2) & ~slight
    bad = np.where((b == to) | (c == to), net.seams[net.numbers[rows]].all(axis=1), bad)
    return np.bincount(move, bad, len(gone)) == 0


def _apart(links: csr_array, gone: Indices, kept: Indices, random: np.random.Generator) -> Flags:
    """Collapses none of which has an end among the neighbours of another's vanishing point."""
    owner, near = links[gone].nonzero()
    owner, near = np.r_[owner, np.arange(len(gone))], np.r_[near, gone]
    rank, chosen = random.permutation(len(gone)), np.zeros(len(gone), dtype=bool)
    for _ in range(3):
        changes, reads = np.full((2, links.shape[0]), len(gone))
        np.minimum.at(changes, np.r_[gone, kept], np.tile(rank, 2))
        np.minimum.at(reads, near, rank[owner])
        rival = np.minimum(reads[gone], reads[kept])
        np.minimum.at(rival, owner, changes[near])
        chosen |= (rank <= rival) & (rank < len(gone))
        rank = np.where(chosen, -1, np.where(rival < 0, len(gone), rank))
    return chosen


def _delaunay(net: Net, sizes: Floats) -> Net:
    for _ in range(20):
        net, flips = _flipped(net, sizes)
        if flips <= SETTLED * len(net.triangles) / 10:
            break
    return net


def _flipped(net: Net, sizes: Floats) -> tuple[Net, int]:
    """Turn the edges whose opposite angles add up to more than 180°."""
    sides, at = net.sides[~net.seams], net.points
    (a, b), (c, d) = net.edges[~net.seams].T, net.triangles[sides // 3, (sides + 2) % 3].T
    excess = -_cosine(at[a] - at[c], at[b] - at[c]) - _cosine(at[a] - at[d], at[b] - at[d])
    due = np.flatnonzero(excess > 1e-6)
    due = due[np.argsort(-excess[due])]
    pairs, (a, b, c, d) = sides[due] // 3, (corner[due] for corner in (a, b, c, d))
    new = np.stack([np.c_[c, a, d], np.c_[d, b, c]], axis=1)
    sound = _cosine(normals(at[new[:, 0]]), normals(at[new[:, 1]])) > UPRIGHT
    gap = _cosine(np.cross(at[b] - at[a], at[d] - at[c]), at[c] - at[a]) * net.lengths(a, c)
    short = np.maximum(net.lengths(a, b), net.lengths(c, d)) < 2 * sizes[a]
    sound &= short | (np.abs(gap) < FLAT * sizes[a])
    known, keys = net.keys(*net.edges.T), net.keys(c, d)
    sound &= (known.take(np.searchsorted(known, keys), mode="clip") != keys) & (c != d)
    due = np.flatnonzero(sound)
    first = np.full(len(net.triangles), len(sound))
    np.minimum.at(first, pairs[due], due[:, None])
    due = due[(first[pairs[due]] == due[:, None]).all(axis=1)]
    due = due[np.unique(keys[due], return_index=True)[1]]
    triangles = net.triangles.copy()
    triangles[pairs[due]] = new[due]
    return replace(net, triangles=triangles) if len(due) else net, len(due)


def _relaxed(net: Net, sizes: Floats, project: Callable[[Net, Floats], Floats]) -> Net:
    """Move each point to the middle of its neighbours, unless that folds a triangle."""
    at, nodes = net.points, net.triangles.ravel()
    spans = normals(at[net.triangles])
    weights = np.repeat(_norm(spans) / sizes[net.triangles].mean(axis=1) ** 2 + 1e-12, 3)
    centres = np.repeat(at[net.triangles].mean(axis=1), 3, axis=0)
    steps = _sums(nodes, weights[:, None] * centres) / np.bincount(nodes, weights)[:, None] - at
    across = _sums(nodes, np.repeat(spans, 3, axis=0))
    on = net.seam_counts > 0
    steps -= across * (_dot(steps, across) / np.maximum(_dot(across, across), 1e-300))[:, None]
    steps[on] = ((net.links(net.edges[net.seams]) @ at)[on] / 2 - at[on]) / 2
    steps *= np.minimum(1, SLIGHT * sizes / np.maximum(_norm(steps), 1e-300))[:, None]
    moved, stay = project(net, at + steps), net.pinned.copy()
    while True:
        points = np.where(stay[:, None], at, moved)
        folded = net.triangles[_cosine(normals(points[net.triangles]), spans) < UPRIGHT]
        if stay[folded].all():
            return replace(net, points=points)
        stay[folded] = True
