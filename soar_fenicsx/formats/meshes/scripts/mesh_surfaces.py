"""Fill a triangulated surface with tetrahedra."""

import sys
from typing import Any

import gmsh
import numpy as np
from gmsh_session import SIMPLEX, elements, nodes, start


def add_surfaces(points: Any, triangles: Any, faces: Any) -> None:
    for face in np.unique(faces).tolist():
        gmsh.model.addDiscreteEntity(2, face + 1)
    gmsh.model.mesh.addNodes(2, int(faces[0]) + 1, np.arange(len(points)) + 1, points.ravel())
    for face in np.unique(faces).tolist():
        own = triangles[faces == face]
        gmsh.model.mesh.addElementsByType(face + 1, SIMPLEX[2], [], own.ravel() + 1)


def fill(
    points: Any, triangles: Any, faces: Any, walls: list[list[int]], size: float
) -> dict[str, Any]:
    """`walls` has the faces of each volume."""
    start(size, OptimizeThreshold=0.4)
    used = np.isin(faces, np.concatenate(walls))
    add_surfaces(points, triangles[used], faces[used])
    geo = gmsh.model.geo
    volumes = [geo.addVolume([geo.addSurfaceLoop([face + 1 for face in own])]) for own in walls]
    geo.synchronize()
    try:
        gmsh.model.mesh.generate(3)
    except Exception as error:
        places = [gmsh.model.mesh.getNode(n)[0] for n in gmsh.model.mesh.getLastNodeError()[:1]]
        sys.exit(str(error) + "".join(f" near ({x:.6g}, {y:.6g}, {z:.6g})" for x, y, z in places))
    points, position = nodes()
    cells, owners = elements(3, [(volume, k) for k, volume in enumerate(volumes)])
    triangles, faces = elements(2, [(face + 1, face) for face in np.unique(faces[used]).tolist()])
    mesh = {"points": points, "cells": position[cells], "owners": owners}
    return mesh | {"triangles": position[triangles], "faces": faces}
