"""VTK's files in pieces and as other programs write them, and Exodus."""

import numpy as np
import pytest
import pyvista
from scipy.io import netcdf_file

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import read_mesh

pytestmark = pytest.mark.usefixtures("scripts_here")

SQUARE = """\
# vtk DataFile Version 4.2
a square with a side
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 5 double
0 0 0  1 0 0  2 0 0  2 2 0  0 2 0
CELLS 2 10
5 0 1 2 3 4
3 0 1 2
CELL_TYPES 2
7 4
CELL_DATA 2
SCALARS quality float 1
LOOKUP_TABLE default
0.5 0.7
CELL_DATA 2
SCALARS region int 1
LOOKUP_TABLE default
1 7
METADATA
INFORMATION 1
NAME SCAN LOCATION vtkOtherReader
DATA 3

"""


@pytest.fixture
def grid(samples):
    points, cells = samples.tetrahedra()
    return pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells}, points)


def halves(grid):
    parts = [grid.extract_cells(range(6 * k, 6 * k + 6)) for k in (0, 1)]
    for part in parts:
        part.points[:] += 1e-9 * part.points[0]
    return parts


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_legacy_text_of_other_writers(tmp_path, measures, encoding):
    (tmp_path / "a.vtk").write_text(SQUARE, encoding, newline="\r\n")
    mesh = read_mesh(tmp_path / "a.vtk")
    assert (measures(mesh), measures(mesh, "boundaries")) == ({1: 4}, {7: 2})


def test_pieces_are_joined_without_their_ghosts(grid, file, tmp_path, measures):
    grid.cell_data["region"] = np.repeat([1, 2], 6).astype(np.int32)
    for k, own in enumerate([range(7), range(5, 12)]):
        piece = grid.extract_cells(own)
        piece.cell_data["vtkGhostType"] = np.uint8(piece["region"] != k + 1)
        piece.save(tmp_path / f"{k}.vtu")
    text = """<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1">
        <PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
        <PCellData><PDataArray type="Int32" Name="region"/>
        <PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>
        <Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>"""
    mesh = read_mesh(path := file("a.pvtu", text))
    assert (measures(mesh), len(mesh.points)) == ({1: 1, 2: 1}, 12)
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match=r"1\.vtu"):
        read_mesh(path)


def test_vtkhdf(grid, tmp_path, measures):
    grid.cell_data["region"] = np.repeat([1, 2], 6)
    grid.save(tmp_path / "a.vtkhdf")
    assert measures(tmp_path / "a.vtkhdf") == {1: 1, 2: 1}


def test_named_blocks_are_regions(grid, tmp_path, measures):
    pyvista.MultiBlock(dict(zip(["fat", "bone"], halves(grid), strict=True))).save(
        tmp_path / "a.vtm"
    )
    mesh = read_mesh(tmp_path / "a.vtm")
    assert (measures(mesh), len(mesh.points)) == (pytest.approx({"fat": 1, "bone": 1}), 12)


@pytest.mark.parametrize(
    ("arrays", "regions"),
    [
        ({"PedigreeElementId": np.arange(12)}, {"untagged": 2}),
        ({"EQPS": np.zeros(12), "ObjectId": np.repeat([10, 20], 6)}, {10: 1, 20: 1}),
        ({"tissue": np.repeat(["fat", "bone"], 6)}, {"fat": 1, "bone": 1}),
    ],
)
def test_the_array_of_regions(grid, tmp_path, measures, arrays, regions):
    grid.cell_data.update(arrays)
    grid.save(tmp_path / "a.vtu")
    assert measures(tmp_path / "a.vtu") == regions


@pytest.mark.parametrize(
    ("name", "values"),
    [("label", np.arange(12)), ("region", np.full(12, 1.5)), ("mua", np.full(12, 0.1))],
)
def test_arrays_that_are_left_out_are_named(grid, tmp_path, measures, name, values):
    grid.cell_data[name] = values
    grid.save(tmp_path / "a.vtu")
    with pytest.warns(SoarWarning, match=name):
        assert measures(tmp_path / "a.vtu") == {"untagged": 2}


def test_labels_and_optics_on_the_nodes(grid, tmp_path, measures):
    x = grid.points[:, 0]
    grid.point_data.update({"Labels": np.full(12, 3), "mua": x, "kappa": x + 1, "ri": x + 2})
    grid.save(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert measures(mesh) == {3: 2}
    np.testing.assert_array_equal(mesh.node_optics, mesh.points[:, :1] + [0, 1, 2])


def test_exodus(samples, tmp_path, measures):
    points, cubes = samples.hexahedra()
    sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_nodes": 12}
    sizes |= {"num_elem": 2, "num_el_blk": 2, "num_side_sets": 1, "num_side_ss1": 1}
    sizes |= {"num_node_sets": 1, "num_nod_ns1": 4}
    with netcdf_file(tmp_path / "a.exo", "w") as file:

        def put(name, kind, axes, values):
            variable = file.createVariable(name, kind, axes)
            variable[:] = values
            return variable

        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = np.int32(8), np.int32(1), "a"
        for name, size in sizes.items():
            file.createDimension(name, size)
        file.createVariable("time_whole", "d", ["time_step"])
        for axis, values in zip("xyz", points.T, strict=True):
            put(f"coord{axis}", "d", ["num_nodes"], values)
        for k in (1, 2):
            file.createDimension(f"num_el_in_blk{k}", 1)
            file.createDimension(f"num_nod_per_el{k}", 8)
            axes = [f"num_el_in_blk{k}", f"num_nod_per_el{k}"]
            put(f"connect{k}", "i", axes, cubes[k - 1] + 1).elem_type = "HEX8"
        for kind, axis, numbers in (
            ("eb", "num_el_blk", [10, 20]),
            ("ss", "num_side_sets", [4]),
            ("ns", "num_node_sets", [4]),
        ):
            put(f"{kind}_prop1", "i", [axis], numbers).name = "ID"
            put(f"{kind}_status", "i", [axis], 1)
        put(
            "eb_names",
            "c",
            ["num_el_blk", "len_name"],
            np.array(["liver", ""], "S33").view("S1").reshape(2, 33),
        )
        put("elem_ss1", "i", ["num_side_ss1"], 2)
        put("side_ss1", "i", ["num_side_ss1"], 2)
        put("node_ns1", "i", ["num_nod_ns1"], [1, 2, 3, 4])
    mesh = read_mesh(tmp_path / "a.exo")
    assert measures(mesh) == {"liver": 1, 20: 1}
    assert measures(mesh, "boundaries") == {4: 1, "nodeset 4": 1}
    assert (mesh.points[mesh.facets[mesh.facet_labels == 4], 0] == 2).all()
