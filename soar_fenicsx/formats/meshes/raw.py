"""A mesh as a file states it: any cell shapes, of any dimension, not yet checked."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from .arrays import Floats, Indices

UNTAGGED = int(np.iinfo(np.int32).min)


class Kind(Enum):
    """A cell shape. Corners go round the base, then round the top, as in Gmsh and VTK."""

    POINT = 0, 1
    LINE = 1, 2
    TRIANGLE = 2, 3
    QUADRILATERAL = 2, 4
    TETRAHEDRON = 3, 4
    PYRAMID = 3, 5
    PRISM = 3, 6
    HEXAHEDRON = 3, 8

    def __init__(self, dim: int, corners: int) -> None:
        self.dim = dim
        self.corners = corners


@dataclass(frozen=True)
class Block:
    """Cells of one shape. A cell that is in several groups is listed once for each.

    Attributes:
        nodes: Rows of indices into the points, from 0, corners first.
        tags: A number for each cell, one number for all, or the name of a set without a number.
    """

    kind: Kind
    nodes: NDArray[np.integer]
    tags: NDArray[np.number] | int | str = UNTAGGED


@dataclass(frozen=True)
class RawMesh:
    """`names` is keyed by dimension and tag."""

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_optics: Floats | None = None
    unit: str | None = None


class Numbering:
    """Turns a file's own numbers, which may have gaps and any order, into positions."""

    def __init__(self, numbers: NDArray[np.number], what: str = "node") -> None:
        numbers = whole(numbers, f"{what} numbers")
        self._what = what
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if repeated.size:
            raise InputError(f"{what} {repeated[0]} is defined twice.")

    def __call__(self, numbers: NDArray[np.number]) -> Indices:
        numbers, known = whole(numbers, f"{self._what} numbers"), self._sorted
        if not known.size and numbers.size:
            raise InputError(f"there are no {self._what}s.")
        gapless = known.size and int(known[-1]) - int(known[0]) == known.size - 1
        found = numbers - known[0] if gapless else np.searchsorted(known, numbers)
        missing = numbers[known.take(found, mode="clip") != numbers]
        if missing.size:
            raise InputError(f"{self._what} {missing[0]} is used but never defined.")
        return self._order[found]


def is_whole(values: NDArray[np.number]) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "iub"
    return bool(((values == np.rint(values)) & (np.abs(values) < np.float64(2**53))).all())


def whole(values: NDArray[np.number], what: str) -> Indices:
    if not is_whole(values):
        raise InputError(f"the {what} are not all whole numbers.")
    return values.astype(np.int64, copy=False)
