import nibabel
import numpy as np
import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.results import nifti


def voxels(path):
    image = nibabel.load(path)
    values = image.get_fdata()
    places = nibabel.affines.apply_affine(image.affine, np.argwhere(values))
    return image, places, values[values != 0]


@pytest.mark.parametrize(
    ("unit", "length", "stored", "factor"),
    [("mm", 1, "mm", 1), ("cm", 0.1, "mm", 10), ("m", 1e-3, "meter", 1), (None, 7, "unknown", 1)],
)
def test_one_node_keeps_its_power_and_place(result, save, tmp_path, unit, length, stored, factor):
    saved = result(peaks=[((5, 2, 3), 1e9)], length=length, unit=unit)
    image, places, values = voxels(nifti.export_nifti(save(saved, tmp_path)))
    power = values.sum() * np.prod(image.header.get_zooms())
    assert power == pytest.approx(saved.summary["total_power"], rel=0.01)
    centroid = values @ places / values.sum() / (length * factor)
    assert centroid == pytest.approx([5, 2, 3], abs=0.01)
    assert image.header.get_xyzt_units()[0] == stored
    assert image.get_qform() == pytest.approx(image.get_sform())


def test_a_linear_source_is_sampled_exactly(result, save, with_arrays, tmp_path):
    saved = result(counts=(12, 2, 3), peaks=[], total_power=72 * 13.5)
    saved = with_arrays(saved, source=1 + saved.grid.points @ [1, 2, 3])
    image, places, values = voxels(nifti.export_nifti(save(saved, tmp_path)))
    np.testing.assert_allclose(values, 1 + places @ [1, 2, 3], rtol=1e-5)
    assert len(values) * np.prod(image.header.get_zooms()) == pytest.approx(72, rel=0.02)


def test_a_body_of_too_many_voxels_is_cropped_to_the_source(result, save, tmp_path, monkeypatch):
    monkeypatch.setattr(nifti, "_MOST_VOXELS", 1000)
    image, _, values = voxels(nifti.export_nifti(save(result(), tmp_path)))
    assert max(image.shape) <= 11
    assert values.sum() * np.prod(image.header.get_zooms()) == pytest.approx(1, rel=0.02)


def test_lost_power_is_reported(result, save, tmp_path, monkeypatch):
    monkeypatch.setattr(nifti, "_MOST_VOXELS", 4)
    with pytest.warns(SoarWarning, match="hold the power"):
        nifti.export_nifti(save(result(peaks=[((1, 1, 1), 1), ((18, 7, 5), 1)]), tmp_path))


def test_a_2d_result_is_refused(result, save, tmp_path):
    with pytest.raises(InputError, match="3D"):
        nifti.export_nifti(save(result(counts=(2, 2), peaks=[]), tmp_path))
