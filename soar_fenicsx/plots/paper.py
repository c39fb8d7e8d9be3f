"""The figures of `soar reproduce`: our values as lines, the published ones as markers."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from soar_fenicsx.plots.comparison import Rows
from soar_fenicsx.plots.geometry import bounds_of
from soar_fenicsx.plots.layers import flat
from soar_fenicsx.plots.sheet import Panel, Sheet
from soar_fenicsx.plots.style import COLOURS, GREY, Picture, Scale, charts, finish, styled
from soar_fenicsx.results.record import Grid

_SWEEPS = {
    "noise": ((1, 2), "relative noise δ′"),
    "tau": ((3, 4), "τ"),
    "step": ((5, 6), "time step Δt"),
    "damping": ((7, 8), "damping η (SOAR1, 2), or r in η = r/t (SOAR3, 4)"),
}
_QUANTITIES = {"l2_error": "relative L² error", "iterations": "iterations"}
_MARKERS = {"SOAR1": "o", "SOAR2": "s", "SOAR3": "^", "SOAR4": "D"}


def draw_figures(rows: Rows, grids: Mapping[int, Grid], folder: Path) -> None:
    """Write those figures whose tables are among the rows."""
    for setting, (tables, _) in _SWEEPS.items():
        if own := [row for row in rows if row["table"] in tables]:
            (folder / f"error_{setting}.png").write_bytes(sweep_figure(own, setting).png())
    for example, grid in grids.items():
        if len(grid.point_data) > 1:
            figure = _sources(example, grid).figure()
            (folder / f"sources_example{example}.png").write_bytes(figure.png())


@styled()
def sweep_figure(rows: Rows, setting: str) -> Picture:
    """For each table, the error and the iterations against the setting that it varies."""
    tables = sorted({row["table"] for row in rows})
    figure, panels = charts(2, len(tables), width=5.6, top=0.85)
    for table, pair in zip(tables, zip(panels[::2], panels[1::2], strict=True), strict=True):
        own = [row for row in rows if row["table"] == table]
        for axes, (quantity, name) in zip(pair, _QUANTITIES.items(), strict=True):
            for method in dict.fromkeys(row["method"] for row in own):
                _series(axes, [row for row in own if row["method"] == method], setting, quantity)
            axes.set(xscale="log", yscale="log")
            finish(axes, f"Table {table}, Example {own[0]['example']}", _SWEEPS[setting][1], name)
    _legend(figure, rows[0]["draws"])
    return figure


def _series(axes: Axes, rows: Rows, setting: str, quantity: str) -> None:
    method = rows[0]["method"]
    colour = COLOURS[list(_MARKERS).index(method)]
    columns = (quantity, f"{quantity}_min", f"{quantity}_max", f"published_{quantity}")
    table = [[float(str(row[setting]).removesuffix("/t")), *map(row.get, columns)] for row in rows]
    x, ours, low, high, published = np.array(sorted(table)).T
    # The two rules often coincide, and dashes let both show.
    axes.plot(x, ours, "--" if method in ("SOAR2", "SOAR4") else "-", color=colour, label=method)
    axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
    axes.plot(x, published, _MARKERS[method], color=colour, fillstyle="none", markersize=6)


def _legend(figure: Picture, draws: int) -> None:
    ours = f"ours: median and range of {draws} draws" if draws > 1 else "ours"
    kinds = [
        Line2D([], [], color=GREY, label=ours),
        Line2D([], [], color=GREY, marker="o", fillstyle="none", linestyle="", label="published"),
    ]
    methods = figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=[*methods, *kinds], loc="upper center", ncols=6, fontsize=10)


def _sources(example: int, grid: Grid) -> Sheet:
    scale = Scale.linear("source p", np.concatenate(list(grid.point_data.values())))
    names, bounds = {"true": "True", "nu": "ν-method"}, bounds_of(grid.points)
    panels = [
        Panel(
            names.get(name, name),
            [flat(np.column_stack([grid.points, values])[grid.cells], scale)],
            bounds,
            ("x", "y"),
        )
        for name, values in grid.point_data.items()
    ]
    width = 2 if panels[0].is_slender else 4
    rows = [panels[start : start + width] for start in range(0, len(panels), width)]
    note = "The settings of Table 9 at 5% noise; for each method, the draw with the median error."
    return Sheet(f"Example {example}: the true and the recovered sources", rows, scale, [note])
