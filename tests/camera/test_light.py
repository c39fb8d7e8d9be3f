import numpy as np
import pytest
import scipy
from scenes import ABOVE, RADII, box, egg, exposed, glow, on_box, on_egg

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.camera.pinhole import Pinhole, Pose
from soar_fenicsx.formats.camera.sight import Sight

pytestmark = pytest.mark.filterwarnings("error")
SIDE = {"position": [30, -70, 40], "look_at": [2, 0, 1], "up": [0, 0, 1], "pixel_size": 0.37}
# Exitance per mm² for each count, with 1000 photons/s/cm²/sr a count.
PER_COUNT = 10 * np.pi


def camera(pose=ABOVE, **keys):
    frame = exposed(glow(on_egg(**pose)))
    return pose | {"images": frame, "dark": 500, "radiance_per_count": 1000} | keys


def ratios(footage, band=0):
    expected = PER_COUNT * glow(footage.points)
    return (footage.values[0, :, band] / expected)[expected > 0.1 * expected.max()]


@pytest.mark.parametrize("pose", [ABOVE, SIDE])
def test_pixels_land_where_their_rays_meet_the_body(pose):
    pinhole, truth = Pinhole.aimed(**pose, shape=(120, 160)), on_box(**pose)
    depth = pinhole.depth(box())
    assert (np.isnan(depth) == np.isnan(truth[..., 0])).all()
    assert pinhole.points(depth, depth > 0) == pytest.approx(truth[depth > 0])


def test_hidden_skin_and_the_edge_of_what_hides_it_are_not_read():
    shelf = np.array([[-5.0, -5.0, 8.0], [5.0, 5.0, 9.0]])
    sight = Sight(
        Pose.exact(Pinhole.aimed(**ABOVE, shape=(120, 160))), np.concatenate([box(), box(shelf)])
    )
    points = sight.patches(1).points
    high, reach = points[:, 2] > 4, abs(points[:, :2]).max(axis=1)
    assert points[high, 2] == pytest.approx(9)
    assert 3.5 < reach[high].max() < 4.7
    assert 5.6 < reach[~high].min() < 7


@pytest.mark.parametrize("pose", [ABOVE, SIDE])
def test_counts_become_exitance_short_of_grazing_angles(film, pose):
    footage = film(egg(), camera(pose))
    assert ratios(footage).mean() == pytest.approx(1, abs=0.01)
    normals, sights = footage.points / RADII**2, pose["position"] - footage.points
    angles = np.degrees(np.arccos(1 - scipy.spatial.distance.cdist(normals, sights, "cosine")))
    assert 60 < angles.diagonal().max() < 75  # At the rim the slope is one-sided.
    assert (footage.doubts, footage.position_error) == ((), pytest.approx(0, abs=0.15))


def test_a_mesh_in_metres_gives_the_same_light(film):
    metric = {key: (np.array(value) / 1000).tolist() for key, value in ABOVE.items()}
    small, usual = film(egg() / 1000, camera() | metric, unit="m"), film(egg(), camera())
    assert small.points == pytest.approx(usual.points / 1000)
    assert small.values == pytest.approx(usual.values * 1e6)


def test_cameras_may_differ_in_bands_calibration_and_dark(film):
    light = glow(on_egg(**ABOVE))
    pattern = np.random.default_rng(1).integers(0, 300, light.shape)
    dark = 500 + pattern
    dark[60, 90] += 9000
    top = camera(
        images={"600": exposed(light) + pattern, "0.62 um": exposed(light / 4)},
        dark={"600": dark, "620": 500},
        radiance_per_count={"600": 1000, "620 nm": 4000},
    )
    footage = film(egg(), top, camera(SIDE, images={"620": camera(SIDE)["images"]}, dark=None))
    assert footage.bands == ("600", "620")
    assert np.isnan(footage.values[0, :, 0]).sum() == len(footage.shots[1].view.points)
    assert np.nanmax(abs(ratios(footage) - 1)) < 0.1
    assert abs(ratios(footage, 1) - 1).max() < 0.2


@pytest.mark.parametrize("gain", [0.3, 6])
def test_noise_follows_the_counts(film, gain):
    light = glow(on_egg(**ABOVE))
    one, other = (film(egg(), camera(images=exposed(light, gain, seed))) for seed in (1, 2))
    scatter = ((one.values - other.values) / np.hypot(one.sigma, other.sigma)).ravel()
    for third in np.array_split(one.values.ravel().argsort(), 3):
        assert scatter[third].std() == pytest.approx(1, abs=0.15)


