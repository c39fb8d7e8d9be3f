"""Nastran, Medit, COMSOL, TetGen, NIRFAST and VTK."""

import meshio
import numpy as np
import pytest
import pyvista

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import read_mesh

pytestmark = pytest.mark.usefixtures("scripts_here")

NASTRAN = """\
SOL 101
CEND
BEGIN BULK
$HMNAME PROP                   4"liver"
GRID           1              0.      0.      0.
GRID*                  2                            .3+1              0.*A
*A                    0.
grid,3,,0.,20.-1 $ z is left out
GRID\t9\t\t0.\t0.\t1.0D0
INCLUDE 'cells.bdf'
ENDDATA
GRID,1,,5.,5.,5.
"""


def lines(rows):
    return "".join(" ".join(f"{value:.17g}" for value in row) + "\n" for row in rows)


def test_nastran_fields_may_be_small_large_or_free(file, measures):
    file("cells.bdf", "CTETRA*,1,4,1,2,+\n*,3,9\n")
    assert measures(file("a.bdf", NASTRAN)) == {"liver": 1}


def test_nastran_local_coordinate_systems(file):
    cards = """
        CORD2R,1,,10.,0.,0.,10.,0.,1.
        ,10.,1.,0.
        CORD2C,2,1,0.,0.,0.,0.,0.,1.
        ,1.,0.,0.
        CORD2S,3,,0.,0.,0.,0.,0.,1.
        ,1.,0.,0.
        GRDSET,,2
        GRID,1,0,1.,1.,1.
        GRID,2,1,2.,0.,0.
        GRID,3,,3.,90.,5.
        GRID,4,3,2.,90.,90.
        CTETRA,1,4,1,2,3,4
    """
    points = read_mesh(file("a.bdf", cards)).points
    np.testing.assert_allclose(points, [[1, 1, 1], [10, 2, 0], [7, 0, 5], [0, 2, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("GRID,7,2,1.,1.,1.", "local coordinate system"),
        ("CTRIAX6,1,4,1,2,3", "CTRIAX6 is not read"),
        ("CHEXA,5,4,1,2,3,9", "CHEXA 5 are incomplete"),
        ("GRID    7               1. 2. 3.", "misaligned"),
    ],
)
def test_nastran_refusals(file, cards, cause):
    file("cells.bdf", cards)
    with pytest.raises(InputError, match=cause):
        read_mesh(file("a.bdf", NASTRAN))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.mesh", "triangle"),
        ("a.mesh", "hexahedron"),
        ("a.meshb", "tetra"),
        ("a.vtk", "tetra"),
        ("a.vtu", "triangle"),
    ],
)
def test_files_from_meshio(samples, measures, tmp_path, name, kind):
    make = {"triangle": samples.triangles, "tetra": samples.tetrahedra}.get(kind, samples.hexahedra)
    path = samples.write(tmp_path / name, *make(), kind)
    assert measures(path) == {1: 1, 2: 1}
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)


def test_running_numbers_are_no_regions_in_any_format(samples, measures, tmp_path):
    points, cells = samples.tetrahedra()
    data = {"medit:ref": [np.arange(12) + 1]}
    meshio.write(tmp_path / "a.mesh", meshio.Mesh(points, [("tetra", cells)], cell_data=data))
    with pytest.warns(SoarWarning, match="running numbers"):
        assert measures(tmp_path / "a.mesh") == {"untagged": 2}


def test_medit_boundaries_and_extras(file, measures):
    text = """
        MeshVersionFormatted 2 # Triangles in a comment
        Dimension
        2
        Vertices 4  0 0 1  1e0 0 1  1 1 1  0 1 1
        Corners 1 1
        Edges 2  1 2 7  2 3 0
        Quadrilaterals 1  1 2 3 4 0
        End
    """
    assert measures(file("a.mesh", text)) == {0: 1}
    assert measures(file("a.mesh", text), "boundaries") == {7: 1}


def test_vtk_voxels_with_several_arrays(measures, tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 2, 2))
    grid.cell_data.update({"quality": [0.5, 0.7], "level": [1, 1], "MaterialID": [3.0, 4.0]})
    grid.save(tmp_path / "a.vtk")
    with pytest.warns(SoarWarning, match=r"'MaterialID', not from \['level'\]"):
        assert measures(tmp_path / "a.vtk") == {3: 1, 4: 1}


