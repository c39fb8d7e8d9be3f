"""This rank's part of a mesh as plain arrays, for a result folder."""

import numpy as np

from soar_fenicsx.formats.meshes.geometry import signed_measures
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.facets import interfaces
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Grid


def cells(domain: Domain, arrays: dict[str, Array], labels: np.ndarray) -> Grid:
    nodes = domain.cell_nodes.copy()
    # DOLFINx orders corners by their numbers; VTK's volumes need them positively oriented.
    flipped = signed_measures(domain.local_points, nodes) < 0
    nodes[flipped, :2] = nodes[flipped, 1::-1]
    return Grid(domain.points, domain.to_global[nodes], arrays, {"region": labels})


def outline(surface: Surface, labels: np.ndarray) -> Grid:
    """The boundary, and the facets between cells whose labels differ."""
    body, outer = surface.body, surface.nodes
    facets = np.concatenate([outer, interfaces(body, labels)])
    nodes, corners = np.unique(facets, return_inverse=True)
    exterior = (np.arange(len(facets)) < len(outer)).astype(np.uint8)
    corners = corners.reshape(-1, body.dimension) + sum(
        body.comm.allgather(len(nodes))[: body.comm.rank]
    )
    return Grid(body.local_points[nodes], corners, {}, {"exterior": exterior})
