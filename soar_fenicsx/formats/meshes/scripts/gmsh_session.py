"""What the scripts for Gmsh share."""

import sys
from typing import Any

import gmsh
import numpy as np

SIMPLEX = {1: 1, 2: 2, 3: 4}  # Gmsh's element type in each dimension


def start(size: float, **options: float) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    for option, value in {"MeshSizeMax": size, "MeshSizeFromPoints": 0, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)


def nodes() -> tuple[Any, Any]:
    """The points, and the position among them of each node number."""
    numbers, points, _ = gmsh.model.mesh.getNodes()
    position = np.zeros(int(numbers.max()) + 1, dtype=np.int64)
    position[numbers] = np.arange(len(numbers))
    return points.reshape(-1, 3), position


def elements(dim: int, tagged: list[tuple[int, int]]) -> tuple[Any, Any]:
    """The simplices of pairs of an entity and a tag, and their tags. A minus sign turns them."""
    rows = []
    for entity, _ in tagged:
        own = gmsh.model.mesh.getElementsByType(SIMPLEX[dim], abs(entity))[1].reshape(-1, dim + 1)
        if not len(own):
            sys.exit(f"a {'volume' if dim == 3 else 'face'} stayed empty")
        rows.append(own if entity > 0 else own[:, ::-1])
    return np.concatenate(rows), np.repeat([tag for _, tag in tagged], [len(own) for own in rows])
