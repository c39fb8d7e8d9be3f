"""Write a mesh as Gmsh 4.1 text."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from soar_fenicsx.errors import InputError

from .arrays import Group, Indices, Labels, MeshArrays

SIMPLEX_TYPE = {1: 1, 2: 2, 3: 4}
CHUNK = 2**14


class Entity(NamedTuple):
    """The cells of one label: Gmsh puts entities, not cells, into physical groups."""

    dim: int
    number: int
    tags: list[int]
    nodes: Indices


def write_gmsh(path: Path, mesh: MeshArrays) -> None:
    """Write a file that `read_mesh` reads back exactly, with its tags and names but no optics."""
    if any(group.tag < 0 for group in mesh.regions + mesh.boundaries):
        raise InputError(f"{path}: a Gmsh file cannot hold negative tags.")
    dim = mesh.points.shape[1]
    entities = [
        *_entities(dim - 1, mesh.facets, mesh.facet_labels, mesh.boundaries),
        *_entities(dim, mesh.cells, mesh.cell_labels, mesh.regions),
    ]
    points = np.pad(mesh.points, ((0, 0), (0, 3 - dim)))
    sections = {
        "MeshFormat": iter(["4.1 0 8\n"]),
        "PhysicalNames": _name_lines({dim - 1: mesh.boundaries, dim: mesh.regions}),
        "Entities": _entity_lines(entities, points),
        "Nodes": _node_lines(dim, points),
        "Elements": _element_lines(entities),
    }
    with Path(path).open("w", encoding="utf-8", newline="\n") as file:
        for name, lines in sections.items():
            file.write(f"${name}\n")
            file.writelines(lines)
            file.write(f"$End{name}\n")


def _entities(dim: int, rows: Indices, labels: Labels, groups: Sequence[Group]) -> Iterator[Entity]:
    tags = defaultdict(list)
    for group in groups:
        for label in group.labels:
            tags[label].append(group.tag)
    for number, label in enumerate(np.unique(labels).tolist(), 1):
        yield Entity(dim, number, tags[label], rows[labels == label])


def _name_lines(groups: dict[int, tuple[Group, ...]]) -> Iterator[str]:
    lines = [f'{dim} {g.tag} "{g.name}"\n' for dim in groups for g in groups[dim] if g.name]
    yield f"{len(lines)}\n"
    yield from lines


def _entity_lines(entities: list[Entity], points: np.ndarray) -> Iterator[str]:
    yield _line(*(sum(entity.dim == dim for entity in entities) for dim in range(4)))
    box = [*points.min(axis=0), *points.max(axis=0)]
    for entity in entities:
        yield _line(entity.number, *box, len(entity.tags), *entity.tags, 0)


def _node_lines(dim: int, points: np.ndarray) -> Iterator[str]:
    yield _line(1, len(points), 1, len(points)) + _line(dim, 1, 0, len(points))
    yield from _table(np.arange(1, len(points) + 1)[:, None])
    yield from _table(points)


def _element_lines(entities: list[Entity]) -> Iterator[str]:
    total, first = sum(len(entity.nodes) for entity in entities), 1
    yield _line(len(entities), total, 1, total)
    for dim, number, _, nodes in entities:
        yield _line(dim, number, SIMPLEX_TYPE[dim], len(nodes))
        yield from _table(np.column_stack([first + np.arange(len(nodes)), nodes + 1]))
        first += len(nodes)


def _line(*values: object) -> str:
    return " ".join(map(str, values)) + "\n"


def _table(rows: np.ndarray) -> Iterator[str]:
    for start in range(0, len(rows), CHUNK):
        chunk = rows[start : start + CHUNK]
        yield _line(*["%r"] * rows.shape[1]) * len(chunk) % tuple(chunk.ravel().tolist())
