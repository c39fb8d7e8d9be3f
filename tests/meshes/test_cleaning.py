"""What holds whatever the format."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import (
    Group,
    describe,
    find_group,
    limits,
    read_mesh,
    topology,
    write_gmsh,
)
from soar_fenicsx.formats.meshes.clean import clean
from soar_fenicsx.formats.meshes.raw import UNTAGGED, Block, Kind, RawMesh
from soar_fenicsx.formats.meshes.rows import row_keys

generators = st.integers(0, 2**32).map(np.random.default_rng)
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def triangles(points, cells=HALVES, tags=UNTAGGED):
    return clean(RawMesh(np.array(points), [Block(Kind.TRIANGLE, np.array(cells), tags)]))


def surface_area(mesh):
    facets = np.concatenate([np.delete(np.sort(mesh.cells), k, axis=1) for k in range(4)])
    facets, uses = np.unique(facets, axis=0, return_counts=True)
    a, b, c = mesh.points[facets[uses == 1].T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@given(random=generators)
def test_numbering_orientation_and_unused_nodes_do_not_matter(samples, measures, random):
    points, cells = samples.tetrahedra(2)
    points = np.vstack([points, np.full((5, 3), np.nan)])
    order = random.permutation(len(points))
    points, cells = points[order], random.permuted(np.argsort(order)[cells], axis=1)
    mesh = clean(RawMesh(points, [Block(Kind.TETRAHEDRON, cells, samples.tags(points, cells))]))
    assert measures(mesh) == {1: 1, 2: 1}
    assert len(mesh.points) == 45
    assert (
        np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) > 0
    ).all()


@given(random=generators)
def test_mixed_solids_are_split_without_cracks(samples, measures, random):
    points, cubes = samples.hexahedra(2)
    whole, halved, quartered = cubes[:8], cubes[8:12], cubes[12:]
    # Prisms stand in columns, so that their triangles meet only each other.
    faces = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    tips = np.repeat(len(points) + np.arange(4), 6)
    points = np.vstack([points, points[quartered].mean(axis=1)])
    number = random.permutation(len(points))
    cells = {
        Kind.HEXAHEDRON: whole,
        Kind.PRISM: halved[:, [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]].reshape(-1, 6),
        Kind.PYRAMID: np.column_stack([quartered[:, faces].reshape(-1, 4), tips]),
        Kind.QUADRILATERAL: whole[:4, [0, 3, 7, 4]],
    }
    blocks = [Block(kind, number[nodes], 1) for kind, nodes in cells.items()]
    mesh = clean(RawMesh(points[np.argsort(number)], blocks))
    assert measures(mesh) == {1: 2}
    assert measures(mesh, "boundaries") == {1: 1}
    assert surface_area(mesh) == pytest.approx(10)


def test_a_hexahedron_with_repeated_nodes_is_a_prism(samples, measures):
    points, cubes = samples.hexahedra()
    collapsed = cubes[:1, [0, 1, 2, 2, 4, 5, 6, 6]]
    assert measures(clean(RawMesh(points, [Block(Kind.HEXAHEDRON, collapsed, 1)]))) == {1: 0.5}


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_inside(measures, turn):
    dart = np.roll([[0.0, 0], [2, 1], [0, 2], [1, 1]], turn, axis=0)
    assert measures(clean(RawMesh(dart, [Block(Kind.QUADRILATERAL, np.arange(4)[None], 1)]))) == {
        1: 1
    }


@given(random=generators)
def test_overlapping_groups_survive_a_round_trip(samples, measures, tmp_path_factory, random):
    points, cells = samples.tetrahedra()
    points = points + random.uniform(-0.05, 0.05, points.shape)
    chosen = random.random((3, len(cells))) < 0.5
    blocks = [Block(Kind.TETRAHEDRON, cells), Block(Kind.TRIANGLE, cells[:2, :3], "μ side")]
    tags = (0, 7, "named")
    blocks += [Block(Kind.TETRAHEDRON, cells[c], t) for c, t in zip(chosen, tags, strict=True)]
    mesh = clean(RawMesh(points, blocks))
    counts = {g["name"] or g["tag"]: g["cells"] for g in describe(mesh)["regions"]}
    expected = zip(
        (*tags, "untagged"), (*chosen.sum(axis=1), (~chosen.any(axis=0)).sum()), strict=True
    )
    assert counts == {key: count for key, count in expected if count}
    path = tmp_path_factory.mktemp("trip") / "mesh.msh"
    write_gmsh(path, mesh)
    np.testing.assert_equal(vars(read_mesh(path)), vars(mesh))


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2**31 - 1])] * 4), min_size=1))
def test_keys_order_rows_even_when_they_would_overflow(rows):
    assert [rows[k] for k in np.argsort(row_keys(np.array(rows).T))] == sorted(rows)


@pytest.mark.parametrize("colliding", [False, True])
def test_faults_are_counted_exactly_among_billions_of_nodes(monkeypatch, colliding):
    if colliding:
        monkeypatch.setattr(topology, "row_hashes", lambda nodes: np.zeros(nodes.shape[1], int))
    facets = 2**31 - 9 + np.array([[0, 1, 2], [0, 1, 2], [0, 1, 3], [1, 2, 8], [0, 1, 2]])
    sides = np.array([True, False, True, True, True])
    assert topology.count_faults(facets[:-1], sides[:-1]) == (0, 0)
    assert topology.count_faults(facets[[0, 2, 4]], sides[[0, 2, 4]]) == (0, 1)
    assert topology.count_faults(facets, sides) == (1, 1)


def test_untagged_cells_take_tag_0_only_if_it_is_free():
    assert triangles(SQUARE).regions == (Group(0, "untagged", (0,)),)
    assert triangles(SQUARE, tags=np.array([0, UNTAGGED])).regions[1] == Group(1, "untagged", (1,))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_length_does_not_matter(unit):
    assert describe(triangles(SQUARE * unit))["measure"] == pytest.approx(unit**2, abs=0)


@pytest.mark.parametrize("axis", range(3))
def test_a_plane_mesh_off_the_origin_is_2d(axis):
    with pytest.warns(SoarWarning, match=f"plane {'xyz'[axis]} = 5"):
        mesh = triangles(np.insert(SQUARE, axis, 5, axis=1))
    np.testing.assert_array_equal(mesh.points, SQUARE)


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (np.column_stack([SQUARE, [0, 0, 0, 0.001]]), HALVES, "only a surface"),
        ([[0, 0], [0.1, 0.1], [0.3, 0.3], [0, 1]], HALVES, "zero size"),
        (SQUARE, [[0, 1, 2], [0, 0, 3]], "zero size"),
        ([*SQUARE[:3], [0, np.inf]], HALVES, "not finite"),
        (SQUARE, [[0, 1, 4]], "not among the 4 nodes"),
        ([*SQUARE, [-1, 3]], [*HALVES, [0, 2, 4]], "more than two"),
    ],
)
def test_refusals(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        triangles(points, cells)


@pytest.mark.parametrize(
    ("points", "cells", "note", "components"),
    [
        (SQUARE, [*HALVES, [2, 1, 0]], "lists 1 cells or facets again", 1),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "tangled", 1),
        (SQUARE[HALVES.ravel()], [[0, 1, 2], [3, 4, 5]], "2 nodes of the mesh coincide", 2),
    ],
)
def test_notes(points, cells, note, components):
    with pytest.warns(SoarWarning, match=note):
        found = describe(triangles(points, cells))
    assert (found["cells"], found["components"]) == (2, components)


def test_facets_off_the_mesh_are_left_out(measures):
    lines = Block(Kind.LINE, np.array([[0, 1], [1, 3], [0, 4]]), np.array([1, 2, 3]))
    with pytest.warns(SoarWarning, match="2 tagged facets"):
        mesh = clean(RawMesh(np.array([*SQUARE, [5, 5]]), [Block(Kind.TRIANGLE, HALVES), lines]))
    assert measures(mesh, "boundaries") == {1: 1}


def test_finding_groups():
    groups = [
        Group(tag, name, (tag,)) for tag, name in enumerate(["Core", "core", "3", None, "Rim"])
    ]
    assert [find_group(groups, key).tag for key in ("core", "rim", "3", 3, "4")] == [1, 4, 2, 3, 4]
    with pytest.raises(InputError, match="Use a tag: 0, 1"):
        find_group(groups, "CORE")
    with pytest.raises(InputError, match=r"no boundary 'cor'\. Did you mean 'core'"):
        find_group(groups, "cor", "boundary")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "", "is empty"),
        ("a.mhs", "x", "Did you mean"),
        ("a.stl", "solid", "cut short"),
        ("a.cdb", "/PREP7", "Export the mesh"),
        ("a.dcm", "DICM", "Save the labels"),
        ("a.vtu", "version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        *((f"a{end}", "no mesh", "") for end in (".exo", ".nrrd", ".mha", ".tif", ".obj", ".unv")),
        ("a.step", "no solid", "no solid"),
        ("a.geo", "Point(1) = {0, 0, 0};", "never run"),
        ("a.node", "1 0 0 0", "cells are missing"),
        ("a.mesh", "MFEM mesh v1.0\ndimension\n2\nvertices\n0", "MFEM"),
        *((f"a{end}", "no mesh", "") for end in (".vtk", ".vtu", ".xdmf", ".inp", ".bdf")),
        *((f"a{end}", "no mesh", "") for end in (".mphtxt", ".mat", ".nii", ".npy", ".meshb")),
    ],
)
def test_a_file_that_is_no_mesh_is_named_and_nothing_is_printed(file, capfd, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_mesh(file(name, text))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("option", [{"tags": "b.xdmf"}, {"voxel_size": 1}])
def test_an_option_of_another_format_is_refused(file, option):
    with pytest.raises(InputError, match="goes with"):
        read_mesh(file("a.msh", "x"), **option)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.msh").open("wb") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="more than the limit"):
        read_mesh(tmp_path / "huge.msh")


def test_the_import_is_light():
    heavy = "{'dolfinx', 'mpi4py', 'gmsh', 'vtkmodules', 'meshio', 'h5py'}"
    code = f"import sys, soar_fenicsx.formats.meshes; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
