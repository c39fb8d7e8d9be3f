"""Closed surfaces and CAD solids, which are meshed."""

import re

import gmsh
import numpy as np
import pytest
import pyvista
from bodies import comm
from launch import soar_here

from soar_fenicsx.case import schema
from soar_fenicsx.case.mesh import case_mesh
from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import Ball, Box, describe, mesh_body, read_mesh
from soar_fenicsx.formats.meshes.geometry import signed_measures
from soar_fenicsx.formats.meshes.solids import assembly

pytestmark = pytest.mark.usefixtures("scripts_here")


@pytest.fixture(autouse=True)
def few_cells(monkeypatch):
    monkeypatch.setattr(assembly, "CELLS", 300)


def box(*bounds):
    surface = pyvista.Box(bounds).triangulate()
    return surface.points[surface.regular_faces].astype(float)


def stl(path, **solids):
    def facet(corners):
        points = "".join("vertex {} {} {}\n".format(*corner) for corner in corners)
        return f"facet normal 0 0 0\nouter loop\n{points}endloop\nendfacet\n"

    parts = (f"solid {k}\n{''.join(map(facet, own))}endsolid {k}\n" for k, own in solids.items())
    path.write_text("".join(parts))
    return path


def cad(path, build):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    build(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def worst_shape(mesh):
    """The mean ratio, which is 1 for a regular tetrahedron."""
    at = mesh.points[mesh.cells]
    squares = np.square(at[:, :, None] - at[:, None]).sum(axis=(1, 2, 3)) / 2
    return (12 * (3 * signed_measures(mesh.points, mesh.cells)) ** (2 / 3) / squares).min()


@pytest.mark.parametrize(
    ("name", "binary"), [("a.stl", True), ("a.stl", False), ("a.ply", True), ("a.obj", False)]
)
def test_a_box_keeps_its_edges_and_its_faces_are_told_apart(tmp_path, measures, name, binary):
    pyvista.Box((0, 3, 0, 2, 0, 1)).triangulate().save(tmp_path / name, binary=binary)
    mesh = read_mesh(tmp_path / name)
    assert measures(mesh) == {1: 6}
    assert measures(mesh, "boundaries") == {1: 6, 2: 6, 3: 3, 4: 3, 5: 2, 6: 2}
    assert mesh.unit is None


def test_slivers_give_well_shaped_cells_on_the_surface(tmp_path):
    pyvista.Cylinder(radius=1, height=6, resolution=400).triangulate().save(tmp_path / "a.stl")
    mesh = mesh_body(tmp_path / "a.stl", {}, 0.6)
    assert worst_shape(mesh) > 0.3
    assert describe(mesh)["measure"] == pytest.approx(6 * np.pi, rel=0.015)
    wall = mesh.points[mesh.facets[mesh.facet_labels == 1]]
    np.testing.assert_allclose(np.linalg.norm(wall[..., 1:], axis=2), 1, rtol=1e-4)


@pytest.mark.parametrize("name", ["a.obj", "a.off"])
def test_concave_polygons(file, measures, name):
    points = [
        f"{x} {y} {z}\n"
        for z in (0, 1)
        for x, y in ((2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0))
    ]
    faces = [range(6), range(6, 12), *((k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6) for k in range(6))]
    if name == "a.obj":
        lines = ["f " + " ".join(f"{k - 12}//1" for k in face) + "\n" for face in faces]
        text = "v " + "v ".join(points) + "g base\n" + lines[0] + "g rest\n" + "".join(lines[1:])
    else:
        text = "OFF\n12 8 0\n" + "".join(points)
        text += "".join(f"{len(face)} {' '.join(map(str, face))} 255 0 0\n" for face in faces)
    mesh = read_mesh(file(name, text))
    assert measures(mesh) == {1: 3}
    assert (
        name == "a.off" or {"base": 3, "rest": 11}.items() <= measures(mesh, "boundaries").items()
    )


def test_regions_from_surfaces_and_shapes_nest(tmp_path, measures):
    body = stl(tmp_path / "a.stl", a=box(0, 5, 0, 5, 0, 5))
    regions = {
        "core": Box((2, 2, 2), (3, 3, 3)),
        "organ": stl(tmp_path / "b.stl", b=box(1, 4, 1, 4, 1, 4)[:, ::-1]),
    }
    mesh = mesh_body(body, regions, 1.5)
    assert measures(mesh) == {"core": 1, "organ": 26, "background": 98}
    assert measures(mesh, "boundaries") == dict.fromkeys(range(1, 7), 25)


def test_a_surface_in_a_shape(tmp_path, measures):
    organ = stl(tmp_path / "b.stl", b=box(1, 2, 1, 2, 1, 2))
    assert measures(mesh_body(Box((0, 0, 0), (3, 3, 3)), {"organ": organ}, 1)) == {
        "organ": 1,
        "background": 26,
    }


def test_several_shells_in_one_file(tmp_path, measures):
    outer, inner, path = box(0, 3, 0, 3, 0, 3), box(1, 2, 1, 2, 1, 2), tmp_path / "a.stl"
    assert measures(stl(path, a=np.r_[outer, inner[:, ::-1]])) == {1: 26}
    assert measures(stl(path, skin=outer, bone=inner)) == {"skin": 26, "bone": 1}
    with pytest.warns(SoarWarning, match="taken as a cavity"):
        assert measures(stl(path, a=np.r_[outer, inner])) == {1: 26}


def test_solids_are_joined_where_they_share_triangles(tmp_path, measures):
    right = box(0, 1, 0, 1, 0, 1)
    left = (right * [-2, 1, 1])[:, ::-1]
    mesh = read_mesh(stl(tmp_path / "a.stl", left=left, right=right))
    assert (measures(mesh), describe(mesh)["components"]) == ({"left": 2, "right": 1}, 1)
    with pytest.warns(SoarWarning, match="not joined"):
        read_mesh(stl(tmp_path / "a.stl", left=left * [1, -1, 1] + [0, 1, 0], right=right))


def test_surfaces_that_nearly_touch_keep_their_creases(tmp_path, measures):
    outer = pyvista.Icosphere(nsub=1)
    inner = outer.scale(0.998)
    outer.save(tmp_path / "a.stl")
    inner.save(tmp_path / "b.stl")
    with pytest.warns(SoarWarning, match="keeps every crease"):
        found = measures(mesh_body(tmp_path / "a.stl", {"core": tmp_path / "b.stl"}, 0.4))
    assert found["background"] == pytest.approx(outer.volume - inner.volume, rel=1e-3)


def test_a_hole_is_located(tmp_path):
    corners = box(0, 2, 0, 4, 0, 6)
    with pytest.raises(InputError, match=r"not closed.*4 edges round \(1, 2, 6\)"):
        read_mesh(stl(tmp_path / "a.stl", a=corners[(corners[..., 2] < 6).any(axis=1)]))


@pytest.mark.parametrize(("low", "cause"), [(2, "cross"), (5, "outside the body")])
def test_a_region_must_lie_inside(tmp_path, low, cause):
    body, organ = (
        stl(tmp_path / "a.stl", a=box(0, 3, 0, 3, 0, 3)),
        stl(tmp_path / "b.stl", b=box(low, low + 2, 1, 2, 1, 2)),
    )
    with pytest.raises(InputError, match=cause):
        mesh_body(body, {"organ": organ}, 1)


@pytest.fixture
def step(tmp_path):
    """Two bars, of which the file names one, and one face."""
    path = cad(
        tmp_path / "a.step",
        lambda occ: (occ.addBox(0, 0, 0, 1, 1, 1), occ.addBox(1, 0, 0, 2, 1, 1)),
    )
    text = path.read_text().replace("MANIFOLD_SOLID_BREP(''", "MANIFOLD_SOLID_BREP('steel'", 1)
    path.write_text(text.replace("ADVANCED_FACE(''", "ADVANCED_FACE('inlet'", 1))
    return path


def test_step_solids_are_regions_and_names_are_kept(step, measures):
    mesh = read_mesh(step)
    assert (measures(mesh), describe(mesh)["components"]) == ({"steel": 1, 2: 2}, 1)
    assert measures(mesh, "boundaries")["inlet"] == 1
    assert sum(measures(mesh, "boundaries").values()) == 14
    assert re.search(r"inlet.* \[0, 0\] × \[0, 1\] × \[0, 1\]", soar_here("inspect", step).stdout)


@pytest.mark.parametrize(
    ("prefix", "stated", "unit", "length"),
    [
        (".MILLI.", None, "mm", 3),
        ("$", None, "m", 3),
        ("$", "cm", "cm", 300),
        (".MILLI.", "µm", "um", 3000),
        (".MICRO.", None, "mm", 0.003),
    ],
)
def test_the_unit_of_step_reaches_the_case(step, prefix, stated, unit, length):
    step.write_text(step.read_text().replace(".MILLI.", prefix))
    loaded = case_mesh(schema.Mesh(file=step.name, unit=stated, size=length / 3), step.parent, comm)
    assert (loaded.unit, loaded.mesh.geometry.x.max()) == (unit, pytest.approx(length))
    assert len(loaded.cell_labels) < 500


def test_regions_in_a_cad_solid(step, tmp_path, measures):
    inner = stl(tmp_path / "b.stl", b=box(1.5, 2.5, 0.25, 0.75, 0.25, 0.75))
    for part in (inner, Box((1.5, 0.25, 0.25), (2.5, 0.75, 0.75))):
        mesh = mesh_body(step, {"chip": part}, 0.5)
        assert measures(mesh) == {"steel": 1, 2: 1.75, "chip": 0.25}
        assert measures(mesh, "boundaries") == measures(mesh_body(step, {}, 0.5), "boundaries")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.step", "a.brep"])
def test_a_cone(tmp_path, name):
    mesh = mesh_body(cad(tmp_path / name, lambda occ: occ.addCone(0, 0, 0, 0, 0, 20, 8, 0)), {}, 3)
    assert describe(mesh)["measure"] == pytest.approx(np.pi * 64 * 20 / 3, rel=0.02)


def test_the_faces_of_iges_are_sewn(tmp_path, measures):
    assert measures(cad(tmp_path / "a.igs", lambda occ: occ.addBox(0, 0, 0, 1, 2, 3))) == {1: 6}


def test_a_mesh_is_not_meshed_again(samples, tmp_path):
    with pytest.raises(InputError, match="a mesh already"):
        mesh_body(
            samples.write(tmp_path / "a.mesh", *samples.tetrahedra()),
            {"a": Ball((0, 0, 0), 1)},
            None,
        )


@pytest.mark.slow
def test_the_torso_needs_no_size(shared, measures, monkeypatch):
    monkeypatch.undo()
    folder = shared / "measured/torso"
    mesh = mesh_body(folder / "tank.stl", {"cage": folder / "cage.stl"}, None)
    assert measures(mesh) == pytest.approx({"cage": 1.0045e6, "background": 14.486e6}, rel=0.005)
    assert 20_000 < len(mesh.points) < 50_000
    assert worst_shape(mesh) > 0.15