@pytest.mark.parametrize("version", [2, 4, 8])
def test_comsol(samples, file, measures, version):
    points, cubes = samples.hexahedra()
    first = 0 if version == 8 else 1
    model = (
        "1\n4 # entities per dimension\n0 0 1 2\n0\n0\n0\n0\n12\n" if version == 8 else "12\n1\n"
    )
    text = f"0 1\n2\n5 mesh1\n4 sel1\n2\n3 obj\n3 obj\n0 0 1\n4 Mesh # class\n{version}\n3\n{model}"
    text += lines(points) + "2 # number of element types\n"
    for name, cells, entities in (
        ("quad", cubes[:1, [0, 3, 4, 7]], [0]),
        ("hex", cubes[:, [0, 1, 3, 2, 4, 5, 7, 6]], [1, 2]),
    ):
        text += f"{len(name)} {name} # type name\n{cells.shape[1]}\n{len(cells)}\n"
        text += lines(cells + first) + ("4\n1\n" + "0.5 " * 12 + "\n") * (version == 2)
        text += lines([[len(cells)], entities]) + "1\n0 1\n" * (version == 2)
    text += "0 0 1\n9 Selection # class\n0 # Version\n8 Organ #2 # Label\n5 mesh1\n3\n1\n2\n"
    assert measures(file("a.mphtxt", text)) == {1: 1, 2: 1, "Organ #2": 1}
    assert measures(file("a.mphtxt", text), "boundaries") == {1: 1}
    with pytest.raises(InputError, match="cut short"):
        read_mesh(file("a.mphtxt", text[: text.index("3 hex") + 45]))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_tetgen_and_triangle(samples, file, measures, first, dim):
    def write(name, header, *columns):
        rows = np.column_stack([first + np.arange(len(columns[0])), *columns])
        return file(name, f"# made up\n{len(rows)} {header}\n\n{lines(rows)}# the end\n")

    points, cells = samples.tetrahedra() if dim == 3 else samples.triangles()
    facets = samples.left_facets(points, cells)
    write("a.1.face" if dim == 3 else "a.1.edge", "1", facets + first, [-4] * len(facets))
    write("a.1.ele", f"{dim + 1} 1", cells + first, samples.tags(points, cells))
    path = write("a.1.node", f"{dim} 0 1", points[:, :dim], [1] * len(points))
    file("a.1.elem", "1 2 3")
    assert measures(path) == {1: 1, 2: 1}
    assert measures(path.with_suffix(".ele"), "boundaries") == {-4: 1}


def test_markers_on_nodes_alone_are_pointed_out(file):
    file("a.ele", "1 3 0\n1 1 2 3")
    with pytest.warns(SoarWarning, match="markers give no boundaries"):
        read_mesh(file("a.node", "3 2 0 1\n1 0 0 5\n2 1 0 5\n3 0 1 7"))


def test_tetgen_from_meshio(samples, measures, tmp_path):
    points, cells = samples.tetrahedra()
    meshio.write(tmp_path / "a.node", meshio.Mesh(points, [("tetra", cells)]))
    assert measures(tmp_path / "a.node") == {"untagged": 2}


@pytest.fixture
def nirfast(samples, file):
    """Half of its nodes are unused, and μa is x."""
    points, cells = samples.triangles()
    file("a.elem", lines(cells + 1))
    file("a.region", lines(points[:, :1] > 0.5))
    file("a.param", "stnd\n" + lines([x, 0.3, 1.4] for x in points[:, 0]))
    return file("a.node", lines([1, *point] for point in points))


def test_nirfast(nirfast, measures):
    mesh = read_mesh(nirfast)
    assert measures(mesh) == {0: 0.5, 1: 1.5}
    np.testing.assert_array_equal(mesh.node_optics, [[x, 0.3, 1.4] for x in mesh.points[:, 0]])


def test_nirfast_optics_of_no_stated_kind(nirfast, file):
    file("a.param", "0.01 0.3 1.4\n" * 12)
    assert (read_mesh(nirfast).node_optics == [0.01, 0.3, 1.4]).all()


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [("spec\nHbO\n", "1 2 3\n", "`spec`"), ("", "1 2 3 4\n", "4 columns")],
)
def test_nirfast_optics_that_are_not_used_are_named(nirfast, file, header, row, said):
    file("a.param", header + row * 12)
    with pytest.warns(SoarWarning, match=said):
        assert read_mesh(nirfast).node_optics is None


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.elem", "0 4 6", "run from 1"),
        ("a.elem", "1 5 7\n1 7", "differ in length"),
        ("a.region", "0\n0", "2 lines, but there are 12 nodes"),
        ("a.param", "stnd\n" + "1 2\n" * 12, "wrong number of columns"),
        ("a.node", "0.5 0.5 0.5\n" * 12, "flag"),
    ],
)
def test_nirfast_refusals(nirfast, file, name, text, cause):
    file(name, text)
    with pytest.raises(InputError, match=cause):
        read_mesh(nirfast)
