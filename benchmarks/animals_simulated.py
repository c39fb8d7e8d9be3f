"""Mice with optics drawn from the priors. Their light comes from photons.c, not from diffusion."""

import ctypes
import os
import pickle
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import HERE, test_data
from scipy.spatial import KDTree

from soar_fenicsx.pde.body import Body
from soar_fenicsx.seam.binning import grid_bins

POWER, SPECTRUM, INDEX = 1e9, (0.35, 0.30, 0.21, 0.14), 1.37
PHOTONS, PATCH, SHALLOWEST = 250_000, 1.2, 2.0
CELL = np.dtype([("planes", "f4", (4, 4)), ("beyond", "i4", 4), ("optics", "f4", 2)])
FACES = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]


class Animal(NamedTuple):
    """`values` is the exitance on patches of the skin, and `upward` their normal's z."""

    position: np.ndarray
    points: np.ndarray
    upward: np.ndarray
    values: np.ndarray


class Atlas:
    """The Digimouse, on one rank."""

    def __init__(self, body: Body) -> None:
        self.body, corners = body, body.whole.local_points[body.whole.cell_nodes]
        table = np.loadtxt(
            test_data() / "mouse/optics.csv", delimiter=",", skiprows=1, usecols=(3, 4)
        )
        self.optics = table.reshape(-1, len(SPECTRUM), 2)
        a, b, c = np.moveaxis(corners[:, FACES], 2, 0)
        normals = np.cross(b - a, c - a) / 2
        normals *= np.sign(np.vecdot(normals, a - corners))[..., None]
        areas = np.linalg.norm(normals, axis=2)
        normals /= areas[..., None]
        self.cells = np.zeros(len(a), CELL)
        self.cells["planes"] = np.dstack([normals, np.vecdot(normals, a)]).mT
        self.cells["beyond"] = _neighbours(body.whole.cell_nodes)
        skin = self.cells["beyond"] < 0
        self.areas, self.centres, self.normals = areas[skin], (a + b + c)[skin] / 3, normals[skin]
        self.patches = grid_bins(self.centres, PATCH)

    def drawn(self, seed: int) -> Animal:
        """With one source, anywhere that is deep enough."""
        generator = np.random.default_rng([13, seed])
        places = generator.uniform(self.centres.min(axis=0), self.centres.max(axis=0), (200, 3))
        deep = places[KDTree(self.centres).query(places)[0] > SHALLOWEST]
        position = next(place for place in deep if self._outside(place).min() <= 0)
        logs = generator.normal(0, [0.4, 0.2]) + generator.normal(0, [0.25, 0.1], (21, 1, 2))
        logs = logs + np.outer(np.linspace(-1, 1, 4), [generator.normal(0, 0.1), 0])
        return self.lit(position, self.optics * np.exp(logs), generator)

    def lit(
        self, position: np.ndarray, optics: np.ndarray, generator: np.random.Generator
    ) -> Animal:
        first, source = int(self._outside(position).argmin()), np.float32([*position, 0])
        faces = np.zeros((len(SPECTRUM), len(self.areas)))
        for band, tally in enumerate(faces):
            self.cells["optics"] = optics[self.body.labels - 1, band] ** [1, -1]
            seed = int(generator.integers(2**63))
            _shine()(self.cells, first, source, INDEX, PHOTONS, seed, *_choices(), tally)
        exitance = faces.T * SPECTRUM * POWER / PHOTONS / self.areas[:, None]
        points, normals, values = map(self._means, (self.centres, self.normals, exitance))
        return Animal(position, points, normals[:, 2], values)

    def _outside(self, position: np.ndarray) -> np.ndarray:
        """How far it lies beyond the faces of each cell."""
        return (np.append(position, -1) @ self.cells["planes"]).max(axis=1)

    def _means(self, table: np.ndarray) -> np.ndarray:
        sums = np.column_stack([np.bincount(self.patches, self.areas * c) for c in table.T])
        return sums / np.bincount(self.patches, self.areas)[:, None]


def _neighbours(nodes: np.ndarray) -> np.ndarray:
    faces = np.sort(nodes[:, FACES]).reshape(-1, 3)
    order = np.lexsort(faces.T)
    twins = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    beyond = np.full(len(faces), -1)
    beyond[order[twins]], beyond[order[twins + 1]] = order[twins + 1] // 4, order[twins] // 4
    beyond[beyond < 0] -= np.arange(np.sum(beyond < 0))
    return beyond.reshape(-1, 4)


def _choices(count: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """Directions on a Fibonacci spiral and their opposites; the quantiles of a free path."""
    height = (np.arange(count // 2) + 0.5) / (count // 2)
    turn = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count // 2))
    half = np.column_stack([turn.real, turn.imag, height, 0 * height])
    paths = -np.log((np.arange(count) + 0.5) / count)
    return np.vstack([half, -half], dtype="f4"), np.float32(paths / paths.mean())


@cache
def _shine() -> Callable[..., None]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", "-c"]
        subprocess.run(["cc", *flags, HERE / "photons.c"], check=True, cwd=folder)
        subprocess.run(["cc", "-shared", "photons.o", "-lm"], check=True, cwd=folder)
        shine, array = ctypes.CDLL(f"{folder}/a.out").shine, np.ctypeslib.ndpointer(flags="C")
    whole = ctypes.c_int
    shine.argtypes = array, whole, array, ctypes.c_float, whole, ctypes.c_uint64, *[array] * 3
    return shine


_atlas = cache(Atlas)


def drawn_animal(body: Body, seed: int) -> Animal:
    if "SOAR_CACHE" not in os.environ:
        return _atlas(body).drawn(seed)
    if not (file := Path(os.environ["SOAR_CACHE"], f"animal{seed}.pickle")).exists():
        file.write_bytes(pickle.dumps(_atlas(body).drawn(seed)))
    return pickle.loads(file.read_bytes())
