"""A camera's frames under the outline of the mesh, so that a wrong pose is plain."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Normalize

from soar_fenicsx.formats.camera.views import View
from soar_fenicsx.plots.captions import band_name
from soar_fenicsx.plots.style import GREY, Picture, label, number, spans_decades, styled, tick

_OUTLINE, _USED, _BAD = "#00e5ff", "#12a150", "#c62828"
# In inches.
_WIDEST, _TALLEST = 11.0, 6.5


@styled()
def frames_figure(name: str, view: View, bands: Sequence[str], unit: str) -> Picture:
    """A panel for each band, on one colour scale."""
    height, width = view.covered.shape
    columns = min(len(bands), max(1, round(np.sqrt(1.7 * len(bands) * height / width))))
    rows = -(-len(bands) // columns)
    zoom = min(_WIDEST / (columns * width), _TALLEST / (rows * height))
    size = max(columns * width * zoom + 1.9, 7), rows * height * zoom + 1.7
    figure = Picture(figsize=size, layout="compressed")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    norm = _norm(view.pictures)
    for axes, band, picture in zip(panels, bands, view.pictures, strict=False):
        image = axes.imshow(picture, "inferno", norm, interpolation="nearest")
        _trace(axes, view.used, _USED, 0.5)
        _trace(axes, view.covered, _OUTLINE, 1.1)
        axes.set(title=band_name(band), xlabel="column", ylabel="row")
        axes.label_outer()
    for axes in panels[len(bands) :]:
        axes.set_visible(False)
    bar = figure.colorbar(image, ax=panels, label=unit, shrink=0.8, aspect=30)
    tick(bar.ax.yaxis)
    if isinstance(norm, AsinhNorm):
        decades = np.arange(np.ceil(np.log10(norm.linear_width)), np.log10(norm.vmax or 1.0))
        ticks = (10.0**decades).tolist()
        bar.set_ticks([0, *ticks], labels=["0", *map(number, ticks)])
    figure.suptitle(label(name, 70), x=0.02, ha="left", size=13, weight="bold")
    note = "; ".join(view.doubts) or "Blue: the mesh's outline. Green: the pixels that are used"
    note = textwrap.fill(f"{note[0].upper()}{note[1:]}.", int(12 * size[0]))
    figure.supxlabel(note, x=0.02, ha="left", size=10, color=_BAD if view.doubts else GREY)
    return figure


def _norm(pictures: np.ndarray) -> Normalize:
    """Logarithmic down to the noise if the values span decades: the body's edge is faint."""
    values = pictures[~np.isnan(pictures)]
    low, high = np.quantile(values, [0.002, 0.9998])
    if not spans_decades(values):
        return Normalize(low, high)
    return AsinhNorm(max(-low, 1e-4 * high), min(low, 0), high)


def _trace(axes: Axes, mask: np.ndarray, colour: str, width: float) -> None:
    if mask.any() and not mask.all():
        axes.contour(mask, [0.5], colors=colour, linewidths=width)
