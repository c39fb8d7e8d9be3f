"""The problem that all contenders solve: the unit cube, with a source in its middle eighth."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

type Map = Callable[[np.ndarray], np.ndarray]

STEP, DAMPING, ITERATIONS = 30.0, 5.0, 200


def truth(x: np.ndarray) -> np.ndarray:
    return 1 + x[0] + 2 * x[1] * x[2]


def inside(x: np.ndarray) -> np.ndarray:
    return (abs(x - 0.5) < 0.25 + 1e-9).all(axis=0)


def on_grid(points: np.ndarray, cells: int) -> tuple[np.ndarray, ...]:
    """Indices into an array with an entry for each node. Data and sources are exchanged so."""
    return tuple(np.rint(points * cells).astype(int).T)


class Cube(NamedTuple):
    points: np.ndarray
    tetrahedra: np.ndarray
    core: np.ndarray
    triangles: np.ndarray


def cube(cells: int) -> Cube:
    """For the peers: the same six tetrahedra in each cell as DOLFINx makes, and the boundary."""
    nodes = np.indices((cells + 1,) * 3).reshape(3, -1).T
    strides = (cells + 1) ** np.arange(2, -1, -1)
    corners = np.flatnonzero((nodes < cells).all(axis=1))
    paths = [np.cumsum([0, *strides[list(order)]]) for order in itertools.permutations(range(3))]
    tetrahedra = np.vstack([corners[:, None] + path for path in paths]).astype(np.int32)
    faces = tetrahedra[:, [[0, 1, 2], [1, 2, 3]]].reshape(-1, 3)
    near = faces[((nodes == 0) | (nodes == cells)).any(axis=1)[faces].all(axis=1)]
    outer = near[((nodes[near] == 0).all(axis=1) | (nodes[near] == cells).all(axis=1)).any(axis=1)]
    core = inside(nodes.T / cells)[tetrahedra].all(axis=1)
    return Cube(nodes / cells, tetrahedra, core, outer)
