import numpy as np
import pytest
import scipy
from scenes import ABOVE, box, on_box, thermogram, warmth

from soar_fenicsx.errors import InputError, SoarWarning

pytestmark = pytest.mark.filterwarnings("error")
OBLIQUE = {"position": [40, -70, 90], "look_at": [0, 0, -2], "up": [0, 0, 1], "pixel_size": 0.45}
FRAME = thermogram(**ABOVE)


@pytest.fixture
def look(film):
    return lambda images, **keys: film(box(), ABOVE | {"images": images} | keys, around=[22])


def misses(footage, frame=0):
    return footage.values[frame, :, 0] - warmth(footage.points)


@pytest.mark.parametrize("pose", [ABOVE, OBLIQUE])
@pytest.mark.parametrize(("blur", "background"), [(0, 22), (0.7, 22), (2, 22), (1, 60)])
def test_pixels_that_mix_in_the_background_are_left_out(look, pose, blur, background):
    footage = look(thermogram(blur, background=background, **pose), unit="°C", **pose)
    view = footage.shots[0].view
    mixed = scipy.ndimage.gaussian_filter(1.0 * ~view.covered, blur)
    assert mixed[view.used].max() * abs(background - 38) < 0.1
    assert abs(misses(footage)).mean() < 0.03
    assert view.used.sum() > (0.85 - 0.2 * blur) * view.covered.sum()
    assert footage.sigma.mean() == pytest.approx(0.02, rel=0.1)
    assert not footage.doubts


@pytest.mark.parametrize(
    ("stored", "keys", "unit"),
    [
        (FRAME.astype(np.float32), {}, "°C"),
        (FRAME + 273.15, {}, "K"),
        (np.rint(100 * FRAME + 27315).astype(np.uint16), {}, "0.01 K"),
        (np.rint(25 * (FRAME + 273.15)).astype(np.uint16), {}, "0.04 K"),
        (np.rint(10 * (FRAME + 273.15)).astype(np.uint16), {}, "0.1 K"),
        (np.rint(100 * FRAME).astype(np.int16), {}, "0.01 °C"),
        (np.rint(10 * FRAME + 1000).astype(np.uint16), {"dark": 1000}, "0.1 °C"),
        (1.8 * FRAME + 32, {"unit": "degF"}, "degF"),
    ],
)
def test_usual_scales_are_recognized(look, stored, keys, unit):
    footage = look(stored, **keys)
    assert footage.facts[0]["unit"] == unit
    assert misses(footage).mean() == pytest.approx(0, abs=0.01)
    assert misses(footage).std() == pytest.approx(footage.sigma.mean(), rel=0.2)


def test_a_guess_without_the_surroundings_in_view_is_told(look):
    with pytest.warns(SoarWarning, match='read with unit = "K"'):
        assert misses(look(FRAME + 283.15)).mean() == pytest.approx(10, abs=0.01)


def test_an_ambiguous_scale_is_asked_for(look):
    with pytest.raises(InputError, match=r'with "0.1 K", 3\d.\d °C with "0.01 °C". State it'):
        look(np.rint(100 * FRAME + 900).astype(np.uint16))


@pytest.mark.parametrize("zoom", [0.4, 0.25, 0.1])
def test_a_frame_without_background_is_read_and_not_doubted(look, zoom):
    pose = ABOVE | {"pixel_size": zoom}
    seen = on_box(**pose, shape=(int(28 / max(zoom, 0.25)), int(40 / max(zoom, 0.25))))
    footage = look(warmth(seen), **pose)
    assert abs(misses(footage)).max() < 0.01
    assert (footage.doubts, footage.position_error) == ((), 0)


@pytest.mark.parametrize("background", [22, 60, np.nan])
def test_a_shifted_pose_is_a_doubt(look, background):
    frame = thermogram(background=background, **ABOVE)
    assert not look(frame, unit="C").doubts
    footage = look(frame, unit="C", position=[3, 0, 200], look_at=[3, 0, 0])
    assert "camera 1" in footage.doubts[0]
    assert footage.position_error == pytest.approx(3, abs=0.4)


def test_dead_and_saturated_pixels_are_left_out(look):
    frame = FRAME.clip(max=41.3)
    frame[[50, 70], [50, 60]] = 0, 30
    with pytest.warns(SoarWarning, match="saturated"):
        footage = look(frame)
    assert footage.facts[0]["left_out"] == {"saturated": (frame == 41.3).sum(), "dead": 2}
    assert np.nanmax(abs(misses(footage))) < 0.15


def test_a_series_has_its_times_from_a_key_or_from_names(look, tmp_path):
    stack = np.array([FRAME + rise for rise in (0.5, 2, 10)])
    for time, frame in zip(("500ms", "2s", "10s"), stack, strict=True):
        np.save(tmp_path / f"shot_{time}.npy", frame)
    for footage in (
        look(stack, times=[0.5, 2, 10]),
        look("shot_*.npy"),
        look({"10 s": stack[2], "0.5 s": stack[0], "2 s": stack[1]}, unit="°C"),
    ):
        assert footage.times.tolist() == [0.5, 2, 10]
        assert [misses(footage, k).mean() for k in range(3)] == pytest.approx(footage.times, 0.01)
    assert look(stack, times={"start": 2, "step": 0.5}).times.tolist() == [2, 2.5, 3]
    assert look(stack).times is None
    with pytest.raises(InputError, match="3 frames, but 2 distinct times"):
        look(stack, times=[1, 2])


def test_cameras_may_have_different_times(film):
    first = ABOVE | {"images": np.array([FRAME, FRAME]), "times": [1, 2]}
    second = OBLIQUE | {"images": thermogram(**OBLIQUE), "times": [2]}
    footage = film(box(), first, second, around=[22])
    assert np.isnan(footage.values).sum(axis=(1, 2)).tolist() == [
        len(footage.shots[1].view.points),
        0,
    ]
