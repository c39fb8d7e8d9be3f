"""Mesh the inside of closed surfaces: new triangles on each face, then tetrahedra."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats, Indices
from ..rows import row_keys
from ..scripts import ScriptError, run_script
from .remeshing import Sizes, remesh
from .surface import Shell, bends, edge_pairs, edges_of, faces_of, normals, place, weld

ROUND = 24  # edges round a circle, whose polygon then lacks 1 % of the area
FINEST = 1 / 16  # of the size: the shortest edge that curvature may ask for
DETAIL = 2  # curvature may add so many times the triangles that the size alone gives
GROWTH = 0.4  # of the edge length with the distance from a curved spot
CREASE = 1e-3  # radians: above the rounding of a plane in single precision
PROBES = 15  # triangles of a shell that are asked whether they lie inside another


@dataclass(frozen=True, eq=False)
class Skin:
    """The triangles of all shells, those that two shells share only once.

    Attributes:
        faces: For each triangle, a number from 0.
        members: For each shell, its faces.
        patches: For each face, the file's own tag.
    """

    points: Floats
    triangles: Indices
    faces: Indices
    members: list[set[int]]
    patches: Indices

    @classmethod
    def of(cls, shells: Sequence[Shell]) -> "Skin":
        """Faces are numbered shell by shell, the largest first."""
        points, listed = weld(np.concatenate([shell.corners for shell in shells]))
        owners = np.repeat(np.arange(len(shells)), [len(shell.corners) for shell in shells])
        _, first, same = np.unique(row_keys(np.sort(listed, axis=1).T), True, True)
        last = np.zeros_like(first)
        np.maximum.at(last, same, owners)
        patches = np.concatenate([shell.patches for shell in shells])[first]
        kinds = row_keys([owners[first], last, np.unique(patches, return_inverse=True)[1]])
        triangles, corners = listed[first], points[listed[first]]
        faces = faces_of(corners, triangles, np.unique(kinds, return_inverse=True)[1])
        sample = np.unique(faces, return_index=True)[1]
        areas = _areas(corners, faces)
        order = np.lexsort([-np.log(areas).round(5), owners[first][sample]])
        faces = np.argsort(order)[faces]
        members = [set(faces[same[owners == k]].tolist()) for k in range(len(shells))]
        return cls(points, triangles, faces, members, patches[sample[order]])


def _areas(corners: Floats, faces: Indices) -> Floats:
    return np.bincount(faces, np.linalg.norm(normals(corners), axis=1))


def nesting(shells: Sequence[Shell], names: Sequence[str]) -> list[int | None]:
    """For each shell, the smallest one that holds it."""
    order = sorted(range(len(shells)), key=lambda k: -abs(shells[k].volume))
    boxes = [(s.corners.min(axis=(0, 1)), s.corners.max(axis=(0, 1))) for s in shells]
    parents: list[int | None] = [None] * len(shells)
    for rank, inner in enumerate(order):
        probes = _just_inside(shells[inner])
        for outer in order[:rank]:
            boxed = ((probes >= boxes[outer][0]) & (probes <= boxes[outer][1])).all(axis=1)
            held = [b and shells[outer].holds(p) for p, b in zip(probes, boxed, strict=True)]
            if all(held):
                parents[inner] = outer
            elif any(held):
                raise InputError(
                    f"the surfaces of {names[inner]} and {names[outer]} cross: the first is inside "
                    f"the second at {place(probes[np.argmax(held)])} and outside it at "
                    f"{place(probes[np.argmin(held)])}. They must be nested or apart."
                )
    return parents


def _just_inside(shell: Shell) -> Floats:
    """Under the outermost triangles and some others, so that a shared face decides nothing."""
    spans = normals(shell.corners)
    areas, centres = np.linalg.norm(spans, axis=1), shell.corners.mean(axis=1)
    sound = np.flatnonzero(areas > 1e-3 * areas.mean())
    ends = np.r_[centres[sound].argmin(axis=0), centres[sound].argmax(axis=0)]
    chosen = sound[np.r_[ends, np.linspace(0, len(sound) - 1, PROBES - len(ends), dtype=int)]]
    depth = 1e-5 * np.cbrt(shell.volume)
    return centres[chosen] - depth * spans[chosen] / areas[chosen, None]


def fill(skin: Skin, volumes: Sequence[set[int]], size: float) -> dict[str, np.ndarray]:
    """Points, triangles with their faces, and tetrahedra with their volumes, counted from 0."""
    job = {"walls": [sorted(faces) for faces in volumes], "size": size}
    sizes = _sizes(_curved_spots(skin, size), size)

    def attempt(pieces: Indices) -> dict[str, np.ndarray]:
        net = remesh(skin.points, skin.triangles, pieces, sizes)
        faces = skin.faces[np.unique(pieces, return_index=True)[1]][net.faces]
        surface = {"points": net.points, "triangles": net.triangles, "faces": faces}
        return run_script("mesh_surfaces", "fill", **surface, **job)

    with suppress(ScriptError):
        return attempt(skin.faces)
    try:
        mesh = attempt(faces_of(skin.points[skin.triangles], skin.triangles, skin.faces, CREASE, 0))
    except ScriptError as error:
        raise InputError(
            f"Gmsh could not mesh the inside ({error}). The usual cause is a surface that crosses "
            "or touches itself or another."
        ) from None
    warn(
        "Surfaces come so close that the mesh keeps every crease of their triangles. Where those "
        "are slivers, so are the cells. A smaller `size` may avoid it."
    )
    return mesh


def _sizes(spots: Floats, size: float) -> Sizes:
    tree = KDTree(spots[:, :3])
    wanted = np.r_[spots[:, 3], size]  # the tree answers "none" with the row after the last

    def sizes(points: Floats) -> Floats:
        distances, near = tree.query(points, 8, eps=0.5, distance_upper_bound=size / GROWTH)
        return np.minimum((wanted[near] + GROWTH * distances).min(axis=1), size)

    return sizes


def _curved_spots(skin: Skin, size: float) -> Floats:
    """Rows of a place and the edge length wanted there, wherever that is below the size."""
    corners = skin.points[skin.triangles]
    rows = np.column_stack(edge_pairs(skin.triangles))
    rows = rows[np.equal(*skin.faces[rows // 3].T)]
    ends = skin.points[edges_of(skin.triangles)[rows[:, 0]]]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    areas = np.linalg.norm(normals(corners), axis=1)
    beside = areas[rows // 3].sum(axis=1)
    radii = beside / lengths / np.maximum(bends(corners, *(rows // 3).T), 1e-9)
    wanted, floor = 2 * np.pi * radii / ROUND, FINEST * size
    while (beside / 3 / np.maximum(wanted, floor) ** 2)[wanted < size].sum() > (
        DETAIL * areas.sum() / size**2
    ):
        floor *= 1.1
    wanted = np.maximum(wanted, floor)
    counts = np.where(wanted < size, np.ceil(lengths / wanted), 0).astype(int)
    edge = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
    places = ends[edge, 0] + along[:, None] * (ends[edge, 1] - ends[edge, 0])
    return np.column_stack([places, wanted[edge]])
