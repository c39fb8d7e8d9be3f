"""The coefficients that were fitted along with the sources."""

import numpy as np

from soar_fenicsx.plots.style import COLOURS, INK, Picture, finish, label, styled
from soar_fenicsx.results.record import Record

# The half-width of a 90 % interval in standard deviations.
_Z90 = 1.645
_MOST_ROWS, _LONGEST = 26, 34
_LETTER = 0.075  # inches; a layout engine would double the time


@styled()
def fitted_figure(saved: Record) -> Picture:
    """Each factor and its interval, over the range that was allowed beforehand."""
    names, entries = list(saved.summary["fitted"]), list(saved.summary["fitted"].values())
    factors = np.array([entry["factor"] for entry in entries])
    low, high = np.transpose([entry["interval"] for entry in entries])
    reach = np.exp([_Z90 * (entry.get("prior") or 0) for entry in entries])
    groups = np.array_split(np.arange(len(names)), -(-len(names) // _MOST_ROWS))
    size = max(5.2 * len(groups), 7), 1.6 + 0.23 * len(groups[0])
    figure, room = Picture(figsize=size), _LETTER * min(max(map(len, names)), _LONGEST) + 0.3
    width = (size[0] - 0.2) / len(groups) - room
    margins = {"left": room / size[0], "right": 1 - 0.2 / size[0], "wspace": room / width}
    figure.subplots_adjust(bottom=0.9 / size[1], top=1 - 0.5 / size[1], **margins)
    widest = 1.03 * max(reach.max(), high.max(), 1 / low.min())
    for axes, rows in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        axes.hlines(rows, 1 / reach[rows], reach[rows], "#d9dfe6", lw=9, label="before the fit")
        axes.hlines(rows, low[rows], high[rows], COLOURS[0], lw=2, label="after it")
        axes.plot(factors[rows], rows, "o", color=COLOURS[0], markersize=5)
        axes.axvline(1, color=INK, linewidth=0.8)
        axes.set(xscale="log", xlim=(1 / widest, widest))
        axes.set_ylim(rows[0] + len(groups[0]) - 0.4, rows[0] - 0.6)
        finish(axes, "", "factor on the stated value", "")
        axes.set_yticks(rows, [label(names[row], _LONGEST) for row in rows])
    figure.legend(*axes.get_legend_handles_labels(), loc="lower right", ncols=2)
    title = "Fitted coefficients, with 90% intervals"
    figure.suptitle(title, x=0.02, ha="left", size=13, weight="bold")
    return figure
