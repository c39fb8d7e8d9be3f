"""Split a source into its hills (a watershed), across ranks."""

from dataclasses import dataclass

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Rows, Sparse
from soar_fenicsx.regularization.operator import Array, Indices

# Two hills are one unless the pass between them is lower than this share of the lower summit.
_PASS = 0.7


@dataclass(frozen=True)
class Graph:
    """The neighbours of each owned node, itself included.

    Attributes:
        starts: Where each node's neighbours begin in `ends`.
        origins: The node that each edge leaves.
        ends: The node that it reaches: an owned one, or after these one of another rank.
        foreign: Fetches the values of those others.
    """

    domain: Domain
    starts: np.ndarray
    origins: np.ndarray
    ends: np.ndarray
    foreign: Sparse

    @classmethod
    def of(cls, domain: Domain) -> "Graph":
        rows, first = domain.mass.rows(), domain.nodes.local_range[0]
        ends = rows.columns - first
        remote = (ends < 0) | (ends >= domain.owned)
        others, ends[remote] = np.unique(rows.columns[remote], return_inverse=True)
        ends[remote] += domain.owned
        fetch = Rows(np.arange(len(others) + 1), others, np.ones(len(others)))
        origins = np.repeat(np.arange(domain.owned, dtype=np.int32), np.diff(rows.pointers))
        return cls(domain, rows.pointers[:-1], origins, ends, domain.mass.with_rows(fetch))

    def widened(self, values: Array) -> Array:
        return np.concatenate([values, self.foreign(values[:, None])[:, 0]])


def basins(graph: Graph, source: Array) -> Indices:
    """A label from 0 for each owned node, or −1 where the source vanishes. Signs do not mix."""
    domain, owned = graph.domain, graph.domain.owned
    values = graph.widened(source)
    heights = values[graph.ends] * np.sign(source)[graph.origins]
    uphill = np.arange(len(values))
    if owned:
        highest = np.flatnonzero(
            heights == np.maximum.reduceat(heights, graph.starts)[graph.origins]
        )
        uphill[graph.origins[highest]] = graph.ends[highest]
    # On level ground each node is a summit, and the passes join them.
    uphill = np.where(abs(values[uphill]) > abs(values), uphill, np.arange(len(values)))
    while not np.array_equal(farther := uphill[uphill], uphill):
        uphill = farther
    summits = np.where(source != 0, domain.ids, -1).astype(np.float64)
    while True:
        reached = graph.widened(summits)[uphill[:owned]]
        if not reduce(domain.comm, np.count_nonzero(reached != summits)):
            break
        summits = reached
    return _merged(graph, source, summits.astype(np.int64), heights)


def _merged(graph: Graph, source: Array, summits: Indices, heights: Array) -> Indices:
    domain = graph.domain
    tops = np.vstack(
        domain.comm.allgather(np.column_stack([summits, abs(source)])[summits == domain.ids])
    )
    tops = tops[np.argsort(tops[:, 0])]
    own = np.searchsorted(tops[:, 0], summits)
    hills = graph.widened(own.astype(np.float64)).astype(np.int32)
    edges = np.flatnonzero(hills[graph.origins] < hills[graph.ends])
    edges = edges[heights[edges] > 0]
    a, b = hills[graph.origins[edges]], hills[graph.ends[edges]]
    passes = np.minimum(heights[edges], abs(source)[graph.origins[edges]])
    order = np.argsort(-passes)
    order = order[np.unique((a.astype(np.int64) * len(tops) + b)[order], return_index=True)[1]]
    links = np.vstack(domain.comm.allgather(np.column_stack([passes, a, b])[order]))
    leader = list(range(len(tops)))

    def find(hill: int) -> int:
        while leader[hill] != hill:
            leader[hill] = leader[leader[hill]]
            hill = leader[hill]
        return hill

    for height, first, second in sorted(links.tolist(), reverse=True):
        low, high = sorted((find(int(first)), find(int(second))), key=lambda hill: tops[hill, 1])
        if height >= _PASS * tops[low, 1]:
            leader[low] = high
    labels = np.unique([find(hill) for hill in range(len(tops))], return_inverse=True)[1]
    return np.where(summits < 0, -1, np.append(labels, -1)[own])
