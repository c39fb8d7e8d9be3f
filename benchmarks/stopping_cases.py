"""The bodies, detectors, sources and noise on which the automatic stop is tried."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from zlib import crc32

from mpi4py import MPI

import dolfinx
import numpy as np

import soar_fenicsx as soar
from soar_fenicsx.case.distribution import LoadedMesh, distribute
from soar_fenicsx.formats.meshes import Ball, Box, Cylinder, Ellipsoid, Shape, mesh_shape

type Source = Callable[[np.ndarray], np.ndarray]

LEVELS = (0.0, 0.0005, 0.002, 0.01, 0.05, 0.2)
DETECTORS = (8, 16, 40)
# By dimension: how much shorter the edges are in the mesh that makes the data.
FINER = {2: 4.3, 3: 2.1}


@dataclass(frozen=True)
class Body:
    """A shape, its parts, and the sizes of the meshes that reconstruct.

    Attributes:
        parts: Those named "source…" are permissible, or else all is. A "hole…" is cut out.
        jump: The factor on the diffusion in the part "layer".
    """

    shape: Shape
    parts: dict[str, Shape]
    sizes: tuple[float, ...]
    model: dict[str, float] = field(default_factory=dict)
    jump: float = 1.0

    def mesh(self, size: float) -> LoadedMesh:
        whole = mesh_shape(self.shape, self.parts, size)
        kept = ~np.isin(whole.cell_labels, self._labels("hole"))
        used, cells = np.unique(whole.cells[kept], return_inverse=True)
        cut = replace(
            whole, points=whole.points[used], cells=cells, cell_labels=whole.cell_labels[kept]
        )
        return distribute(MPI.COMM_SELF, lambda: cut)

    def problem(
        self, loaded: LoadedMesh, points: np.ndarray | None = None, **more: float
    ) -> soar.SourceProblem:
        mesh, labels, sources = loaded.mesh, loaded.cell_labels, self._labels("source")
        cells = np.arange(len(labels), dtype=np.int32)
        layer = self._labels("layer")
        return soar.SourceProblem(
            mesh,
            dirichlet=0.0,
            points=points,
            region=np.isin(labels, sources) if sources else None,
            diffusion={int(tag): self.jump if tag in layer else 1.0 for tag in np.unique(labels)},
            cell_tags=dolfinx.mesh.meshtags(mesh, mesh.topology.dim, cells, labels),
            **(self.model | more),
        )

    def _labels(self, kind: str) -> list[int]:
        return [label for label, name in enumerate(self.parts, 1) if name.startswith(kind)]


_SQUARE, _DISK, _CUBE = Box((-1, -1), (1, 1)), Ball((0, 0), 1), Box((-1, -1, -1), (1, 1, 1))
_PLANE = (0.11, 0.06)

# The rule's constants were chosen on these.
TUNING = {
    "disk": Body(_DISK, {"source": Box((-0.5, -0.5), (0.5, 0.5))}, (0.083, 0.05)),
    "weak square": Body(_SQUARE, {"source": Ball((0.2, 0.1), 0.5)}, _PLANE, {"reaction": 0.01}),
    "plate with a hole": Body(
        Box((-1.5, -0.8), (1.5, 0.8)),
        {"source": Box((-1.0, -0.4), (-0.1, 0.4)), "hole": Ball((0.6, 0.1), 0.35)},
        _PLANE,
        {"reaction": 0.2, "robin": 0.5},
    ),
    "layered ellipse": Body(
        Ellipsoid((0, 0), (1.4, 0.8)),
        {
            "layer": Ellipsoid((0, 0), (1.1, 0.6)),
            "source 1": Ball((-0.5, 0), 0.25),
            "source 2": Ball((0.5, 0.1), 0.25),
        },
        _PLANE,
        {"reaction": 4.0},
        jump=8,
    ),
    "open bracket": Body(
        _SQUARE, {"hole": Box((0, 0), (2, 2))}, _PLANE[:1], {"reaction": 2.0, "robin": 1.0}
    ),
    "cube": Body(_CUBE, {"source": Ball((0.1, 0, -0.1), 0.55)}, (0.19,)),
    "bored cylinder": Body(
        Cylinder((0, 0, -0.7), (0, 0, 0.7), 1),
        {
            "layer": Box((-2, -2, 0.45), (2, 2, 2)),
            "source": Ball((-0.35, 0, -0.1), 0.4),
            "hole": Cylinder((0.5, 0, -1), (0.5, 0, 1), 0.25),
        },
        (0.15,),
        {"reaction": 0.0, "robin": 0.3},
        jump=0.2,
    ),
}
# These are for the report alone.
HELD_OUT = {
    "ring": Body(
        _DISK,
        {"source": Ball((-0.4, 0.1), 0.35), "hole": Ball((0.4, -0.1), 0.25)},
        (0.09, 0.05),
    ),
    "weak strip": Body(
        Box((-1.6, -0.6), (1.6, 0.6)),
        {"source": Box((-0.7, -0.3), (0.5, 0.3))},
        _PLANE,
        {"reaction": 0.0, "robin": 0.02},
    ),
    "notched square": Body(
        _SQUARE,
        {
            "layer": Box((-2, 0.55), (2, 2)),
            "source": Ellipsoid((-0.25, -0.15), (0.45, 0.55)),
            "hole": Box((0.5, -0.3), (2, 0.1)),
        },
        _PLANE,
        {"reaction": 0.5, "robin": 2.0},
        jump=0.1,
    ),
    "dark disk": Body(
        _DISK,
        {"layer": Ball((0.1, 0), 0.75), "source": Box((-0.3, -0.45), (0.5, 0.35))},
        (0.09, 0.05),
        {"reaction": 15.0, "robin": 1.0},
        jump=3,
    ),
    "open ellipse": Body(Ellipsoid((0, 0), (1.3, 0.8)), {}, _PLANE[:1], {"reaction": 0.3}),
    "ball": Body(
        Ball((0, 0, 0), 1),
        {"source": Box((-0.4, -0.4, -0.3), (0.4, 0.3, 0.5))},
        (0.15,),
        {"reaction": 0.05},
    ),
    "block with a cavity": Body(
        Box((-1.3, -0.8, -0.6), (1.3, 0.8, 0.6)),
        {
            "layer": Box((0.1, -2, -2), (2, 2, 2)),
            "source": Ellipsoid((-0.55, 0, 0), (0.5, 0.45, 0.35)),
            "hole": Ball((0.7, 0, 0), 0.35),
        },
        (0.16,),
        {"reaction": 1.0, "robin": 1.0},
        jump=5,
    ),
}


def generator(*key: object) -> np.random.Generator:
    return np.random.default_rng(crc32(repr(key).encode()))


def sources(problem: soar.SourceProblem, random: np.random.Generator) -> dict[str, Source]:
    """One of each kind, in random directions and places."""
    nodes = problem.support.region.domain.points
    centre, radius = nodes.mean(axis=0), np.ptp(nodes, axis=0).max() / 2
    first, second = np.linalg.qr(random.normal(size=(len(centre), 2)))[0].T
    here, there = random.choice(nodes, 2)

    def along(x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return (x[: len(centre)].T - centre) @ direction / radius

    def hill(x: np.ndarray, top: np.ndarray, width: float) -> np.ndarray:
        return np.exp(-np.sum((x[: len(centre)].T - top) ** 2, axis=1) / 2 / (width * radius) ** 2)

    return {
        "tilted": lambda x: 1 + 0.6 * along(x, first),
        "wavy": lambda x: 2 + np.sin(2 * along(x, first) + 1) * np.cos(1.5 * along(x, second)),
        "broad": lambda x: hill(x, here, 1.0),
        "signed": lambda x: along(x, second) + 0.5 * along(x, first) * along(x, second),
        "peak": lambda x: hill(x, here, 0.25),
        "two peaks": lambda x: hill(x, here, 0.3) + 0.7 * hill(x, there, 0.2),
    }


def layouts(
    coarse: np.ndarray, fine: np.ndarray, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Every boundary node, and detectors that are spread about evenly, between the nodes."""
    found = {"whole": coarse}
    for count in DETECTORS:
        pool = random.choice(fine, 3 * count, replace=False)
        chosen = pool[:1]
        while len(chosen) < count:
            gaps = np.linalg.norm(pool[:, None] - chosen, axis=2).min(axis=1)
            chosen = np.vstack([chosen, pool[gaps.argmax()]])
        found[str(count)] = chosen
    return found


def noisy(exact: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    """Noise in proportion to each value in two draws of three, else to their mean square."""
    size = exact if random.random() < 2 / 3 else np.sqrt(np.mean(exact**2))
    return exact + level * size * random.standard_normal(len(exact))


@dataclass(frozen=True)
class Survey:
    """A problem without data, and by name each source with its exact readings."""

    layout: str
    problem: soar.SourceProblem
    truths: dict[str, tuple[Source, np.ndarray]]


def surveys(name: str, body: Body) -> Iterator[Survey]:
    meshes = [body.mesh(size) for size in body.sizes]
    fine = body.problem(body.mesh(min(body.sizes) / FINER[meshes[0].mesh.topology.dim]))
    for size, mesh in zip(body.sizes, meshes, strict=True):
        random, coarse = generator(name, size), body.problem(mesh)
        for layout, points in layouts(coarse.points, fine.points, random).items():
            maker, kinds = fine.with_data(0.0, points=points), sources(coarse, random)
            truths = {kind: (p, soar.simulate(maker, p)) for kind, p in kinds.items()}
            yield Survey(layout, coarse.with_data(0.0, points=points), truths)