def test_cosmic_rays_are_counted_and_a_sharp_peak_is_not_one(film):
    clean = exposed(glow(on_egg(**ABOVE), source=(0, 0, 8)) / 20)
    hit = clean.copy()
    hit[[5, 50, 70, 70, 71, 0], [5, 60, 95, 96, 96, 100]] += 9000
    before, after = (film(egg(), camera(images=frame)) for frame in (clean, hit))
    assert [f.facts[0]["left_out"]["cosmic_rays"] for f in (before, after)] == [0, 6]
    assert abs((after.values - before.values) / before.sigma).max() < 4
    assert not after.doubts


@pytest.mark.parametrize("limit", [4095, 5000])
def test_saturated_pixels_are_left_out(film, limit):
    frame = camera()["images"].clip(max=limit)
    with pytest.warns(SoarWarning, match=f"{(frame == limit).sum():,} saturated"):
        footage = film(egg(), camera(images=frame))
    assert np.isnan(footage.values).any()
    assert np.nanmax(abs(ratios(footage) - 1)) < 0.12


@pytest.mark.parametrize("shift", [(3, 0, 0), (-3, 0, 0), (0, 3, 0), (2, -2, 0)])
def test_a_shifted_pose_is_a_doubt_that_names_the_camera(film, shift):
    moved = {key: np.add(ABOVE[key], shift).tolist() for key in ("position", "look_at")}
    footage = film(egg(), camera(SIDE), camera() | moved)
    [doubt] = footage.doubts
    assert doubt.startswith("In camera 2 (frame1.npy)")
    assert footage.position_error == pytest.approx(np.linalg.norm(shift), abs=0.6)


@pytest.mark.parametrize("wrong", [{"pixel_size": 0.46}, {"up": [0.2, 1, 0]}, {"up": [1, 0, 0]}])
def test_a_wrong_scale_or_turn_is_a_doubt(film, wrong):
    assert film(egg(), camera() | wrong).doubts


def test_light_beside_the_body_is_a_doubt_but_an_even_glow_is_not(film):
    frame = camera()["images"]
    assert not film(egg(), camera(images=frame + 300)).doubts
    frame[5:20, 5:20] += 2000
    assert "% of the light falls off the body" in film(egg(), camera(images=frame)).doubts[0]


@pytest.mark.parametrize(
    "light",
    [
        lambda seen: scipy.ndimage.gaussian_filter(glow(seen), 1.5),
        lambda seen: glow(seen, source=(0, 0, 7), reach=0.8) / 3,
        lambda seen: glow(seen) / 300,
        lambda seen: 0 * glow(seen),
    ],
    ids=["blurred", "far from the edge", "faint", "dark"],
)
def test_a_right_pose_is_not_doubted(film, light):
    footage = film(egg(), camera(images=exposed(light(on_egg(**ABOVE)))))
    assert (footage.doubts, footage.position_error < 0.4) == ((), True)


def test_a_fine_sensor_is_averaged_to_patches(film):
    fine = ABOVE | {"pixel_size": 0.09}
    footage = film(egg(), camera(images=exposed(glow(on_egg(**fine, shape=(403, 601))))) | fine)
    assert 2000 < len(footage.points) <= 4000
    assert abs(ratios(footage) - 1).max() < 0.03
    assert not footage.doubts


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up": [0, 0, 2]}, "up must point across"),
        ({"look_at": [0, 0, 200]}, "the same point"),
        ({"look_at": [0, 0, 400]}, "no pixel sees the mesh"),
        ({"pixel_size": 20.0}, "only [0-9]+ pixels"),
        ({"pixel_size": None}, "pixel_size is missing"),
        ({"landmarks": "marks.csv"}, "in place of a pose"),
        ({"dark": np.zeros((9, 9))}, "9 rows of 9 pixels"),
        ({"dark": {"600": 500}}, "dark has no value"),
        ({"images": "none*.tif"}, "no file matches"),
        ({"images": {"red": "a.tif"}}, "not a wavelength"),
        ({"unit": "K"}, "for thermal frames"),
    ],
)
def test_mistakes_name_the_camera_and_the_cause(film, keys, message):
    with pytest.raises(InputError, match=f"^camera 1 .*{message}"):
        film(egg(), camera() | keys)
