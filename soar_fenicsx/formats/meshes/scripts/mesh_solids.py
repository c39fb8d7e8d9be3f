"""Mesh shapes and CAD solids with Gmsh's OpenCASCADE kernel."""

import sys
from typing import Any

import gmsh
import numpy as np
from gmsh_session import elements, nodes, start

type Entities = list[tuple[int, int]]

SHAPE_ROUND = 16  # edges round a circle, so that small inclusions stay round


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


def cut(parts: list[Entities], faces: Entities) -> tuple[list[Entities], list[Entities]]:
    """Cut the parts by each other. Returns the pieces of each part, and of each of the faces."""
    solids = [entity for part in parts for entity in part]
    if len(solids) == 1:
        return parts, [[face] for face in faces]
    before = [fingerprint(face) for face in faces]
    pieces = iter(gmsh.model.occ.fragment(solids[:1], solids[1:] + faces)[1])
    parts = [[piece for _ in part for piece in next(pieces)] for part in parts]
    # Gmsh loses track of some faces that stay whole but get a new number.
    after = {fingerprint(face): [face] for face in gmsh.model.occ.getEntities(2)} if faces else {}
    return parts, [after.get(key, own) for key, own in zip(before, pieces, strict=True)]


def fingerprint(face: tuple[int, int]) -> tuple[float, ...]:
    occ = gmsh.model.occ
    return *np.round(occ.getBoundingBox(*face), 5), float(f"{occ.getMass(*face):.6g}")


def generate(dim: int, owners: dict[tuple[int, int], int]) -> dict[str, Any]:
    """Mesh the pieces that have an owner."""
    occ = gmsh.model.occ
    occ.remove([piece for piece in occ.getEntities(dim) if piece not in owners], recursive=True)
    occ.synchronize()
    gmsh.model.mesh.generate(dim)
    points, position = nodes()
    cells, tags = elements(dim, [(piece[1], owner) for piece, owner in owners.items()])
    return {"points": points, "cells": position[cells], "owners": tags}


def mesh_shapes(dim: int, shapes: list[Any], size: float) -> dict[str, Any]:
    """The body comes first, and what its inclusions leave of it has the last tag."""
    start(size, MeshSizeFromCurvature=SHAPE_ROUND)
    parts, _ = cut([add(dim, *shape) for shape in shapes], [])
    owners = dict.fromkeys(parts[0], len(parts))
    for tag, pieces in enumerate(parts[1:], 1):
        owners |= {piece: tag for piece in pieces if piece in owners}
    return generate(dim, owners)


def load(part: str | list[Any]) -> Entities:
    """The solids of a file, in millimetres, or a shape. Loose faces are sewn if there are none."""
    occ = gmsh.model.occ
    if not isinstance(part, str):
        return add(3, *part)
    before = len(occ.getEntities(3))
    found = occ.importShapes(part, format=part.rpartition(".")[2].lower())
    if not before and all(entity[0] < 3 for entity in found):
        occ.healShapes(tolerance=1e-4)
        found = occ.getEntities(3)
    if not (solids := [entity for entity in found if entity[0] == 3]):
        sys.exit("there is no solid")
    return solids


def faces_of(solids: Entities) -> Entities:
    gmsh.model.occ.synchronize()
    return sorted(set(gmsh.model.getBoundary(solids, combined=False, oriented=False)))


def names_of(entities: Entities) -> list[tuple[str, tuple[int, ...]]]:
    return [(gmsh.model.getEntityName(*e), gmsh.model.getColor(*e)[:3]) for e in entities]


def survey(file: str) -> dict[str, Any]:
    """The volume, and the names and colours of the solids and of their faces."""
    start(1)
    solids = load(file)
    faces = faces_of(solids)
    return {
        "volume": sum(abs(gmsh.model.occ.getMass(*solid)) for solid in solids),
        "solids": names_of(solids),
        "faces": names_of(faces),
    }


def mesh_cad(parts: list[Any], size: float, **options: float) -> dict[str, Any]:
    """Owners count the body's solids and then the other parts, and faces the body's, from 0."""
    start(size, **options)
    body, *others = map(load, parts)
    faces = faces_of(body)
    pieces, face_pieces = cut([*([solid] for solid in body), *others], faces)
    volumes = [sum(gmsh.model.occ.getMass(*piece) for piece in own) for own in pieces]
    owners: dict[tuple[int, int], int] = {}
    for solid in np.argsort(volumes[: len(body)])[::-1]:  # the smaller solid wins an overlap
        owners |= dict.fromkeys(pieces[solid], solid)
    for number, own in enumerate(pieces[len(body) :], len(body)):
        owners |= {piece: number for piece in own if piece in owners}
    mesh = generate(3, owners)
    skin = gmsh.model.getBoundary(list(owners), oriented=False)
    tagged = [(piece[1], k) for k, own in enumerate(face_pieces) for piece in own]
    triangles, numbers = elements(2, tagged)
    outer = [k for piece, k in tagged if (2, piece) in skin]
    return mesh | {"triangles": nodes()[1][triangles], "faces": numbers, "outer": outer}


def tessellate(part: str | list[Any], size: float, **options: float) -> list[tuple[Any, Any]]:
    """For each solid, the corners of its triangles and their faces, counted from 0."""
    start(size, **options)
    solids = load(part)
    faces = faces_of(solids)
    pieces, face_pieces = cut([[solid] for solid in solids], faces)
    number = {piece: k for k, own in enumerate(face_pieces) for piece in own}
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    points, position = nodes()
    skins = []
    for own in pieces:
        signed = gmsh.model.getBoundary(own, oriented=True)
        rows, tags = elements(2, [(tag, number[2, abs(tag)]) for _, tag in signed])
        # At the tip of a cone, Gmsh may leave a fin of two triangles on the same nodes.
        _, same, counts = np.unique(np.sort(rows), axis=0, return_inverse=True, return_counts=True)
        single = counts[same.ravel()] == 1
        skins.append((points[position[rows[single]]], tags[single]))
    return skins
