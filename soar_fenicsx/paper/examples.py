"""The paper's two examples: −Δu + u = p χ_Ω0 on the unit disk, with g2 = 0."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from soar_fenicsx.case.distribution import LoadedMesh, distribute
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.meshes import Ball, Box, MeshArrays, Shape, mesh_shape
from soar_fenicsx.parallel import on_root
from soar_fenicsx.physics.elliptic import SourceProblem
from soar_fenicsx.physics.simulation import simulate
from soar_fenicsx.regularization.operator import Array

# Four halvings take the paper's meshes of about 600 nodes to its data meshes of about 150,000.
REFINEMENTS = 4
_DISK = Ball((0, 0), 1)


@dataclass(frozen=True)
class Setting:
    """The parts of Ω0, the true source, and the edge length that gives the paper's node count."""

    regions: dict[str, Shape]
    source: str
    size: float

    def mesh(self) -> MeshArrays:
        return mesh_shape(_DISK, self.regions, self.size)


SETTINGS = {
    1: Setting({"square": Box((-0.5, -0.5), (0.5, 0.5))}, "1 + x + y", 0.0833),
    # The text says radius 0.1, but the tables were computed with 0.2.
    2: Setting(
        {"left": Ball((-0.5, 0), 0.2), "right": Ball((0.5, 0), 0.2)},
        "where(x < 0, 1 + x + y, exp(1 + x + y))",
        0.082,
    ),
}


def noise_free(setting: Setting, comm: MPI.Comm, refinements: int = REFINEMENTS) -> SourceProblem:
    """The problem on the coarse mesh, with g1 computed on the fine one."""
    arrays = on_root(comm, setting.mesh)
    coarse = _problem(setting, distribute(comm, lambda: arrays), None)
    fine = distribute(comm, lambda: _refined(arrays, setting, refinements))
    return coarse.with_data(
        simulate(_problem(setting, fine, coarse.points), Formula(setting.source))
    )


def _problem(setting: Setting, loaded: LoadedMesh, points: Array | None) -> SourceProblem:
    inside = loaded.cell_labels <= len(setting.regions)
    return SourceProblem(loaded.mesh, region=inside, dirichlet=0.0, points=points)


def _refined(mesh: MeshArrays, setting: Setting, times: int) -> MeshArrays:
    """Quarter each triangle, and keep the new nodes of circles on their circles."""
    circles = [shape for shape in (_DISK, *setting.regions.values()) if isinstance(shape, Ball)]
    points, cells, labels = mesh.points, mesh.cells, mesh.cell_labels
    for _ in range(times):
        pairs = np.sort(cells[:, [[1, 2], [2, 0], [0, 1]]], axis=2)
        keys, edges = np.unique(pairs[..., 0] * len(points) + pairs[..., 1], return_inverse=True)
        ends = points[np.column_stack(np.divmod(keys, len(points)))]
        middles = ends.mean(axis=1)
        for circle in circles:
            on = np.isclose(np.linalg.norm(ends - circle.centre, axis=2), circle.radius).all(axis=1)
            offsets = middles[on] - circle.centre
            middles[on] = (
                circle.centre + circle.radius * offsets / np.linalg.norm(offsets, axis=1)[:, None]
            )
        nodes = np.hstack([cells, len(points) + edges.reshape(-1, 3)])
        cells = nodes[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]].reshape(-1, 3)
        points, labels = np.vstack([points, middles]), np.repeat(labels, 4)
    return replace(mesh, points=points, cells=cells, cell_labels=labels)
