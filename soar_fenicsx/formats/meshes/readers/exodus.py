"""Exodus II, through VTK: blocks are regions, and side sets and node sets are boundaries."""

from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError

from ..raw import Block, RawMesh
from .sides import free_sides, on_nodes
from .vtk import cells_of, run_vtk

NETCDF = (b"CDF", b"\x89HDF")


def read(path: Path) -> RawMesh:
    with path.open("rb") as file:
        if not file.read(4).startswith(NETCDF):
            raise InputError("this is not an Exodus II file: it is not netCDF.")
    found = run_vtk("read_exodus", source=str(path))
    if not found["blocks"]:
        raise InputError("there are no blocks of elements.")
    points = found["points"].astype(np.float64)
    parts = {
        group: [
            (number, _given(name), kind, nodes)
            for number, name, cells in found[group]
            for kind, _, nodes in cells_of(cells, points)
        ]
        for group in ("blocks", "sides")
    }
    dim = max(kind.dim for _, _, kind, _ in parts["blocks"])
    cells = [part for part in parts["blocks"] if part[2].dim == dim]
    sides = [part for part in parts["sides"] if part[2].dim == dim - 1]
    blocks = [Block(kind, nodes, number) for number, _, kind, nodes in cells + sides]
    names = {(kind.dim, number): name for number, name, kind, _ in cells + sides if name}
    # Blocks of shells and node sets are numbered apart from the side sets.
    for number, name, kind, nodes in parts["blocks"]:
        if kind.dim == dim - 1:
            blocks.append(Block(kind, nodes, name or f"block {number}"))
    sets = {_given(name) or f"nodeset {k}": own["connectivity"] for k, name, own in found["nodes"]}
    if sets := {name: nodes for name, nodes in sets.items() if name not in names.values()}:
        blocks += on_nodes(free_sides(blocks), sets)
    return RawMesh(points, blocks, names)


def _given(name: str) -> str | None:
    return None if name.startswith("Unnamed ") else name.strip()
