"""Meshes from files and from simple shapes, as plain arrays. `distribute` hands them to DOLFINx."""

from .arrays import Group, MeshArrays, find_group
from .geometry import describe
from .read import mesh_body, read_mesh
from .shapes import Ball, Box, Cylinder, Ellipsoid, Shape, expected_nodes, mesh_shape
from .write import write_gmsh

__all__ = [
    "Ball",
    "Box",
    "Cylinder",
    "Ellipsoid",
    "Group",
    "MeshArrays",
    "Shape",
    "describe",
    "expected_nodes",
    "find_group",
    "mesh_body",
    "mesh_shape",
    "read_mesh",
    "write_gmsh",
]
