"""Large cases as files, which `soar solve` reads."""

from pathlib import Path

import cube_case
import gmsh
import meshio
import numpy as np
from harness import SOAR, run


def simulate(case: Path) -> Path:
    """With 1 % noise on the same mesh, which is all that a timing needs."""
    table = ("simulate.source=1 + x + 2*y*z", "simulate.refine=0", "simulate.noise=0.01")
    flags = [part for setting in table for part in ("--set", setting)]
    run(*SOAR, "simulate", case, *flags, "-o", case.with_name("data.csv"), cores=2, ranks=2)
    return case


def write_case(folder: Path, mesh: str, region: str) -> Path:
    text = f'mesh.file = "{mesh}"\nsource.regions = ["{region}"]\ndata.file = "data.csv"\n'
    (folder / "case.toml").write_text(text)
    return simulate(folder / "case.toml")


def ball(folder: Path) -> Path:
    """The unit ball with a core of radius 1/2, as binary Gmsh with about 100,000 nodes."""
    folder.mkdir()
    gmsh.initialize(readConfigFiles=False)
    for name, value in {
        "General.Terminal": 0,
        "Mesh.MeshSizeMax": 0.0319,
        "Mesh.Binary": 1,
    }.items():
        gmsh.option.setNumber(name, value)
    shapes = gmsh.model.occ
    whole, core = (shapes.addSphere(0, 0, 0, radius) for radius in (1, 0.5))
    parts = shapes.fragment([(3, whole)], [(3, core)])[0]
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(3, [core], 1)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in parts if tag != core], 2)
    gmsh.model.mesh.generate(3)
    print(f"  a ball of {len(gmsh.model.mesh.getNodes()[0]):,} nodes")
    gmsh.write(str(folder / "ball.msh"))
    gmsh.finalize()
    return write_case(folder, "ball.msh", "1")


def cube(folder: Path, cells: int) -> Path:
    """The unit cube with its middle eighth as a region, as XDMF."""
    folder.mkdir()
    grid = cube_case.cube(cells)
    regions = {"region": [np.where(grid.core, 1, 2).astype(np.int32)]}
    mesh = meshio.Mesh(grid.points, [("tetra", grid.tetrahedra)], cell_data=regions)
    meshio.write(folder / "cube.xdmf", mesh, compression=None)
    return write_case(folder, "cube.xdmf", "1")
