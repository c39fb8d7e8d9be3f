"""Fields on Ω0 over the outlines of the regions: whole in 2D, and in three slices in 3D."""

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.geometry import bounds_of, cut, ribbons
from soar_fenicsx.plots.layers import flat
from soar_fenicsx.plots.sheet import Panel, Sheet
from soar_fenicsx.plots.style import INK, LINE, Scale, label, number, with_unit
from soar_fenicsx.plots.volume import volume_sheet
from soar_fenicsx.results.record import Record
from soar_fenicsx.results.sentences import region

_THRESHOLD = "#ff3b6b"
# The width of a field on the boundary, as a share of the body.
_RIBBON = 0.04


def source_sheet(saved: Record) -> Sheet:
    summary, title = saved.summary, captions.source_title(saved.summary)
    if summary["dimension"] == 3:
        if (anatomy := Anatomy(saved)).on_skin:
            return volume_sheet(anatomy)
        scale = Scale.linear(captions.density_name(summary), saved.source)
        rows = slices(saved, saved.source, scale, _heart(saved))
        return Sheet(f"{title}: slices through its strongest part", rows, scale)
    fields = {"Reconstructed": saved.source, "True": saved.grid.point_data.get("true_source")}
    shown = {name: values for name, values in fields.items() if values is not None}
    scale = Scale.linear(captions.density_name(summary), np.concatenate(list(shown.values())))
    panels = [whole(saved, name * (len(shown) > 1), v, scale) for name, v in shown.items()]
    if len(places := captions.positions(summary)) > 1:
        panels[0].annotations.append(lambda axes: captions.number_sources(axes, places))
    notes = captions.source_notes(summary)
    if "error" in summary:
        notes.append(f"Relative L² error {summary['error']:.1%}")
    rows = [[panel] for panel in panels] if panels[0].is_slender else [panels]
    return Sheet(title, rows, scale, notes)


def _heart(saved: Record) -> int:
    """The node in the middle of the strongest source. Its peak may lie on the rim of Ω0."""
    if not (sources := saved.summary["sources"]):
        is_source = captions.unknown(saved.summary) == "source"
        return int(abs(saved.source - (0 if is_source else np.median(saved.source))).argmax())
    return int(np.linalg.norm(saved.grid.points - sources[0]["position"], axis=1).argmin())


def blind_sheet(saved: Record) -> Sheet:
    """The detection limit, with a line around the places that the data cannot see."""
    limit, blind = saved.grid.point_data["detection_limit"], saved.summary["blind"]
    low = limit[limit > 0].min(initial=limit.max() or 1)
    high = np.clip(limit.max(), 10 * low, 1e6 * low)
    scale = Scale(
        with_unit("least detectable power", saved.summary.get("power_unit")),
        low,
        high,
        "cividis_r",
        log=True,
    )
    if saved.summary["dimension"] == 3:
        rows = slices(saved, limit, scale, int(limit.argmax()), blind["power"])
    else:
        rows = [[whole(saved, "", limit, scale, blind["power"])]]
    note = (
        f"A source of power {captions.power(blind['power'], saved.summary, 2)} would go unnoticed "
        f"in {blind['share']:.1%} of the permissible region{' (red line)' * (blind['share'] > 0)}"
    )
    shares = blind["tissues"].items()
    worst = [f"{share:.0%} of {label(region(name))}" for name, share in shares][:4]
    note += f": {', '.join(worst)}." if worst else "."
    return Sheet("What the data cannot see", rows, scale, [note])


def whole(
    saved: Record, title: str, values: np.ndarray, scale: Scale, level: float | None = None
) -> Panel:
    soup = np.column_stack([saved.grid.points, values])[saved.grid.cells]
    if soup.shape[1] == 2:
        soup = ribbons(soup, _RIBBON * np.ptp(saved.outline.points, axis=0).max())
    lines = [saved.outline.points[cells] for cells in _outline_cells(saved)]
    return _panel(saved, title, [0, 1], soup, lines, scale, level)


def slices(
    saved: Record, values: np.ndarray, scale: Scale, node: int, level: float | None = None
) -> list[list[Panel]]:
    grid, outline, unit = saved.grid, saved.outline, saved.summary["unit"] or ""
    bounds, panels = bounds_of(outline.points), []
    sides = bounds[1] - bounds[0]
    long, middle, short = np.argsort(-sides) if sides.max() > 1.5 * sides.min() else range(3)
    # A plane that only touches Ω0 would cut nothing, so it is moved a hair's breadth inwards.
    centre = grid.points[grid.cells[(grid.cells == node).argmax() // 4]].mean(axis=0)
    point = grid.points[node] + 1e-4 * (centre - grid.points[node])
    for *plane, normal in ((long, middle, short), (long, short, middle), (short, middle, long)):
        nodes = np.column_stack([grid.points[:, plane], values])
        soup = cut(nodes, grid.cells, grid.points[:, normal] - point[normal])
        height = outline.points[:, normal] - point[normal]
        lines = [cut(outline.points[:, plane], cells, height) for cells in _outline_cells(saved)]
        at = np.round(point[normal], 2 - int(np.log10(sides[normal]) // 1))
        title = f"{'xyz'[normal]} = {number(at, 7)} {unit}"
        panels.append(_panel(saved, title, plane, soup, lines, scale, level))
    return [[panels[0], panels[2]], [panels[1]]] if panels[0].is_slender else [panels]


def _outline_cells(saved: Record) -> list[np.ndarray]:
    """Those between regions, and those of the boundary."""
    return [saved.outline.cells[saved.outline.cell_data["exterior"] == flag] for flag in (0, 1)]


def _panel(
    saved: Record,
    title: str,
    plane: list[int],
    soup: np.ndarray,
    lines: list[np.ndarray],
    scale: Scale,
    level: float | None,
) -> Panel:
    def annotate(axes: Axes) -> None:
        _trace(axes, lines[0], LINE, 0.7)
        _trace(axes, lines[1], INK, 1.1)
        if level:
            corners = soup.reshape(-1, 3)
            faces = np.arange(len(corners)).reshape(-1, 3)
            _trace(axes, cut(corners[:, :2], faces, corners[:, 2] - level), _THRESHOLD, 1.5)

    x, y = (with_unit("xyz"[axis], saved.summary["unit"]) for axis in plane)
    bounds = bounds_of(saved.outline.points)
    # The cross-section of a slender body still needs room for its ticks.
    sides = bounds[1] - bounds[0]
    bounds += np.outer([-0.5, 0.5], (sides.max() / 6 - sides).clip(0))
    return Panel(title, [flat(soup, scale)], bounds[:, plane], (x, y), [annotate])


def _trace(axes: Axes, segments: np.ndarray, colour: str, width: float) -> None:
    """One line with gaps draws much faster than many lines."""
    path = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    axes.plot(*path.T, color=colour, linewidth=width, solid_capstyle="round")
