"""MATLAB files, labelled volumes and XDMF."""

import h5py
import meshio
import nibabel
import numpy as np
import pytest
from scipy.io import savemat

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import describe, read_mesh


def save_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: values.T for name, values in variables.items()})


def save_struct(path, variables):
    savemat(path, {"cfg": variables, "title": "a mesh"})


def save_octave(path, variables):
    text = "# Created by Octave\n# name: title\n# type: string\n# elements: 1\n# length: 2\nab\n"
    text += f"# name: m\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(variables)}\n"
    for name, values in variables.items():
        if values.ndim == 2:
            text += f"# name: {name}\n# type: matrix\n# rows: {len(values)}\n"
            text += f"# columns: {values.shape[1]}\n"
        else:
            text += f"# name: {name}\n# type: uint8 matrix\n# ndims: {values.ndim}\n"
            text += " ".join(map(str, values.shape)) + "\n"
        text += " ".join(map(str, values.ravel("C" if values.ndim == 2 else "F"))) + "\n\n"
    path.write_text(text, newline="\r\n")


def save_columns(path, variables):
    savemat(path, {"p": variables["node"].T, "t": variables["elem"].T}, format="4")


@pytest.mark.parametrize("save", [savemat, save_7_3, save_struct, save_octave, save_columns])
@pytest.mark.parametrize("dim", [2, 3])
def test_matlab(samples, measures, tmp_path, save, dim):
    points, cells = samples.tetrahedra(2) if dim == 3 else samples.triangles(2)
    points = points * [1, 1, dim == 3]
    elem = np.column_stack([cells + 1.0, samples.tags(points, cells)])
    save(tmp_path / "a.mat", {"node": np.pad(points, ((0, 0), (0, 1))), "elem": elem})
    assert measures(tmp_path / "a.mat") == {1: 1, 2: 1}


@pytest.mark.parametrize("name", ["region", "seg", "elemprop", "tissue_type"])
def test_matlab_labels_beside_the_cells(samples, measures, tmp_path, name):
    points, cells = samples.tetrahedra(2)
    mesh = {"node": points, "elem": cells + 1, "evol": np.full(len(cells), 0.1)}
    savemat(tmp_path / "a.mat", mesh | {name: samples.tags(points, cells)})
    assert measures(tmp_path / "a.mat") == {1: 1, 2: 1}
    savemat(tmp_path / "a.mat", mesh | {name: [1, 2]})
    with pytest.warns(SoarWarning, match=name):
        assert measures(tmp_path / "a.mat") == {"untagged": 2}


def test_matlab_optics_are_used_or_named(samples, tmp_path):
    points, cells = samples.tetrahedra(2)
    mesh, one = {"node": points, "elem": cells + 1, "unitinmm": 2}, np.ones(len(points))
    savemat(tmp_path / "a.mat", mesh | {"mua": one / 10, "musp": one * 0.9, "ri": one})
    found = read_mesh(tmp_path / "a.mat")
    np.testing.assert_allclose(found.node_optics[0], [0.1, 1 / 3, 1])
    assert (found.unit, found.points.max()) == ("mm", 4)
    savemat(tmp_path / "a.mat", mesh | {"prop": np.ones((2, 4))})
    with pytest.warns(SoarWarning, match="'prop'.* not used"):
        read_mesh(tmp_path / "a.mat")


@pytest.mark.parametrize("save", [savemat, save_7_3, save_struct, save_octave])
def test_matlab_label_volume(volume, tmp_path, save):
    save(path := tmp_path / "a.mat", {"atlas": volume})
    assert describe(read_mesh(path, voxel_size=2))["bounding_box"] == [[2, 0, 0], [8, 2, 4]]
    save(path, {"one": volume, "other": volume})
    with pytest.raises(InputError, match="could each be"):
        read_mesh(path)


