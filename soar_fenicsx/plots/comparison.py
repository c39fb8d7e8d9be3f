"""The picture of `soar compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots.curves import finish_iterations
from soar_fenicsx.plots.style import COLOURS, GREY, Picture, label, number, styled
from soar_fenicsx.results.record import Columns

type Rows = Sequence[Mapping[str, Any]]

_MEASURES = {
    "iterations": ("Iterations", "{:,}".format),
    "pde_solves": ("PDE solves", "{:,}".format),
    "seconds": ("Seconds", lambda value: number(value, 2)),
    "misfit": ("Misfit", "{:.2%}".format),
    "error": ("L² error", "{:.1%}".format),
}


def draw_comparison(rows: Rows, histories: Mapping[str, Columns], path: Path) -> None:
    path.write_bytes(comparison_figure(rows, histories).png())


@styled()
def comparison_figure(rows: Rows, histories: Mapping[str, Columns]) -> Picture:
    """The residuals of all methods, over a bar chart of each cost and each score."""
    measures = [key for key in _MEASURES if any(row[key] is not None for row in rows)]
    colours = {row["method"]: COLOURS[index % len(COLOURS)] for index, row in enumerate(rows)}
    figure = Picture(figsize=(11, 7.5))
    grid = figure.add_gridspec(2, len(measures) or 1, height_ratios=(3, 2), hspace=0.33)
    grid.update(left=0.11, right=0.98, bottom=0.03, top=0.94)
    _residuals(figure.add_subplot(grid[0, :]), histories, colours)
    for column, key in enumerate(measures):
        axes = figure.add_subplot(grid[1, column])
        _bars(axes, [row[key] for row in rows], key, [colours[row["method"]] for row in rows])
        axes.set_yticks(range(len(rows)), [label(row["method"], 14) * (not column) for row in rows])
    return figure


def _residuals(axes: Axes, histories: Mapping[str, Columns], colours: Mapping[str, str]) -> None:
    for name, history in histories.items():
        steps, norms = history["iteration"], history["residual_norm"]
        axes.plot(steps, norms, "o-", markevery=[-1], color=colours[name], label=label(name))
    if any(np.min(history["residual_norm"]) > 0 for history in histories.values()):
        axes.set_yscale("log")
    last = max((history["iteration"][-1] for history in histories.values()), default=0)
    finish_iterations(axes, "Each method, up to where it stopped", "residual norm", last)


def _bars(axes: Axes, values: list[float | None], key: str, colours: list[str]) -> None:
    title, spell = _MEASURES[key]
    lengths = [value if value and np.isfinite(value) else 0 for value in values]
    bars = axes.barh(range(len(values)), lengths, color=colours, height=0.7)
    texts = ["failed" if value is None else spell(value) for value in values]
    axes.bar_label(bars, texts, padding=3, color=GREY, size=9)
    axes.set(title=title, xticks=[], xlim=(0, 1.4 * max(lengths) or 1))
    axes.invert_yaxis()
    axes.spines["bottom"].set_visible(False)
    axes.tick_params(length=0, labelsize=10)
