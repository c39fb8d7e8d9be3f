"""Measured beside predicted values on the skin of a 3D body."""

import numpy as np
import scipy

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.anatomy import Anatomy, turned
from soar_fenicsx.plots.curves import bands_of, inside
from soar_fenicsx.plots.geometry import Surface, bounds_of, weld
from soar_fenicsx.plots.layers import lighting, solid
from soar_fenicsx.plots.sheet import Panel, Sheet
from soar_fenicsx.plots.style import Scale, spans_decades
from soar_fenicsx.results.record import Columns

_PLAIN = (0.86, 0.86, 0.86, 1.0)
_MOST_BANDS, _MOST_FACES = 6, 80_000
_KINDS = ("measured", "predicted")


def surface_sheet(anatomy: Anatomy) -> Sheet:
    fit, moment = _one_moment(_rows(anatomy.saved.fit, ~inside(anatomy.saved.fit)))
    scale, bands = _scale(fit, captions.data_name(anatomy.saved.summary)), bands_of(fit)
    shown = list(bands)[:: -(-len(bands) // _MOST_BANDS)]
    skin = weld(anatomy.skin.points[anatomy.skin.faces], _MOST_FACES // len(shown))
    colours = {band: _colours(skin, fit, bands[band], scale) for band in shown}
    views = [turned(anatomy.view, pitch) for pitch in (-15, 165)]
    rows: list[list[Panel]] = [[] for _ in shown]
    for view in views:
        seen = anatomy.seen(skin, view)
        light, bounds = lighting(seen, 0.4), bounds_of(seen.points[:, :2])
        for row, band in zip(rows, shown, strict=True):
            for kind in _KINDS:
                title = f"{captions.band_name(band)}, {kind}" if band else kind.capitalize()
                row.append(Panel(title, [solid(seen, colours[band][kind] * light)], bounds))
    layout = f"Left pair: seen from {_side(views[0])}. Right pair: from {_side(views[1])}."
    if len(rows) == 1:
        rows = [rows[0][:2], rows[0][2:]]
        layout = f"Above: seen from {_side(views[0])}. Below: from {_side(views[1])}."
    left_out = f" {len(shown)} of {len(bands)} bands are shown." * (len(shown) < len(bands))
    return Sheet(
        f"Data on the surface{moment}", rows, scale, [f"{layout} Grey: not measured.{left_out}"]
    )


def _rows(fit: Columns, rows: np.ndarray) -> Columns:
    return {key: column[rows] for key, column in fit.items()}


def _one_moment(fit: Columns) -> tuple[Columns, str]:
    """Of readings in time, those with the most contrast, and words for their time."""
    if "t" not in fit:
        return fit, ""
    times, moments = np.unique(fit["t"], return_inverse=True)
    means = np.bincount(moments, fit["predicted"]) / np.bincount(moments)
    best = np.bincount(moments, (fit["predicted"] - means[moments]) ** 2).argmax()
    return _rows(fit, moments == best), f" at {times[best]:.4g} s"


def _side(view: np.ndarray) -> str:
    axis = abs(view[2]).argmax()
    return ("+" if view[2, axis] > 0 else "−") + "xyz"[axis]


def _scale(fit: Columns, title: str) -> Scale:
    values = np.concatenate([fit[kind] for kind in _KINDS])
    if not spans_decades(fit["measured"]):
        return Scale.linear(title, values, "viridis")
    low = max(np.quantile(values[values > 0], 0.02), 1e-4 * values.max())
    return Scale(title, min(low, 0.1 * values.max()), values.max(), "viridis", log=True)


def _colours(skin: Surface, fit: Columns, rows: np.ndarray, scale: Scale) -> Columns:
    """Each point of the skin takes the colour of the nearest measurement, if one is near."""
    tree = scipy.spatial.KDTree(np.column_stack([fit[axis][rows] for axis in "xyz"]))
    distance, nearest = tree.query(skin.points)
    spacing = tree.query(tree.data, k=[5])[0][nearest, 0]
    edges = skin.points[skin.faces[:, 0]] - skin.points[skin.faces[:, 1]]
    edge, size = np.linalg.norm(edges, axis=1).mean(), np.ptp(skin.points, axis=0).max()
    # A few scattered detectors must not colour the whole body, nor vanish between nodes.
    near = distance <= np.maximum(np.minimum(0.9 * spacing, 0.04 * size), 0.7 * edge)
    return {
        kind: np.where(near[:, None], scale.rgba(scale.shares(fit[kind][rows][nearest])), _PLAIN)
        for kind in _KINDS
    }
