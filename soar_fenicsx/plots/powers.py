"""The power of each source of a batch against the data set."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.style import COLOURS, GREY, Picture, finish, label, styled, with_unit
from soar_fenicsx.results.sentences import region
from soar_fenicsx.results.tracks import Track, tracks

_MOST_NAMED = 16


@styled()
def powers_figure(names: Sequence[str], summaries: Sequence[captions.Summary]) -> Picture:
    figure = Picture(figsize=(9, 5.2), layout="constrained")
    axes, found = figure.add_subplot(), tracks(summaries)
    shown, trusted = found[: len(COLOURS)], np.array([each["trusted"] for each in summaries])
    for number, (track, colour) in enumerate(zip(shown, COLOURS, strict=False), 1):
        first = track[min(track)]
        name = f"{number}: at {captions.place(first, summaries[0]['unit'])}"
        name += f" in {label(region(first['tissue']))}" if first["tissue"] else ""
        _draw(axes, track, trusted, name, colour)
    powers = [source["power"] for track in shown for source in track.values()]
    if powers and 0 < 20 * min(powers) < max(powers):
        axes.set_yscale("log")
    else:
        axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xlim(-0.5, len(names) - 0.5)
    unit = summaries[0].get("power_unit")
    finish(axes, "Power of each source", "data set", with_unit("power", unit))
    steps = range(0, len(names), -(-len(names) // _MOST_NAMED))
    slant, side = (35, "right") if sum(len(names[k]) + 2 for k in steps) > 90 else (0, "center")
    axes.set_xticks(steps, [label(names[step], 20) for step in steps], rotation=slant, ha=side)
    notes = {
        "Bars: 90% intervals.": any(s["power_interval"] for t in shown for s in t.values()),
        "Hollow: not to be trusted.": not trusted.all(),
        f"{len(found) - len(shown)} weaker sources are not shown.": len(found) > len(shown),
        "No distinct source was found.": not found,
    }
    axes.set_title(" ".join(filter(notes.get, notes)), loc="right", color=GREY, size=9)
    if shown:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _draw(axes: Axes, track: Track, trusted: np.ndarray, name: str, colour: str) -> None:
    """The line breaks where the source was not found."""
    table = np.full((len(trusted), 3), np.nan)
    for index, source in track.items():
        table[index] = source["power"], *(source["power_interval"] or (np.nan, np.nan))
    steps, (power, low, high) = np.arange(len(trusted)), table.T
    size = 6 if len(trusted) < 40 else 3
    axes.plot(steps, power, "o-", color=colour, markersize=size, label=name)
    axes.vlines(steps, low, high, color=colour, alpha=0.45, linewidth=size / 2)
    axes.plot(steps[~trusted], power[~trusted], "o", color=colour, mfc="white", markersize=size)
