"""One run on three ranks loads all the meshes; each must be what `read_mesh` makes of it."""

import json
import warnings
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from launch import python
from scipy.io import savemat

from soar_fenicsx.case.distribution import load_mesh
from soar_fenicsx.formats.meshes import read_mesh

SLICED = ["dolfinx", "solid", "facet file", "cell file", "plane", "tiny", "two arrays"]
SERIAL = ["hexahedra", "repeated", "unmerged", "raised", "renumbered", "optics", "tiny medit"]
REFUSED = {"flat": "zero size", "surface": "only a surface", "missing": "does not exist"}


@pytest.fixture(scope="module")
def jobs(samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")

    def write(name, *mesh):
        return str(samples.write(folder / name, *mesh))

    points, cells = samples.tetrahedra(3)
    points, cells = np.vstack([[np.pi] * 3, points]), cells + 1  # an unused node comes first
    plane, triangles = samples.triangles(3)
    facets, solid = samples.left_facets(points, cells), write("a.xdmf", points, cells)
    meshio.write_points_cells(folder / "bare.xdmf", points, [("tetra", cells)])
    arrays = {"a": [cells[:, 0] % 2], "b": [cells[:, 0] % 3]}
    meshio.write_points_cells(folder / "two.xdmf", points, [("tetra", cells)], cell_data=arrays)
    optics = dict(zip(("mua", "kappa", "ri"), points.T, strict=True))
    savemat(folder / "a.mat", {"nodes": points, "elements": cells + 1} | optics)
    soup = points[cells[:2].ravel()], np.arange(8).reshape(2, 4)
    backwards = points[::-1], len(points) - 1 - facets, "triangle"
    return folder, {
        "dolfinx": (str(folder / "dolfinx.xdmf"), None),
        "solid": (solid, None),
        "facet file": (solid, write("b.xdmf", points, facets, "triangle")),
        "cell file": (str(folder / "bare.xdmf"), write("c.xdmf", points, cells[::-2, ::-1])),
        "plane": (write("d.xdmf", plane, triangles, "triangle"), None),
        "tiny": (write("e.xdmf", plane, triangles[:2], "triangle"), None),
        "two arrays": (str(folder / "two.xdmf"), None),
        "hexahedra": (write("f.xdmf", *samples.hexahedra(2), "hexahedron"), None),
        "repeated": (write("g.xdmf", points, np.vstack([cells, cells[:1]])), None),
        "unmerged": (write("h.xdmf", *soup), None),
        "raised": (write("i.xdmf", plane + 1, triangles, "triangle"), None),
        "renumbered": (solid, write("j.xdmf", *backwards)),
        "optics": (str(folder / "a.mat"), None),
        "tiny medit": (write("k.mesh", points, cells[:1]), None),
        "flat": (write("l.xdmf", points, np.vstack([cells, [1, 2, 3, 4]])), None),
        "surface": (write("m.xdmf", points, cells[:, :3], "triangle"), None),
        "missing": (str(folder / "nothing.xdmf"), None),
    }


@pytest.fixture(scope="module")
def reports(jobs):
    folder, listed = jobs
    (folder / "jobs.json").write_text(json.dumps(listed))
    run = python(Path(__file__).with_name("load_each.py"), folder / "jobs.json", ranks=3)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def located(mesh, rows, labels):
    midpoints = np.pad(mesh.points[rows].mean(axis=1), ((0, 0), (0, 3 - mesh.points.shape[1])))
    return sorted(np.c_[labels, midpoints.round(9)].tolist())


@pytest.mark.parametrize("name", SLICED + SERIAL)
def test_ranks_hold_the_serial_mesh(jobs, reports, name):
    (path, tags), report = jobs[1][name], reports[name]
    with warnings.catch_warnings(record=True, action="always") as notes:
        mesh = read_mesh(path, tags=tags)
    assert report["cells"] == located(mesh, mesh.cells, mesh.cell_labels)
    assert report["facets"] == located(mesh, mesh.facets, mesh.facet_labels)
    assert report["groups"] == repr((mesh.regions, mesh.boundaries))
    assert report["notes"] == [str(note.message) for note in notes]
    assert sum(report["shares"]) == len(mesh.cells)
    assert report["serial"] == (name in SERIAL)


@pytest.mark.parametrize("name", REFUSED)
def test_every_rank_gets_the_error(reports, name):
    assert [REFUSED[name] in error for error in reports[name]["errors"]] == [True] * 3


def test_tags_that_dolfinx_wrote(jobs, reports, measures):
    path = Path(jobs[1]["dolfinx"][0])
    assert measures(path) == {3: 1, "untagged": 1}
    assert measures(path, "boundaries") == {2: 1}


def test_optics_follow_their_nodes(reports):
    assert reports["optics"]["optics"] == [True] * 3


def test_the_shares_are_even(reports):
    assert reports["solid"]["shares"] == pytest.approx([108] * 3, rel=0.2)


def test_one_rank(jobs):
    path, tags = jobs[1]["facet file"]
    loaded = load_mesh(MPI.COMM_SELF, path, tags=tags)
    x = loaded.mesh.geometry.x[loaded.mesh.geometry.dofmaps[0], 0].mean(axis=1)
    np.testing.assert_array_equal(loaded.cell_labels, np.where(x < 1, 1, 2))
    assert len(loaded.facets) == 18
