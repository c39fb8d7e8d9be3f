"""Files that Gmsh itself writes, in its own formats and in those of other tools."""

import gmsh
import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import describe, read_mesh, write_gmsh

REGIONS = {"left": 1, "right": 1, "both sides": 2}


@pytest.fixture
def model():
    """Tetrahedra beside hexahedra, joined by pyramids."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 1, 1, 1))])
    occ.synchronize()
    mesh.setTransfiniteAutomatic([(3, 1)])
    gmsh.model.addPhysicalGroup(3, [1], 5, "left")
    gmsh.model.addPhysicalGroup(3, [2], 6, "right")
    gmsh.model.addPhysicalGroup(2, [1], 5, "inlet")
    mesh.generate(3)
    assert set(mesh.getElementTypes(3)) == {4, 5, 7}
    yield
    gmsh.finalize()


def save(path, **options):
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_versions_and_orders(model, measures, tmp_path, version, binary, order):
    gmsh.model.addPhysicalGroup(3, [1, 2], 9, "both sides")
    mesh = gmsh.model.mesh
    mesh.setOrder(order)
    mesh.renumberNodes(nodes := mesh.getNodes()[0], 7 * nodes[::-1])
    path = save(tmp_path / "a.msh", MshFileVersion=version, Binary=binary)
    assert measures(path) == REGIONS
    assert measures(path, "boundaries") == {"inlet": 1}


@pytest.mark.parametrize("binary", [0, 1])
def test_partitions_and_parametric_nodes(model, measures, tmp_path, binary):
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    path = save(tmp_path / "a.msh", Binary=binary, SaveParametric=1)
    assert measures(path) == {"left": 1, "right": 1}
    assert measures(path, "boundaries") == {"inlet": 1}


@pytest.mark.parametrize("binary", [0, 1])
def test_parametric_nodes_of_version_2(model, measures, tmp_path, binary):
    path = save(tmp_path / "a.msh", MshFileVersion=2.2, Binary=binary, SaveParametric=1)
    assert b"$ParametricNodes" in path.read_bytes()
    assert measures(path) == {"left": 1, "right": 1}


def test_version_1(model, measures, tmp_path):
    assert measures(save(tmp_path / "a.msh", MshFileVersion=1)) == {5: 1, 6: 1}


def test_repeated_sections_remarks_and_views(file, measures):
    nodes = "$Nodes\n2\n{} 0 {y} 0\n{} 1 {y} 0\n$EndNodes\na remark\n"
    cells = "$Elements\n1\n{} 2 2 {} 1 {}\n$EndElements\n"
    text = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + nodes.format(1, 2, y=0) + nodes.format(3, 4, y=1)
    )
    text += cells.format(1, 7, "1 2 3") + cells.format(2, 8, "2 3 4")
    text += '$ElementData\n1\n"tissue"\n1\n0\n3\n0\n1\n1\n1 5\n$EndElementData\n'
    with pytest.warns(SoarWarning, match="tissue"):
        assert measures(file("a.msh", text)) == {7: 0.5, 8: 0.5}


@pytest.mark.parametrize("order", [1, 2])
def test_universal_files(model, measures, tmp_path, order):
    gmsh.clear()
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], 5, "steel")
    gmsh.model.addPhysicalGroup(2, [1], 6, "inlet")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    path = save(tmp_path / "a.unv")
    units = "    -1\n   164\n  6 cm 2\n 1.0D+02 1.0 1.0\n 273.15\n    -1\n"
    path.write_text(units + path.read_text())
    mesh = read_mesh(path).in_unit("cm")
    assert (measures(mesh), measures(mesh, "boundaries")) == ({"steel": 6}, {"inlet": 6})


def test_cells_outside_physical_groups(model, measures, tmp_path):
    gmsh.model.removePhysicalGroups([(3, 6)])
    assert measures(save(tmp_path / "a.msh", SaveAll=1)) == {"left": 1, "untagged": 1}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "options", "regions"),
    [
        ("a.vtk", {}, {5: 1, 6: 1}),
        ("a.vtk", {"Binary": 1}, {5: 1, 6: 1}),
        *(("a.bdf", {"BdfFieldFormat": form}, {1: 1, 2: 1}) for form in (0, 1, 2)),
        ("a.inp", {}, {"left": 1, "right": 1, "Volume1": 1, "Volume2": 1}),
    ],
)
def test_exports(model, scripts_here, measures, tmp_path, name, options, regions, order):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.setOrder(order)
    assert measures(save(tmp_path / name, **options)) == pytest.approx(regions)


def test_gmsh_reads_what_is_written(model, tmp_path):
    mesh = read_mesh(save(tmp_path / "a.msh"))
    write_gmsh(tmp_path / "b.msh", mesh)
    gmsh.clear()
    gmsh.open(str(tmp_path / "b.msh"))
    assert describe(read_mesh(save(tmp_path / "c.msh", MshFileVersion=2.2)))["regions"] == [
        region | {"measure": pytest.approx(1)} for region in describe(mesh)["regions"]
    ]


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(("name", "cuts"), [("a.msh", 40), ("a.msh2", 40), ("a.vtk", 2)])
def test_a_file_cut_short_is_refused(model, scripts_here, tmp_path, capfd, name, cuts, binary):
    path = save(tmp_path / name, Binary=binary)
    data = path.read_bytes()
    for length in range(len(data) - 20, 20, -len(data) // cuts):
        path.write_bytes(data[:length])
        with pytest.raises(InputError):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_scripts_are_never_run(model, file, tmp_path):
    script = f'Printf("ran") > "{tmp_path / "trace"}";\n'
    file("a.msh.opt", script)
    read_mesh(save(tmp_path / "a.msh"))
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        read_mesh(file("b.msh", script))
    assert not (tmp_path / "trace").exists()
