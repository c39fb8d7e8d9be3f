"""The separate parts of a body."""

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.regularization.operator import Indices


def separate_parts(body: Domain) -> tuple[Indices, int]:
    """The part of each owned node, numbered from 0 on all ranks alike, and how many there are."""
    graph, names = body.mass.graph(), body.ids.astype(np.float64)
    size = len(graph.widened(names))
    edges = np.ones(len(graph.ends), dtype=np.int8), (graph.origins, graph.ends)
    links = scipy.sparse.csr_array(edges, shape=(size, size))
    count, pieces = scipy.sparse.csgraph.connected_components(links, directed=False)
    # Each rank's pieces take the lowest name among their nodes, until that has spread to all.
    while True:
        lowest = np.full(count, np.inf)
        np.minimum.at(lowest, pieces, graph.widened(names))
        if not reduce(body.comm, np.sum(lowest[pieces[: body.owned]] != names)):
            break
        names = lowest[pieces[: body.owned]]
    known = np.unique(np.concatenate(body.comm.allgather(np.unique(names))))
    return np.searchsorted(known, names), len(known)
