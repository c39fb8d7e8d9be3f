"""Mesh a body and its inclusions with Gmsh's OpenCASCADE kernel."""

import json
import sys
from typing import Any

import gmsh

type Entities = list[tuple[int, int]]

OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.Binary": 1,
    "Mesh.MeshSizeFromCurvature": 16,  # edges round a circle, so that small inclusions stay round
    "Mesh.MeshSizeFromPoints": 0,
}


def add(dim: int, kind: str, first: list[float], second: list[float], radius: float) -> Entities:
    occ = gmsh.model.occ
    if kind == "box":
        tag = occ.addBox(*first, *second) if dim == 3 else occ.addRectangle(*first, *second[:2])
    elif kind == "cylinder":
        tag = occ.addCylinder(*first, *second, radius)
    elif dim == 2:
        major = [1, 0, 0] if second[0] >= second[1] else [0, 1, 0]
        tag = occ.addDisk(*first, max(second), min(second[:2]), zAxis=[0, 0, 1], xAxis=major)
    else:
        tag = occ.addSphere(*first, second[0])
        if len(set(second)) > 1:
            occ.dilate([(3, tag)], *first, *(axis / second[0] for axis in second))
    return [(dim, tag)]


def build(dim: int, shapes: list[Any]) -> None:
    """Cut the body, which comes first, by the inclusions and tag its pieces."""
    occ = gmsh.model.occ
    parts = [add(dim, *shape) for shape in shapes]
    if len(parts) > 1:
        parts = occ.fragment(parts[0], [entity for part in parts[1:] for entity in part])[1]
    owner = dict.fromkeys(parts[0], len(parts))
    for tag, pieces in enumerate(parts[1:], 1):
        owner |= {piece: tag for piece in pieces if piece in owner}
    occ.remove([piece for piece in occ.getEntities(dim) if piece not in owner], recursive=True)
    occ.synchronize()
    for tag in sorted(set(owner.values())):
        gmsh.model.addPhysicalGroup(dim, [piece[1] for piece in owner if owner[piece] == tag], tag)


def main(dim: int, shapes: list[Any], size: float, file: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    for option, value in (OPTIONS | {"Mesh.MeshSizeMax": size}).items():
        gmsh.option.setNumber(option, value)
    build(dim, shapes)
    gmsh.model.mesh.generate(dim)
    gmsh.write(file)


if __name__ == "__main__":
    main(**json.load(sys.stdin))
