"""The sides of cells, for formats that name a boundary by its cells or by its nodes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from soar_fenicsx.errors import warn

from ..arrays import Indices
from ..raw import Block, Kind
from ..rows import row_keys
from ..split import FACES

# In the order of Abaqus's S1, S2, …
SIDES: dict[Kind, list[tuple[int, ...]]] = {
    **FACES,
    Kind.TRIANGLE: [(0, 1), (1, 2), (2, 0)],
    Kind.QUADRILATERAL: [(0, 1), (1, 2), (2, 3), (3, 0)],
    Kind.TETRAHEDRON: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
}
SIDE_KINDS = {2: Kind.LINE, 3: Kind.TRIANGLE, 4: Kind.QUADRILATERAL}


def free_sides(blocks: Sequence[Block]) -> list[Block]:
    """The sides that one cell alone has, each tagged with that cell's position among all blocks."""
    dim = max((block.kind.dim for block in blocks), default=0)
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    found = []
    for size, kind in SIDE_KINDS.items():
        parts = [
            (block.nodes[:, side], start + np.arange(len(block.nodes)))
            for block, start in zip(blocks, starts, strict=False)
            for side in SIDES.get(block.kind, [])
            if block.kind.dim == dim and len(side) == size
        ]
        if parts:
            nodes, cells = map(np.concatenate, zip(*parts, strict=True))
            ordered = np.sort(nodes, axis=1)
            _, first, counts = np.unique(row_keys(ordered.T), return_index=True, return_counts=True)
            free = first[counts == 1]
            free = free[np.count_nonzero(np.diff(ordered[free]), axis=1) >= dim - 1]
            found.append(Block(kind, nodes[free], cells[free]))
    return found


def on_nodes(sides: Sequence[Block], sets: Mapping[str, Indices]) -> Iterator[Block]:
    """Each set of nodes as the boundary of those free sides that lie wholly in it."""
    bare = []
    for name, members in sets.items():
        own = [Block(s.kind, s.nodes[np.isin(s.nodes, members).all(axis=1)], name) for s in sides]
        yield from own
        if not any(len(block.nodes) for block in own):
            bare.append(name)
    if bare:
        warn(f"The node sets {', '.join(bare[:10])} cover no outer facet and are left out.")
