"""Mesh a simple body with inclusions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soar_fenicsx.errors import InputError, SolverError

from .arrays import Floats, MeshArrays
from .clean import clean
from .limits import MAX_CELLS, check_count
from .raw import Block, Kind, RawMesh
from .scripts import ScriptError, run_script

BACKGROUND = "background"
DEFAULT_CELLS = {2: 5_000, 3: 30_000}
CELLS_PER_CUBE = {2: 2.3, 3: 4.6}  # that Gmsh puts in a square or cube whose edge is the size


@dataclass(frozen=True)
class Ball:
    """A ball, or a disk in 2D."""

    centre: Sequence[float]
    radius: float


@dataclass(frozen=True)
class Box:
    """A box, or a rectangle in 2D, between two opposite corners."""

    lower: Sequence[float]
    upper: Sequence[float]


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid, or an ellipse in 2D, with its axes along the coordinates."""

    centre: Sequence[float]
    radii: Sequence[float]


@dataclass(frozen=True)
class Cylinder:
    """A circular cylinder between the centres of its ends."""

    start: Sequence[float]
    end: Sequence[float]
    radius: float


type Shape = Ball | Box | Ellipsoid | Cylinder


class Solid(NamedTuple):
    """A shape as OpenCASCADE takes it: a point, a vector of lengths, and perhaps a radius."""

    kind: str
    origin: Floats
    lengths: Floats
    radius: float = 0.0

    @property
    def measure(self) -> float:
        if self.kind == "cylinder":
            return math.pi * self.radius**2 * math.hypot(*self.lengths)
        unit_ball = math.pi if len(self.origin) == 2 else 4 * math.pi / 3
        return float(self.lengths.prod()) * (1 if self.kind == "box" else unit_ball)

    def normalised(self, origin: Floats, unit: float) -> list[object]:
        """Rounded, so that Gmsh gets the very same numbers in any unit of length."""
        vectors = np.array([self.origin - origin, self.lengths]) / unit
        padded = np.pad(vectors, ((0, 0), (0, 3 - len(origin)))).round(12) + 0.0
        return [self.kind, *padded.tolist(), round(self.radius / unit, 12)]


def mesh_shape(body: Shape, inclusions: Mapping[str, Shape], size: float | None) -> MeshArrays:
    """A mesh of `body` whose facets follow the surfaces of the inclusions.

    Args:
        body: The domain.
        inclusions: Regions tagged 1, 2, … in order. They are clipped to the body, and a later one
            wins where they overlap. The rest has the next tag and the name "background".
        size: The length of an edge; shorter on tightly curved surfaces. `None` picks one.
    """
    if BACKGROUND in inclusions:
        raise InputError(f"No inclusion can be named '{BACKGROUND}': that is the rest of the body.")
    outer = solid_of(body, "The body")
    dim = len(outer.origin)
    solids = [outer, *(solid_of(s, f"Inclusion '{name}'", dim) for name, s in inclusions.items())]
    unit = max(float(np.abs(outer.lengths).max()), outer.radius)
    shapes = [solid.normalised(outer.origin, unit) for solid in solids]
    raw = _run_gmsh(dim, shapes, round(_size(outer, size) / unit, 10))
    names = {(dim, tag): name for tag, name in enumerate([*inclusions, BACKGROUND], 1)}
    points = raw.points[:, :dim] * unit + outer.origin
    for box in (shape for shape in (*inclusions.values(), body) if isinstance(shape, Box)):
        for corner in (box.lower, box.upper):  # undo the rounding, so that faces lie as stated
            points = np.where(np.abs(points - corner) < 1e-11 * unit, corner, points)
    mesh = clean(replace(raw, points=points, names=names))
    for name in inclusions:
        if all(region.name != name for region in mesh.regions):
            raise InputError(f"Inclusion '{name}' lies outside the body or under later inclusions.")
    return mesh


def expected_nodes(body: Shape, size: float | None) -> tuple[int, int]:
    """About how many nodes `mesh_shape` would make, and their dimension."""
    solid = solid_of(body, "The body")
    dim = len(solid.origin)
    cells = CELLS_PER_CUBE[dim] * solid.measure / _size(solid, size) ** dim
    return round(cells / math.factorial(dim)), dim


def solid_of(shape: Shape, what: str, dim: int | None = None) -> Solid:
    first, second, *_ = (np.asarray(value, dtype=np.float64) for value in vars(shape).values())
    allowed = [dim] if dim else [2, 3]
    if first.size not in allowed or (not isinstance(shape, Ball) and second.shape != first.shape):
        raise InputError(f"{what} needs {' or '.join(map(str, allowed))} coordinates throughout.")
    match shape:
        case Box():
            solid = Solid("box", first, second - first)
        case Cylinder():
            if first.size == 2:
                raise InputError(f"{what} is a cylinder, which needs 3 coordinates.")
            solid = Solid("cylinder", first, second - first, shape.radius)
        case _:
            solid = Solid("ellipsoid", first, np.broadcast_to(second, first.shape))
    positive = solid.radius > 0 if isinstance(shape, Cylinder) else (solid.lengths > 0).all()
    if not (positive and 0 < solid.measure < math.inf and np.isfinite(first).all()):
        raise InputError(f"{what} must have a positive, finite size along every axis: {shape}.")
    return solid


def _size(body: Solid, size: float | None) -> float:
    dim = len(body.origin)
    return edge_length(body.measure, dim, size, DEFAULT_CELLS[dim])


def edge_length(measure: float, dim: int, size: float | None, cells: int) -> float:
    """The size if it is usable, or else one that gives about so many cells."""
    one_cell = (CELLS_PER_CUBE[dim] * measure) ** (1 / dim)
    if size is None:
        return one_cell / cells ** (1 / dim)
    if not 0 < size < math.inf:
        raise InputError(f"The mesh size must be a positive number, not {size}.")
    check_count(min(one_cell / size, 1e9) ** dim, MAX_CELLS, f"cells of size {size:g}")
    return size


def _run_gmsh(dim: int, shapes: list[list[object]], size: float) -> RawMesh:
    try:
        made = run_script("mesh_solids", "mesh_shapes", dim=dim, shapes=shapes, size=size)
    except ScriptError as error:
        raise SolverError(
            f"Gmsh could not mesh the shapes ({error}). Surfaces that only just touch are the "
            "usual cause: move them apart or let them overlap."
        ) from None
    kind = Kind.TETRAHEDRON if dim == 3 else Kind.TRIANGLE
    return RawMesh(made["points"], [Block(kind, made["cells"], made["owners"])])