def test_matlab_without_labels_but_with_faces(samples, measures, tmp_path):
    points, cells = samples.tetrahedra()
    face = np.pad(samples.left_facets(points, cells) + 1, ((0, 0), (0, 1)), constant_values=9)
    savemat(tmp_path / "a.mat", {"node": points, "elem": cells + 1, "face": face})
    assert measures(tmp_path / "a.mat") == {"untagged": 2}
    assert measures(tmp_path / "a.mat", "boundaries") == {9: 1}


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("elem", [[0, 1, 2, 3, 1]], "run from 1"),
        ("elem", [[1, 2, 3, 1], [1, 2, 4, 1], [2, 3, 4, 1], [1, 3, 4, 1]], "only a surface"),
        ("face", [[1, 2, 3]], "only a surface"),
        ("cells", [[1, 2, 3, 4]], "are missing"),
    ],
)
def test_matlab_refusals(tmp_path, name, rows, cause):
    savemat(tmp_path / "a.mat", {"node": np.eye(4)[:, :3], name: rows})
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / "a.mat")


@pytest.fixture
def volume():
    labels = np.zeros((4, 3, 2), dtype=np.uint8)
    labels[1:3, 0], labels[3, 0, 0] = 1, 200
    return labels


def test_npy(volume, measures, tmp_path):
    np.save(path := tmp_path / "a.npy", volume)
    assert measures(path, voxel_size=(1, 2, 3)) == {1: 24, 200: 6}
    assert describe(read_mesh(path, voxel_size=2))["bounding_box"] == [[2, 0, 0], [8, 2, 4]]
    np.save(path, volume[:, :, 0] > 0)
    with pytest.warns(SoarWarning, match="taken as 1"):
        assert measures(path) == {1: 3}


@pytest.mark.parametrize(
    ("labels", "size", "cause"),
    [
        (np.zeros((2, 2)), 1, "every voxel is 0"),
        (np.full((2, 2), 0.5), 1, "not its labels"),
        (np.ones((2, 2, 2, 2)), 1, "2 or 3 axes"),
        (np.ones((2, 2)), (1, 1, 1), "voxel_size"),
        (np.ones((2, 2)), -1, "voxel_size"),
        (np.ones((210, 210, 210), dtype=bool), 1, "more than the limit"),
    ],
)
def test_npy_refusals(tmp_path, labels, size, cause):
    np.save(tmp_path / "a.npy", labels)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / "a.npy", voxel_size=size)


@pytest.mark.parametrize(("unit", "scale"), [("mm", 1), ("meter", 1e-3), ("micron", 1e3)])
def test_nifti_is_placed_by_its_affine_in_millimetres(volume, tmp_path, unit, scale):
    affine = np.array([[0, 2, 0, 10], [1, 0, 0, 0], [0, 0, 3, 0]]) * scale
    image = nibabel.Nifti1Image(volume[..., None], np.vstack([affine, [0, 0, 0, 1]]))
    image.header.set_xyzt_units(unit)
    nibabel.save(image, tmp_path / "a.nii.gz")
    found = describe(read_mesh(tmp_path / "a.nii.gz"))
    np.testing.assert_allclose(found["bounding_box"], [[9, 0.5, -1.5], [11, 3.5, 4.5]], rtol=1e-6)
    assert found["measure"] == pytest.approx(30)


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_xdmf_with_mixed_cells(samples, measures, tmp_path, storage):
    points, cells = samples.triangles()
    blocks = [("line", samples.left_facets(points, cells)), ("triangle", cells)]
    data = {"gmsh:geometrical": [[1], [1] * 4], "gmsh:physical": [[7], [1, 1, 2, 2]]}
    meshio.write(
        path := tmp_path / "a.xdmf",
        meshio.Mesh(points, blocks, cell_data=data),
        data_format=storage,
    )
    assert measures(path) == {1: 1, 2: 1}
    assert measures(path, "boundaries") == {7: 1}


def test_xdmf_references_and_names(file, measures):
    text = """
        <Xdmf><Domain><Grid Name="mesh">
          <Information><![CDATA[<main><map key="core" dim="2">3</map></main>]]></Information>
          <Topology Type="Quadrilateral" BaseOffset="1">
            <DataItem Dimensions="4">1 2 3 4</DataItem></Topology>
          <Geometry Type="X_Y">
            <DataItem Dimensions="4">0 2 2 0</DataItem><DataItem Dimensions="4">0 0 1 1</DataItem>
          </Geometry></Grid>
        <Grid><Geometry Reference="XML">/Xdmf/Domain/Grid[@Name="mesh"]/Geometry</Geometry>
          <Topology Type="Quadrilateral"><DataItem Dimensions="1 4">1 2 3 0</DataItem></Topology>
          <Attribute Name="f" Center="Cell"><DataItem Dimensions="1 1">3</DataItem></Attribute>
        </Grid></Domain></Xdmf>
    """
    assert measures(file("a.xdmf", text)) == {"core": 2}


