"""A 3D source inside its translucent body, from two sides."""

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots import anatomy as parts
from soar_fenicsx.plots import captions
from soar_fenicsx.plots.anatomy import Anatomy, turned
from soar_fenicsx.plots.geometry import bounds_of
from soar_fenicsx.plots.layers import glass, lighting, solid
from soar_fenicsx.plots.sheet import Panel, Sheet
from soar_fenicsx.plots.style import GREY, number


def volume_sheet(anatomy: Anatomy) -> Sheet:
    summary = anatomy.saved.summary
    panels = [_panel(anatomy, turned(anatomy.view, *by)) for by in ((-15, -12), (-82, 0))]
    panels[1].annotations.append(lambda axes: _ruler(axes, summary["unit"]))
    return Sheet(
        captions.source_title(summary),
        [[panel] for panel in panels] if panels[0].is_slender else [panels],
        anatomy.scale,
        [*captions.source_notes(summary), *anatomy.legend],
    )


def _panel(anatomy: Anatomy, view: np.ndarray) -> Panel:
    skin, tissues, halo, core = (
        anatomy.seen(surface, view)
        for surface in (anatomy.skin, anatomy.tissues, anatomy.halo, anatomy.core)
    )
    colours = anatomy.scale.rgba(anatomy.scale.shares(anatomy.core.points[:, 3]))
    layers = [
        solid(core, colours * lighting(core, 0.35)),
        glass(halo, *anatomy.halo_glass),
        glass(tissues, *parts.TISSUE_GLASS),
        glass(skin, *parts.SKIN_GLASS),
    ]
    places = anatomy.project(captions.positions(anatomy.saved.summary), view)
    bounds = bounds_of(skin.points[:, :2])
    # Room for the compass and the ruler.
    bounds[0] -= np.ptp(bounds, axis=0) * [0.05, 0.17]
    panel = Panel("", layers, bounds)
    panel.annotations.append(lambda axes: captions.number_sources(axes, places))
    panel.annotations.append(lambda axes: _compass(axes, view))
    return panel


def _compass(axes: Axes, view: np.ndarray) -> None:
    """The directions of the coordinate axes, but for one that points at the viewer."""
    origin = np.array([24, 22])
    for name, direction in zip("xyz", view[:2].T, strict=True):
        if (length := np.linalg.norm(direction)) > 0.4:
            axes.annotate(
                name,
                tuple(origin),
                tuple(origin + direction * (20 + 6 / length)),
                xycoords="axes points",
                color=GREY,
                ha="center",
                va="center",
                arrowprops={"arrowstyle": "<-", "color": GREY, "shrinkA": 0, "shrinkB": 0},
            )


def _ruler(axes: Axes, unit: str | None) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    decade = 10 ** np.floor(np.log10((right - left) / 5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= (right - left) / 4.99)
    end, height = right - 0.03 * (right - left), bottom + 0.02 * (top - bottom)
    axes.plot([end - length, end], [height, height], color=GREY, lw=2, solid_capstyle="butt")
    text = f"{number(length)} {unit or ''}".strip()
    axes.annotate(
        text, (end - length / 2, height), (0, 4), textcoords="offset points", ha="center", c=GREY
    )
