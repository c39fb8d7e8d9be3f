"""Label volumes in the formats of imaging, and images that are not labels."""

import zlib

import nibabel
import nrrd
import numpy as np
import pytest
import pyvista
import tifffile
from PIL import Image

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import describe, read_mesh

pytestmark = pytest.mark.usefixtures("scripts_here")

LABELS = np.zeros((7, 6, 5), dtype=np.uint8)
LABELS[1:4, 1:3, 2], LABELS[4, 1, 2] = 1, 9
SIZE, ORIGIN = np.array([0.5, 1, 2]), np.array([10, 20, 30])
TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def check(mesh, axes, centre, unit):
    """The labels span the indices from (0.5, 0.5, 1.5) to (4.5, 2.5, 2.5)."""
    facts, corners = describe(mesh), np.array([[0.5, 0.5, 1.5], [4.5, 2.5, 2.5]]) @ axes.T + centre
    np.testing.assert_allclose(facts["bounding_box"], np.sort(corners, axis=0), rtol=1e-6)
    assert {r["tag"]: r["measure"] for r in facts["regions"]} == pytest.approx({1: 6, 9: 1})
    assert mesh.unit == unit


@pytest.mark.parametrize("name", ["a.hdr", "a.img"])
def test_analyze(tmp_path, name):
    nibabel.save(nibabel.AnalyzeImage(LABELS, np.diag([*SIZE, 1])), tmp_path / "a.hdr")
    check(read_mesh(tmp_path / name), np.diag(SIZE), 0, "mm")


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd_with_its_unit_and_names(tmp_path, name):
    header = {"space directions": (TURN * SIZE).T / 10, "space origin": ORIGIN / 10}
    header |= {"space": "left-posterior-superior", "space units": ["cm"] * 3}
    nrrd.write(
        str(tmp_path / name), LABELS, header | {"Segment0_LabelValue": 9, "Segment0_Name": "liver"}
    )
    check(mesh := read_mesh(tmp_path / name), TURN * SIZE, ORIGIN, "mm")
    assert [region.name for region in mesh.regions] == [None, "liver"]


def test_nrrd_with_spacings(tmp_path):
    nrrd.write(str(tmp_path / "a.nrrd"), LABELS, {"spacings": SIZE})
    check(read_mesh(tmp_path / "a.nrrd"), np.diag(SIZE), 0, None)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
def test_metaimage(tmp_path, name, packed):
    data = LABELS.astype(">i2").tobytes("F")
    data, local = zlib.compress(data) if packed else data, name == "a.mha"
    header = (
        f"NDims = 3\nBinaryDataByteOrderMSB = True\nCompressedData = {packed}\nOffset = 10 20 30\n"
        "TransformMatrix = 0 1 0 -1 0 0 0 0 1\nElementSpacing = 0.5 1 2\nDimSize = 7 6 5\n"
        f"ElementType = MET_SHORT\nElementDataFile = {'LOCAL' if local else 'a.raw'}\n"
    )
    (tmp_path / name).write_bytes(header.encode() + data * local)
    (tmp_path / "a.raw").write_bytes(data)
    check(read_mesh(tmp_path / name), TURN * SIZE, ORIGIN, None)


def with_imagej(path):
    facts = {"spacing": 2000, "unit": "micron", "axes": "ZYX"}
    tifffile.imwrite(path, LABELS.T, imagej=True, resolution=(1 / 500, 1 / 1000), metadata=facts)


def with_ome(path):
    sizes = {f"PhysicalSize{axis}": 1000 * size for axis, size in zip("XYZ", SIZE, strict=True)}
    tifffile.imwrite(path, LABELS.T, ome=True, metadata={"axes": "ZYX", **sizes})


def page_by_page(path):
    for page in LABELS.T:
        tifffile.imwrite(path, page, append=True)


def with_pillow(path):
    first, *others = (Image.fromarray(page).convert("RGB") for page in LABELS.T)
    first.save(path, save_all=True, append_images=others, compression="tiff_lzw")


@pytest.mark.parametrize(
    ("write", "size"),
    [(with_imagej, None), (with_ome, None), (page_by_page, SIZE), (with_pillow, SIZE)],
)
def test_tiff(tmp_path, write, size):
    write(tmp_path / "a.tif")
    mesh = read_mesh(tmp_path / "a.tif", voxel_size=size)
    check(mesh, np.diag(SIZE), SIZE / 2, "mm" if size is None else None)


def test_a_given_size_replaces_that_of_the_file_with_a_warning(tmp_path, measures):
    with_imagej(tmp_path / "a.tif")
    with pytest.warns(SoarWarning, match="0.5 × 1 × 2 mm"):
        assert measures(tmp_path / "a.tif", voxel_size=2) == {1: 48, 9: 8}


@pytest.mark.parametrize("name", ["a.vti", "a.vtk"])
def test_vtk_images(tmp_path, name):
    image = pyvista.ImageData(dimensions=LABELS.shape, spacing=SIZE, origin=ORIGIN)
    image["scalars"] = LABELS.ravel("F")
    image.save(tmp_path / name)
    check(read_mesh(tmp_path / name), np.diag(SIZE), ORIGIN, None)
    image.points_to_cells().save(tmp_path / name)
    with pytest.warns(SoarWarning, match="outside the body"):
        check(read_mesh(tmp_path / name), np.diag(SIZE), ORIGIN, None)


def test_a_vtk_image_without_labels_is_a_box(tmp_path, measures):
    image = pyvista.ImageData(dimensions=(4, 3, 3))
    image["u"] = np.linspace(0, 1, 36)
    image.save(tmp_path / "a.vti")
    with pytest.warns(SoarWarning, match="whole box"):
        assert measures(tmp_path / "a.vti") == {"untagged": 12}


def test_scaled_labels_and_a_background_of_nan(tmp_path):
    values = np.where(LABELS, LABELS * 1.000001, np.nan)
    nibabel.save(nibabel.Nifti1Image(values, np.diag([*SIZE, 1])), tmp_path / "a.nii")
    check(read_mesh(tmp_path / "a.nii"), np.diag(SIZE), 0, None)


RADII = np.linalg.norm(np.indices((24, 24, 24)) - 11.3, axis=0)


@pytest.mark.parametrize(
    "image",
    [
        np.random.default_rng(0).normal(100 * (RADII < 8), 9),
        250 * np.exp(-(RADII**2) / 50),
        255 * np.clip(9 - RADII, 0, 1),
    ],
    ids=["noisy", "smooth", "mask with a soft edge"],
)
def test_grey_values_are_no_regions(tmp_path, image):
    np.save(tmp_path / "a.npy", image.astype(np.int16))
    with pytest.raises(InputError, match="grey values"):
        read_mesh(tmp_path / "a.npy", voxel_size=1)


def test_an_atlas_of_many_regions_is_not_grey(tmp_path):
    np.save(tmp_path / "a.npy", np.kron(np.arange(64).reshape(4, 4, 4), np.ones((3, 3, 3))))
    assert len(read_mesh(tmp_path / "a.npy", voxel_size=1).regions) == 63


def test_colours_are_no_labels(tmp_path):
    Image.fromarray(np.uint8(np.random.default_rng(0).integers(0, 255, (5, 5, 3)))).save(
        tmp_path / "a.tif"
    )
    with pytest.raises(InputError, match="colours"):
        read_mesh(tmp_path / "a.tif")
