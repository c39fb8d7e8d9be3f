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


@pytest.mark.parametrize("save", [savemat, save_7_3, save_struct])
@pytest.mark.parametrize("dim", [2, 3])
def test_matlab(samples, measures, tmp_path, save, dim):
    points, cells = samples.tetrahedra() if dim == 3 else samples.triangles()
    points = points * [1, 1, dim == 3]
    elem = np.column_stack([cells + 1.0, samples.tags(points, cells)])
    save(tmp_path / "a.mat", {"node": np.pad(points, ((0, 0), (0, 1))), "elem": elem})
    assert measures(tmp_path / "a.mat") == {1: 1, 2: 1}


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


def test_xdmf_refusals(samples, tmp_path):
    points, cells = samples.tetrahedra()
    path = samples.write(tmp_path / "a.xdmf", points, cells[:6])
    for other in ((points, cells), (points + 0.1, cells[:6])):
        with pytest.raises(InputError, match="another mesh"):
            read_mesh(path, tags=samples.write(tmp_path / "b.xdmf", *other))
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match=r"'a\.h5' does not exist"):
        read_mesh(path)