def test_xdmf_tags_with_their_own_numbering(samples, measures, tmp_path):
    points, cells = samples.tetrahedra()
    path = samples.write(tmp_path / "a.xdmf", points, cells)
    facets = len(points) - 1 - samples.left_facets(points, cells)
    tags = samples.write(tmp_path / "b.xdmf", points[::-1], facets, "triangle")
    mesh = read_mesh(path, tags=tags)
    assert measures(mesh, "boundaries") == {1: 1}
    assert not mesh.points[mesh.facets, 0].any()
    with pytest.raises(InputError, match="swapped"):
        read_mesh(tags, tags=path)


def xdmf_grid(name, points, cells, more=""):
    def item(values):
        shape = " ".join(map(str, values.shape))
        return f'<DataItem Dimensions="{shape}">{" ".join(map(str, values.ravel()))}</DataItem>'

    used, nodes = np.unique(cells, return_inverse=True)
    return (
        f'<Grid Name="{name}"><Topology Type="Tetrahedron">{item(nodes.reshape(-1, 4))}</Topology>'
        f"<Geometry>{item(points[used])}</Geometry>{more}</Grid>"
    )


@pytest.mark.parametrize(
    ("names", "regions"),
    [(("p0", "p1"), {"untagged": 2}), (("fat", "bone"), {"fat": 1, "bone": 1})],
)
def test_xdmf_pieces_are_joined(samples, file, measures, names, regions):
    points, cells = samples.tetrahedra()
    grids = "".join(map(xdmf_grid, names, [points, points + 1e-9], [cells[:6], cells[6:]]))
    mesh = read_mesh(
        file("a.xdmf", f'<Xdmf><Domain><Grid GridType="Collection">{grids}</Grid></Domain></Xdmf>')
    )
    assert (measures(mesh), len(mesh.points)) == (pytest.approx(regions), 12)


@pytest.mark.parametrize(
    ("centre", "values"), [("Cell", "1 " * 6 + "2 " * 6), ("Node", "1 " * 4 + "2 " * 8)]
)
def test_xdmf_labels_in_a_function(samples, file, measures, centre, values):
    function = f"""<Grid CollectionType="Temporal"><Grid>
        <xi:include xpointer="xpointer(//Grid[@Name='m'][1]/*[self::Topology or self::Geometry])"/>
        <Attribute Name="u" Center="Cell"><DataItem>{"0 " * 12}</DataItem></Attribute>
        <Attribute Name="tissue" Center="{centre}"><DataItem>{values}</DataItem></Attribute>
        </Grid></Grid>"""
    text = f"<Xdmf><Domain>{xdmf_grid('m', *samples.tetrahedra())}{function}</Domain></Xdmf>"
    found = measures(file("a.xdmf", text))
    assert found == pytest.approx({1: 1, 2: 1} if centre == "Cell" else {1: 1 / 3, 2: 5 / 3})


def test_xdmf_polygons_and_polylines(file, measures):
    text = """<Xdmf><Domain><Grid>
        <Topology Type="Mixed"><DataItem>3 4 0 1 2 3  2 3 0 1 2</DataItem></Topology>
        <Geometry Type="XY"><DataItem>0 0 2 0 2 1 0 1</DataItem></Geometry>
        <Attribute Name="tags" Center="Cell"><DataItem>1 7</DataItem></Attribute>
        </Grid></Domain></Xdmf>"""
    mesh = read_mesh(file("a.xdmf", text))
    assert (measures(mesh), measures(mesh, "boundaries")) == ({1: 2}, {7: 3})


def test_xdmf_refusals(samples, tmp_path):
    points, cells = samples.tetrahedra()
    path = samples.write(tmp_path / "a.xdmf", points, cells[:6])
    for other in ((points, cells), (points + 0.1, cells[:6])):
        with pytest.raises(InputError, match="another mesh"):
            read_mesh(path, tags=samples.write(tmp_path / "b.xdmf", *other))
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match=r"'a\.h5' does not exist"):
        read_mesh(path)
