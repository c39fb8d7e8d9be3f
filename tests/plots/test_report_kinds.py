"""What the pictures and the report make of results beyond a source in a volume."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from soar_fenicsx.plots import source_figure
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.coefficients import fitted_figure
from soar_fenicsx.plots.curves import fit_figure
from soar_fenicsx.plots.fields import source_sheet
from soar_fenicsx.plots.report import report
from soar_fenicsx.plots.surface import surface_sheet
from soar_fenicsx.results.record import Grid

pytestmark = pytest.mark.filterwarnings("error")
FITTED = {
    "mua": {"factor": 1.4, "interval": [1.3, 1.5], "prior": 0.4},
    "mua liver": {"factor": 0.9, "interval": [0.6, 1.3], "prior": 0.25},
}


@pytest.mark.parametrize("counts", [(12, 8), (12, 8, 4)])
def test_a_coefficient_on_part_of_the_boundary(result, counts, tmp_path):
    saved = result(counts=counts, peaks=[], unknown="coefficient")
    points, faces = saved.outline.points, saved.outline.cells
    patch = faces[(points[faces, -1] == 0).all(axis=1)]
    saved = replace(saved, grid=Grid(points, patch, {"source": 1 + points[:, 0] / 60}))
    sheet = source_sheet(saved)
    assert (sheet.title, sheet.notes) == ("Reconstructed coefficient", [])
    assert (sheet.scale.title, sheet.scale.low, sheet.scale.high) == ("coefficient p", 1, 1.2)
    (tmp_path / "a.png").write_bytes(png := source_figure(saved).png())
    red, _, blue = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), int)[:, :-220].T
    assert (red > blue + 60).sum() > 2000
    page = report(saved.summary, {}, Anatomy(saved) if len(counts) == 3 else None)
    assert "The coefficient explains the data" in page and "distinct source" not in page


def test_a_coefficient_in_a_volume_shows_where_it_departs(result, with_arrays):
    saved = result(unknown="coefficient", sources=[])
    saved = with_arrays(saved, source=1 - 0.2 * saved.source)
    assert abs(Anatomy(saved).core.points[:, :3] - [5, 4, 3]).max() == pytest.approx(0.5)
    assert source_sheet(saved).rows[0][0].title == "z = 3 mm"


def test_sensors_inside_are_marked_and_kept_off_the_skin(result):
    saved = result()
    fit = {key: np.append(column, column[0]) for key, column in saved.fit.items()}
    fit["inside"], fit["measured"][-1] = np.arange(len(fit["x"])) == len(fit["x"]) - 1, 7
    fit["set_aside"] = np.arange(len(fit["x"])) < 3
    saved = replace(saved, fit=fit)
    marks = {line.get_label(): line.get_xdata() for line in fit_figure(saved).axes[0].lines}
    assert (marks[" inside the body"].tolist(), len(marks[" set aside"])) == ([7], 3)
    assert surface_sheet(Anatomy(saved)).scale.high == 1.02


def test_units_background_and_fitted_coefficients_are_reported(result):
    more = {"fitted": FITTED, "background": {"600": 0.25, "620": 0.5}, "set_aside": 6}
    saved = result(power_unit="photons/s", **more)
    page = " ".join(report(saved.summary, {}, None).split())
    for text in (
        *("total power is 1 photons/s", "Power (photons/s)", "6 readings were set aside"),
        *("background is 0.25 at 600 nm, 0.5 at 620 nm.", "mua liver.interval", "[0.6, 1.3]"),
    ):
        assert text in page
    assert source_sheet(saved).scale.title == "source p (photons/s per mm³)"
    [axes] = fitted_figure(saved).axes
    assert [text.get_text() for text in axes.get_yticklabels()] == list(FITTED)
    assert axes.collections[1].get_segments()[1].tolist() == [[0.6, 1], [1.3, 1]]
