import numpy as np
import pytest
from scenes import ABOVE, SHAPE, box, egg, exposed, glow, on_box, on_egg

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera.landmarks import read_landmarks
from soar_fenicsx.formats.camera.sight import Sight

pytestmark = pytest.mark.filterwarnings("error")
PIXELS = np.array([[28, 60], [131, 58], [80, 34], [77, 86], [82, 60], [50, 42], [110, 76]])
CORNERS = np.array([[45, 40], [115, 40], [115, 80], [45, 80], [80, 45], [70, 70]])


def marks(seen, pixels=PIXELS):
    return np.column_stack([seen[pixels[:, 1], pixels[:, 0]], pixels])


@pytest.fixture
def pose(tmp_path):
    def fit(rows, skin=None, header="x,y,z,column,row", unit="mm"):
        np.savetxt(tmp_path / "marks.csv", rows, delimiter=",", header=header, comments="")
        table = read_landmarks(tmp_path / "marks.csv", SHAPE, unit)
        return table.pose(egg() if skin is None else skin)

    return fit


def misplaced(pose, seen):
    known = ~np.isnan(seen[..., 0])
    misses = pose.camera.project(seen[known])[0] - np.argwhere(known)[:, ::-1]
    return np.sqrt(np.square(misses).sum(axis=1).mean())


@pytest.mark.parametrize("position", [(10, -20, 55), (0, 0, -200), (0, 0, 1e5)])
def test_exact_marks_give_the_camera(pose, position):
    seen = on_egg(**ABOVE | {"position": position})
    assert misplaced(pose(marks(seen)), seen) < 0.05


@pytest.mark.parametrize("height", [200, 5000])
def test_marks_half_a_pixel_off_are_mended_by_the_outline(pose, height):
    seen, random = on_egg(**ABOVE | {"position": [0, 0, height]}), np.random.default_rng(height)
    errors, frame = [], exposed(glow(seen)) - 500.0
    for _ in range(6):
        rows = marks(seen)
        rows[:, 3:] += random.choice([-0.5, 0.5], (len(rows), 2))
        sights = [rough := Sight(pose(rows), egg()), rough.aligned(frame, 4)]
        errors.append([(misplaced(sight.pose, seen), sight.pose_error) for sight in sights])
    actual, stated = np.transpose(errors)
    assert actual[1].max() < 1
    assert actual[1].mean() < 0.85 * actual[0].mean()
    assert actual.mean(axis=1) == pytest.approx(stated.mean(axis=1), rel=0.5)


@pytest.mark.parametrize("position", [(0, 0, 200), (20, -50, 80)])
def test_marks_on_one_flat_face_serve(pose, position):
    seen = on_box(**ABOVE | {"position": position})
    rows = marks(seen, CORNERS)
    rows[:, 3:] += np.random.default_rng(0).uniform(-0.5, 0.5, (6, 2))
    seen[seen[..., 2] < -1e-9] = np.nan
    assert misplaced(pose(rows, box()), seen) < 0.8


def test_marks_may_lie_on_the_far_side(pose):
    seen = on_egg(**ABOVE | {"position": [0, 0, 90]})
    places = marks(seen)[:, :3] * [1, 1, -1]
    pixels = [79.5, 59.5] + places[:, :2] * [1, -1] / 0.4 * 90 / (90 - places[:, 2:])
    assert misplaced(pose(np.hstack([places, pixels])), seen) < 0.05


def test_marks_are_converted_to_the_unit_of_the_mesh(pose):
    seen = on_egg(**ABOVE)
    found = pose(marks(seen), egg() / 1000, "X [mm],Y [mm],Z [mm],Col,Row", "m")
    assert misplaced(found, seen / 1000) < 0.05


def brightest(footage):
    return np.average(footage.points, axis=0, weights=footage.values.ravel() ** 2)


def test_frames_with_marks_give_the_readings_of_a_pose(film, tmp_path):
    seen = on_egg(**ABOVE)
    np.savetxt(tmp_path / "marks.txt", marks(seen))
    keys = {"images": exposed(glow(seen)), "radiance_per_count": 1}
    marked, posed = film(egg(), keys | {"landmarks": "marks.txt"}), film(egg(), keys | ABOVE)
    assert brightest(marked) == pytest.approx(brightest(posed), abs=0.1)
    assert not marked.doubts


def moved(rows, index, by):
    rows[index, 3:] += by
    return rows


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[:5], "6 marks or more, but there are 5"),
        (lambda rows: moved(rows, 2, [9, 0]), "line 4: this mark .* column 80, row 34"),
        (lambda rows: moved(rows, [1, 2, 5], [[9, 9], [-20, 0], [0, 30]]), "several wrong"),
        (lambda rows: moved(rows, 3, [0, 60]), "line 5: .* not among the frames' 120 rows"),
        (lambda rows: rows * [1, 1, 1, -1, 1] + [0, 0, 0, 159, 0], "mirrored"),
        (lambda rows: np.linspace(rows[0], rows[2], 6), "in one line"),
        (lambda rows: rows + np.array([500, 0, 0, 0, 0]), "far from the mesh"),
        (lambda rows: marks(on_egg(**ABOVE), PIXELS // 12 + [70, 55]), "leave the pose open"),
    ],
)
def test_wrong_and_degenerate_marks_are_named(pose, spoil, message):
    with pytest.raises(InputError, match=f"marks.csv.*{message}"):
        pose(spoil(marks(on_egg(**ABOVE))))
