import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from soar_fenicsx.plots import source_figure
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.comparison import comparison_figure
from soar_fenicsx.plots.curves import fit_figure, history_figure
from soar_fenicsx.plots.geometry import cut, weld
from soar_fenicsx.plots.paper import draw_figures, sweep_figure
from soar_fenicsx.plots.style import Scale, number
from soar_fenicsx.plots.surface import surface_sheet
from soar_fenicsx.results.record import Grid


def area(soup):
    sides = soup[:, 1:, :3] - soup[:, :1, :3]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_an_isosurface_has_its_area_also_when_thinned_out(result):
    grid = result(counts=(16, 16, 16)).grid
    sphere = cut(grid.points, grid.cells, np.linalg.norm(grid.points - 8, axis=1) - 6.5)
    assert area(sphere) == pytest.approx(4 * np.pi * 6.5**2, rel=0.02)
    points, faces = weld(sphere, 800)
    assert 200 < len(faces) <= 800
    assert area(points[faces]) == pytest.approx(area(sphere), rel=0.1)


def test_weak_and_negative_sources_get_isosurfaces_of_their_own(result):
    peaks = [((4, 4, 3), 1e12), ((10, 4, 3), 1e10), ((16, 4, 3), -1e10)]
    core = Anatomy(result(peaks=peaks)).core.points
    for position, value in peaks:
        own = core[abs(core[:, 0] - position[0]) < 2]
        assert abs(own[:, :3] - position).max(axis=0) == pytest.approx(0.5)
        assert own[:, 3] == pytest.approx(0.5 * np.sign(value))


def test_a_constant_source_fills_its_region(result, with_arrays):
    saved = result(peaks=[])
    points, faces = Anatomy(with_arrays(saved, source=saved.source + 3)).core
    assert area(points[faces]) == pytest.approx(2 * (20 * 8 + 20 * 6 + 8 * 6))


@pytest.mark.parametrize(("length", "value"), [(1e-3, 1e12), (1e3, 1e-9)])
def test_slices_show_the_peak_where_it_is(result, length, value):
    figure = source_figure(result(peaks=[((5, 2, 3), value)], length=length, unit="m"))
    image = np.asarray(Image.open(io.BytesIO(figure._repr_png_())))
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    for axis, at, place in (("z", 3, (5, 2)), ("y", 2, (5, 3)), ("x", 5, (3, 2))):
        axes = panels[f"{axis} = {number(at * length)} m"]
        points = length * np.array([place, np.add(place, 2)])
        (x, y), (u, v) = axes.transData.transform(points).astype(int)
        assert image[-y, x, 0] > 220 and image[-v, u, 0] < 20
    assert figure.axes[-1].get_ylabel() == "source p (power per m³)"


def test_slices_avoid_a_peak_on_the_rim(result, with_arrays):
    saved = result(peaks=[((10, 4, 3), 1.0)])
    figure = source_figure(with_arrays(saved, source=1 + saved.grid.points[:, 0]))
    assert {"x = 10 mm", "y = 4 mm", "z = 3 mm"} <= {axes.get_title("left") for axes in figure.axes}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-1, 3], (-3, 3, "RdBu_r")),
        ([-0.01, 3], (-0.01, 3, "inferno")),
        ([2, 2], (0, 2, "inferno")),
        ([-2, -2], (-2, 0, "inferno_r")),
        ([0, 0], (0, 1, "inferno")),
    ],
)
def test_colour_scales(values, expected):
    assert Scale.linear("", np.array(values)) == Scale("", *expected)


def test_numbers():
    spelled = [number(x) for x in (-0.0, 0.25, 1234, 1e-9, -9.5e8, 99999)]
    assert spelled == ["0", "0.25", "1230", "10⁻⁹", "−9.5×10⁸", "10⁵"]


def test_unmeasured_skin_is_plain_and_decades_are_logarithmic(result):
    saved = result()
    top = saved.fit["z"] == 6
    sheet = surface_sheet(Anatomy(replace(saved, fit={k: v[top] for k, v in saved.fit.items()})))
    anatomy, (layer,) = Anatomy(saved), sheet.rows[0][0].layers
    grey = np.ptp(layer.colours[:, :3], axis=1) == 0
    assert grey[anatomy.skin.points[:, 2] < 5].all()
    assert not grey[anatomy.skin.points[:, 2] == 6].any()
    assert sheet.scale.log
    assert fit_figure(saved).axes[0].get_xscale() == "log"


def test_history_shows_the_threshold_and_the_stop(result):
    rule = {"stop": "total-energy", "c0": 2.0, "tau": 1.5, "delta": 0.1}
    drawn = lines(history_figure(result(settings=rule)).axes[0])
    assert drawn["threshold C₀τδ"][:, 1] == pytest.approx(0.3)
    assert drawn["stop at 3"].tolist() == [[3, 0.125]]
    assert drawn["√(residual² + velocity²)"][0, 1] == pytest.approx(2**0.5)


def test_a_long_history_has_a_panel_for_each_stage(result):
    steps = np.arange(50_001)
    history = {"iteration": steps, "residual_norm": 1 / (1 + steps), "stage": 1 + (steps > 49_000)}
    whole, focusing = history_figure(replace(result(), history=history)).axes
    assert len(lines(whole)["residual norm"]) == 49_001
    assert lines(focusing)["stop at 50,000 in all"][0, 0] == 1000


def test_comparison_with_a_failed_method_and_no_truth(result):
    good = {"method": "soar", "iterations": 3, "pde_solves": 1200, "seconds": 0.5, "misfit": 0.02}
    rows = [good | {"error": None}, dict.fromkeys([*good, "error"]) | {"method": "drm"}]
    curves, *bars = comparison_figure(rows, {"soar": result().history}).axes
    assert list(lines(curves)) == ["soar"]
    texts = [[text.get_text() for text in axes.texts] for axes in bars]
    assert texts == [[text, "failed"] for text in ("3", "1,200", "0.5", "2.00%")]


def test_the_papers_figures_follow_the_tables_that_were_run(result, tmp_path):
    rows = [
        {"table": 7, "example": 1, "method": "SOAR3", "damping": f"{r}/t", "draws": 50}
        | {f"{key}{end}": r for key in ("l2_error", "iterations") for end in ("", "_min", "_max")}
        | {"published_l2_error": 2 * r, "published_iterations": r}
        for r in (10, 5)
    ]
    ours, published = sweep_figure(rows, "damping").axes[0].lines
    assert ours.get_xydata().tolist() == [[5, 5], [10, 10]]
    assert published.get_ydata().tolist() == [10, 20]
    flat = result(counts=(4, 4), peaks=[((2, 2), 1.0)])
    grids = {
        example: Grid(flat.grid.points, flat.grid.cells, dict.fromkeys(names, flat.source))
        for example, names in ((1, ["true"]), (2, ["true", "nu"]))
    }
    draw_figures(rows, grids, tmp_path)
    assert {f.name for f in tmp_path.iterdir()} == {"error_damping.png", "sources_example2.png"}
