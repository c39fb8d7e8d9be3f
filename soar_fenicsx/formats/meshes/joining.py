"""Join the pieces of a mesh that each hold their own copy of the points between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from soar_fenicsx.errors import InputError

from .arrays import Floats, Indices
from .raw import RawMesh
from .rows import row_keys
from .topology import COINCIDENT


def components(count: int, one: Indices, other: Indices) -> Indices:
    graph = coo_array((np.ones(len(one), dtype=bool), (one, other)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def distinct_points(points: Floats, share: float = COINCIDENT) -> tuple[Indices, Indices]:
    """One of each set of points within that share of the extent, and which it is for each point."""
    if not np.isfinite(points).all():
        raise InputError("a node's coordinates are not finite numbers.")
    keys = row_keys(np.unique(axis, return_inverse=True)[1] for axis in points.T)
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    if not share:
        return first, same
    reach = share * np.ptp(points, axis=0).max()
    near = KDTree(points[first]).query_pairs(reach, output_type="ndarray")
    _, kept, merged = np.unique(components(len(first), *near.T), True, True)
    return first[kept], merged[same]


def joined(pieces: Sequence[RawMesh]) -> RawMesh:
    points = np.concatenate([piece.points for piece in pieces])
    first, same = distinct_points(points)
    numbers = np.split(same, np.cumsum([len(piece.points) for piece in pieces]))
    blocks = []
    for piece, own in zip(pieces, numbers, strict=False):
        for block in (block for block in piece.blocks if len(block.nodes)):
            if block.nodes.min() < 0 or block.nodes.max() >= len(own):
                raise InputError(f"a cell uses a node that is not among the {len(own):,} nodes.")
            blocks.append(replace(block, nodes=own[block.nodes]))
    optics = [piece.node_optics for piece in pieces if piece.node_optics is not None]
    names = {key: name for piece in pieces for key, name in piece.names.items()}
    whole = np.concatenate(optics)[first] if len(optics) == len(pieces) else None
    return RawMesh(points[first], blocks, names, whole)
