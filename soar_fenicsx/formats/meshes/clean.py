"""From what a file states to a mesh that can be solved on, or to the reason why not."""

from dataclasses import replace

import numpy as np

from soar_fenicsx.errors import InputError, warn

from . import topology
from .arrays import Floats, Indices, Labels, MeshArrays
from .geometry import signed_measures
from .groups import are_running_numbers, merge, number_sets
from .limits import MAX_CELLS, check_count
from .raw import UNTAGGED, Block, RawMesh, whole
from .rows import count_repeats
from .split import PIECES, split

PLANAR = 1e-9  # the thickness, relative to the extent, of a mesh that counts as 2D
HUGE = np.float64(1e100)  # a coordinate whose cube would overflow
NO_CELLS = (
    "Mesh the inside too (in Gmsh, also put it in a physical group). If this file holds the "
    "facet tags of another XDMF file, give that one as `file` and this one as `tags`."
)


def clean(raw: RawMesh) -> MeshArrays:
    """Split, merge, orient and check. The order of the cells does not depend on the file's."""
    dim = max((block.kind.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(f"there are {'only lines and ' * dim}no 2D or 3D cells. {NO_CELLS}")
    raw = _without_unused_nodes(_without_running_numbers(raw, dim), dim)
    raw = replace(raw, points=_coordinates(raw.points, dim))
    cells, cell_labels, regions = merge(*_simplices(raw, dim))
    left_handed = _handedness(raw.points, cells)
    all_facets = topology.facets_of(cells)
    _check_neighbours(*topology.count_faults(all_facets, topology.sides_of(left_handed, dim)))
    _note_coincident_nodes(raw.points)
    facets, facet_labels, boundaries = merge(*_tagged_facets(raw, all_facets))
    topology.orient(cells, left_handed)
    groups = cell_labels, regions, facets, facet_labels, boundaries
    return MeshArrays(raw.points, cells, *groups, raw.node_optics, raw.unit)


def _without_running_numbers(raw: RawMesh, dim: int) -> RawMesh:
    own = [block for block in raw.blocks if block.kind.dim == dim]
    tags = [block.tags for block in own if isinstance(block.tags, np.ndarray)]
    if (
        len(tags) < len(own)
        or raw.names
        or any(len(set(t[:9].tolist())) < len(t[:9]) for t in tags)
    ):
        return raw
    if not are_running_numbers(len(np.unique(np.concatenate(tags))), sum(map(len, tags))):
        return raw
    warn("Each cell has a tag of its own. These are running numbers, and give no regions.")
    return replace(
        raw, blocks=[replace(b, tags=UNTAGGED) if b.kind.dim == dim else b for b in raw.blocks]
    )


def _corners(block: Block, count: int) -> Indices:
    nodes = whole(block.nodes[:, : block.kind.corners], "node numbers")
    if nodes.shape[1] < block.kind.corners:
        raise InputError(f"a {block.kind.name.lower()} has only {nodes.shape[1]} nodes.")
    if nodes.min() < 0 or nodes.max() >= count:
        raise InputError(f"a cell uses a node that is not among the {count:,} nodes.")
    return nodes


def _without_unused_nodes(raw: RawMesh, dim: int) -> RawMesh:
    """Keep cells and tagged facets, and the cells' corners. Any other node of a facet is -1."""
    blocks = [
        replace(block, nodes=_corners(block, len(raw.points)))
        for block in raw.blocks
        if len(block.nodes) and block.kind.dim >= dim - 1
        if block.kind.dim == dim or np.any(block.tags != UNTAGGED)
    ]
    used = np.zeros(len(raw.points), dtype=bool)
    for block in blocks:
        used[block.nodes] |= block.kind.dim == dim
    if used.all():
        return replace(raw, blocks=blocks)
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    blocks = [replace(block, nodes=renumbered[block.nodes]) for block in blocks]
    optics = None if raw.node_optics is None else raw.node_optics[used]
    return replace(raw, points=raw.points[used], blocks=blocks, node_optics=optics)


def _coordinates(points: Floats, dim: int) -> Floats:
    """As many coordinates as the cells have dimensions."""
    if not dim <= points.shape[1] <= 3:
        raise InputError(f"the cells are {dim}D but a node has {points.shape[1]} coordinates.")
    if not (np.abs(points) < HUGE).all():
        raise InputError("a node's coordinates are not finite numbers.")
    if points.shape[1] > dim:
        points = _in_plane(points)
    return np.ascontiguousarray(points, dtype=np.float64)


def _in_plane(points: Floats) -> Floats:
    extent = np.ptp(points, axis=0)
    flat = np.flatnonzero(extent <= PLANAR * extent.max())
    if not flat.size:
        raise InputError(f"this is only a surface mesh, with no volume cells. {NO_CELLS}")
    axis, level = "xyz"[flat[-1]], points[0, flat[-1]]
    if axis != "z" or abs(level) > PLANAR * extent.max():
        kept = " and ".join("xyz".replace(axis, ""))
        warn(f"The mesh lies in the plane {axis} = {level:g}; it is read as 2D in {kept}.")
    return np.delete(points, flat[-1], axis=1)


def _simplices(raw: RawMesh, dim: int) -> tuple[Indices, Labels, dict[int, str]]:
    """The simplices of one dimension, their tags, and the names of those."""
    blocks = [block for block in raw.blocks if block.kind.dim == dim]
    check_count(sum(len(b.nodes) * PIECES.get(b.kind, 1) for b in blocks), MAX_CELLS, "cells")
    names = {tag: name for (of_dim, tag), name in raw.names.items() if of_dim == dim}
    block_tags, names = number_sets(blocks, names)
    rows, tags = [np.empty((0, dim + 1), dtype=np.int64)], [np.empty(0, dtype=np.int32)]
    for block, own in zip(blocks, block_tags, strict=True):
        # A facet off the mesh has lost its nodes: it goes on unsplit, to be counted and dropped.
        stray = (block.nodes < 0).any(axis=1) if block.nodes.min() < 0 else slice(0)
        pieces, parents = split(block.kind, np.delete(block.nodes, stray, axis=0), raw.points)
        rows += [pieces, np.zeros((len(own[stray]), dim + 1), dtype=np.int64)]
        tags += [np.delete(own, stray)[parents], own[stray]]
    return np.concatenate(rows), np.concatenate(tags), names


def _tagged_facets(raw: RawMesh, all_facets: np.ndarray) -> tuple[Indices, Labels, dict[int, str]]:
    facets, tags, names = _simplices(raw, raw.points.shape[1] - 1)
    facets, tags = facets[tags != UNTAGGED], tags[tags != UNTAGGED]
    found = topology.are_facets(facets, all_facets)
    if not found.all():
        warn(f"{np.count_nonzero(~found):,} tagged facets are no side of a cell and are left out.")
    return facets[found], tags[found], names


def _handedness(points: Floats, cells: Indices) -> topology.Flags:
    measures = signed_measures(points, cells)
    flat = np.flatnonzero(measures == 0)
    if flat.size:
        place = ", ".join(f"{x:g}" for x in points[cells[flat[0]]].mean(axis=0))
        raise InputError(f"there are cells of zero size ({flat.size:,}), the first at ({place}).")
    return measures < 0


def _check_neighbours(crowded: int, folded: int) -> None:
    if crowded:
        raise InputError(f"cells overlap: more than two share one facet ({crowded:,} too many).")
    if folded:
        warn(f"The mesh is tangled: cells fold over their neighbours at {folded:,} facets.")


def _note_coincident_nodes(points: Floats) -> None:
    keys = topology.position_keys(points, points.min(axis=0), points.max(axis=0))
    if count := count_repeats(np.sort(keys)):
        warn(
            f"{count:,} nodes of the mesh coincide with others. Parts that touch there are not "
            "joined and nothing flows between them: merge the nodes unless that is meant."
        )
