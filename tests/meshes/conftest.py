"""Small meshes whose answers are known, and ways to read them."""

import importlib
import itertools
import textwrap
import warnings
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest

from soar_fenicsx.errors import SoarWarning
from soar_fenicsx.formats.meshes import describe, read_mesh, scripts


class Samples:
    """The box [0, 2] × [0, 1] × [0, 1], or its base, with tag 1 for x < 1 and tag 2 beyond."""

    @staticmethod
    def hexahedra(n=1):
        index = np.arange((2 * n + 1) * (n + 1) ** 2).reshape(2 * n + 1, n + 1, n + 1)
        points = np.argwhere(index >= 0) / n
        corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
        cells = [index[x : x + 2 * n, y : y + n, z : z + n].ravel() for x, y, z in corners]
        return points, np.column_stack(cells)

    def tetrahedra(self, n=1):
        points, cubes = self.hexahedra(n)
        pieces = [(0, a, b, 6) for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))]
        return points, cubes[:, pieces].reshape(-1, 4)

    def triangles(self, n=1):
        points, cubes = self.hexahedra(n)
        base = cubes[points[cubes[:, 0], 2] == 0]
        return points, base[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3)

    @staticmethod
    def tags(points, cells):
        return np.where(points[cells, 0].mean(axis=1) < 1, 1, 2).astype(np.int32)

    @staticmethod
    def left_facets(points, cells):
        facets = np.concatenate([np.delete(cells, k, axis=1) for k in range(cells.shape[1])])
        return facets[(points[facets, 0] == 0).all(axis=1)]

    def write(self, path, points, cells, kind="tetra", **options):
        data = {"region": [self.tags(points, cells)]}
        meshio.write(path, meshio.Mesh(points, [(kind, cells)], cell_data=data), **options)
        return path


@pytest.fixture(scope="session")
def samples():
    return Samples()


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", SoarWarning)
        yield


@pytest.fixture
def scripts_here(monkeypatch):
    """Run the scripts for Gmsh and VTK in this process, which spares loading them each time."""

    def run(name, function, job):
        try:
            return getattr(importlib.import_module(name), function)(**job)
        except (Exception, SystemExit) as error:
            raise scripts.ScriptError(str(error)) from None
        finally:
            if name != "load_with_vtk":
                gmsh.finalize()

    monkeypatch.syspath_prepend(Path(scripts.__file__).parent)
    monkeypatch.setattr(scripts, "_in_a_process", run)


@pytest.fixture(scope="session")
def measures():
    """The measure of each region, or boundary, of a mesh or file, by name or else by tag."""

    def measure(mesh, of="regions", **options):
        mesh = read_mesh(mesh, **options) if isinstance(mesh, Path) else mesh
        return {g["name"] or g["tag"]: round(g["measure"], 9) for g in describe(mesh)[of]}

    return measure


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text).lstrip("\n"))
        return tmp_path / name

    return write
