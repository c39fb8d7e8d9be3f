"""A checked mesh of triangles or tetrahedra, and its regions and boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, suggest

type Floats = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Labels = NDArray[np.int32]

MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}


@dataclass(frozen=True)
class Group:
    """A region or a boundary as the user knows it.

    Each cell has one label and a group is a set of labels, so groups may overlap. A cell that is
    in one group only has that group's tag as its label.
    """

    tag: int
    name: str | None
    labels: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """Positively oriented simplices that use every point.

    Attributes:
        facets: The tagged facets only, interior ones included.
        node_optics: μa, D and the refractive index at each point, if the file holds them.
        unit: Of the coordinates, if the file states one.
    """

    points: Floats
    cells: Indices
    cell_labels: Labels
    regions: tuple[Group, ...]
    facets: Indices
    facet_labels: Labels
    boundaries: tuple[Group, ...]
    node_optics: Floats | None = None
    unit: str | None = None

    def in_unit(self, unit: str | None) -> "MeshArrays":
        """Converted, if both units are known."""
        if unit is None or self.unit in (None, unit):
            return self
        return replace(self, points=self.points * scale(self.unit, unit), unit=unit)


def scale(unit: str | None, wanted: str | None) -> float:
    """The factor from one unit of length to another; 1 if either is not known."""
    return MILLIMETRES[unit] / MILLIMETRES[wanted] if unit and wanted else 1.0


def find_group(groups: Sequence[Group], key: str | int, kind: str = "region") -> Group:
    """The group that has `key` as its name, as its name in another letter case, or as its tag."""
    word = str(key).strip()
    named = [(group, group.name) for group in groups if group.name and isinstance(key, str)]
    for matches in (
        [group for group, name in named if name == key],
        [group for group, name in named if name.casefold() == word.casefold()],
        [group for group in groups if str(group.tag) == word],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            tags = ", ".join(str(group.tag) for group in matches)
            raise InputError(f"More than one {kind} is named '{key}'. Use a tag: {tags}.")
    valid = [group.name or str(group.tag) for group in groups]
    advice = suggest(word, valid) if valid else "It has none at all."
    raise InputError(f"The mesh has no {kind} '{key}'. {advice}")
