"""A rim that lets waves out: ∂u/∂n + (1/c) ∂u/∂t + (κ/2) u = 0, lumped at the nodes.

κ is the sum of the principal curvatures. The condition is exact for a plane wave that meets a flat
rim head-on and for a spherical wave in a sphere. Oblique waves are reflected in part.
"""

import numpy as np

from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array, divide


def absorbing_terms(surface: Surface, absorbs: np.ndarray, speed: Array) -> tuple[Array, Array]:
    """∫ v/c and ∫ κ v/2 over some facets, for each owned node's v. The speed is by cell."""
    body, nodes = surface.body, surface.nodes[absorbs]
    corners, areas, cells = surface.corners[absorbs], surface.areas[absorbs], surface.cells[absorbs]
    summed = body.selection(nodes.reshape(-1, 1)).transposed_times

    def shared_out(values: Array) -> Array:
        return summed(np.repeat(values * areas[:, None] / body.dimension, body.dimension, axis=0))

    edges = corners[:, 1:] - corners[:, :1]
    slopes = np.linalg.solve(edges @ edges.mT, edges)
    outward = corners[:, 0] - body.local_points[body.cell_nodes[cells]].mean(axis=1)
    outward -= np.einsum("fe,fei->fi", np.einsum("fei,fi->fe", edges, outward), slopes)
    normals = shared_out(outward / np.linalg.norm(outward, axis=1, keepdims=True))
    # The area grows with a node's outward motion at the rate ∫ κ v.
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    growth = summed((areas[:, None, None] * slopes).reshape(-1, body.dimension))
    curvature = divide(np.vecdot(growth, normals), np.linalg.norm(normals, axis=1))
    # On a hollow the term would feed the wave.
    return shared_out(1 / speed[cells, None])[:, 0], curvature.clip(0) / 2
