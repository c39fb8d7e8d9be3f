"""Split a source into its hills (a watershed), across ranks."""

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.support import Support

# Two hills are one unless the pass between them is lower than this share of the lower summit.
_PASS = 0.7


def basins(support: Support, source: Array) -> Indices:
    """A label from 0 for each owned node, or −1 where the source vanishes. Signs do not mix."""
    graph, owned = support.graph, len(source)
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
    summits = np.where(source != 0, support.ids, -1).astype(np.float64)
    while True:
        reached = graph.widened(summits)[uphill[:owned]]
        if not reduce(support.comm, np.count_nonzero(reached != summits)):
            break
        summits = reached
    return _merged(support, source, summits.astype(np.int64), heights)


def _merged(support: Support, source: Array, summits: Indices, heights: Array) -> Indices:
    graph = support.graph
    tops = np.vstack(
        support.comm.allgather(np.column_stack([summits, abs(source)])[summits == support.ids])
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
    links = np.vstack(support.comm.allgather(np.column_stack([passes, a, b])[order]))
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
