"""Charts of the iteration's history and of the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.style import (
    COLOURS,
    GREY,
    INK,
    Picture,
    charts,
    finish,
    spans_decades,
    styled,
)
from soar_fenicsx.results.record import Columns, Record
from soar_fenicsx.results.sentences import why_stopped

_MOST_POINTS = 20_000


@styled()
def history_figure(saved: Record) -> Picture:
    """A panel for each stage, and one for the automatic rule."""
    history, reason = saved.history, why_stopped(saved.summary)
    steps, residual = history["iteration"], history["residual_norm"]
    stages = [history.get("stage", np.ones(len(steps))) == stage for stage in (1, 2)]
    titles = ["On the whole region", f"Focusing: {reason}"]
    if not stages[1].any():
        stages, titles = stages[:1], [reason[0].upper() + reason[1:]]
    count = len(stages) + bool(saved.stopping)
    figure, panels = charts(count, width=8 if count == 1 else 5.2)
    for axes, rows, title in zip(panels, stages, titles, strict=False):
        # Each stage counts its own steps, or a logarithmic axis would squeeze the second.
        own = {name: column[rows] for name, column in history.items()}
        own["iteration"] = own["iteration"] - max(own["iteration"][0] - 1, 0)
        axes.plot(own["iteration"], own["residual_norm"], label="residual norm")
        _threshold(axes, own, saved.summary["settings"])
        if rows[-1]:
            _mark_stop(axes, own["iteration"][-1], residual[-1], steps[-1])
        axes.set_yscale("log" if residual.min() > 0 else "linear")
        finish_iterations(axes, title, "norm", own["iteration"][-1])
    if saved.stopping:
        _distances(panels[-1], saved.stopping, steps[-1])
    return figure


def finish_iterations(axes: Axes, title: str, name: str, last: float) -> None:
    """Counts from 0, on a logarithmic axis if they are many."""
    if last > 60:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_xlim(0, last * 1.3 if last > 60 else 1.04 * last + 0.5)
    finish(axes, title, "iteration", name)
    if last > 60:
        axes.set_xticks([0, *10 ** np.arange(int(np.log10(last)) + 1)])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right")


def _mark_stop(axes: Axes, step: float, value: float, total: float) -> None:
    name = f"stop at {total:,.0f}" + " in all" * int(step != total)
    axes.plot(step, value, "o", color=COLOURS[1], clip_on=False, label=name)


def _threshold(axes: Axes, history: Columns, settings: Mapping[str, Any]) -> None:
    if settings["stop"] == "total-energy":
        energy = np.hypot(history["residual_norm"], history["velocity_norm"])
        axes.plot(history["iteration"], energy, color=COLOURS[2], label="√(residual² + velocity²)")
    if threshold := np.prod([settings.get(name) or 0 for name in ("c0", "tau", "delta")]):
        axes.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label="threshold C₀τδ")


def _distances(axes: Axes, stopping: Columns, stop: float) -> None:
    steps, distances = stopping["iteration"], stopping["distance"]
    for part, name, colour in ((steps >= stop, "looked ahead", GREY), (steps <= stop, "", None)):
        axes.plot(steps[part], distances[part], "--" if name else "-", color=colour, label=name)
    _mark_stop(axes, stop, distances.min(), stop)
    axes.set_yscale("log" if distances.min() > 0 else "linear")
    title = "The stop is the iterate nearest to a pilot estimate"
    finish_iterations(axes, title, "relative distance from the pilot", steps[-1])


def bands_of(fit: Columns) -> dict[str, np.ndarray]:
    """The rows of each band; without bands, all rows under the name ''."""
    bands = fit.get("band", np.full(len(fit["measured"]), ""))
    return {band: np.flatnonzero(bands == band) for band in dict.fromkeys(bands.tolist())}


def inside(fit: Columns) -> np.ndarray:
    """The rows of sensors within the body."""
    return fit.get("inside", np.zeros(len(fit["measured"]))) > 0


@styled()
def fit_figure(saved: Record) -> Picture:
    fit, summary, name = saved.fit, saved.summary, captions.data_name(saved.summary)
    figure, (left, right) = charts(2)
    stride, bands = -(-len(fit["measured"]) // _MOST_POINTS), bands_of(fit)
    dots = {"ms": np.clip(40 / len(fit["measured"]) ** 0.5, 2, 5), "mew": 0, "alpha": 0.7}
    on_rim = summary["dimension"] == 2 and len(bands) <= len(COLOURS) and not inside(fit).any()
    on_rim &= captions.unknown(summary) == "source"
    for index, (band, rows) in enumerate(bands.items()):
        own = {key: column[rows[::stride]] for key, column in fit.items()}
        look: dict[str, Any] = dots | {"color": COLOURS[index % len(COLOURS)]}
        left.plot(
            own["measured"], own["predicted"], "o", label=" " + captions.band_name(band), **look
        )
        if on_rim:
            _around(right, own, saved.outline.points.mean(axis=0), look)
    marked = _mark(left, fit)
    _diagonal(left, fit)
    finish(left, f"Misfit {summary['misfit']:.2%}", f"measured {name}", f"predicted {name}")
    if named := [*(left.lines[: len(bands)] if 1 < len(bands) <= len(COLOURS) else ()), *marked]:
        legend = left.legend(handles=named, loc="upper left", handletextpad=0)
        for handle in legend.get_lines():
            handle.set_markersize(7)
    if on_rim:
        title = "Measured (dots) and predicted (line)"
        finish(right, title, "angle about the centre (degrees)", name)
    else:
        _residuals(right, fit, captions.data_unit(summary))
    return figure


def _mark(axes: Axes, fit: Columns) -> list[Line2D]:
    """Readings that were set aside, and a few sensors within the body among many on it."""
    lines = []
    for key, name, marker in (("inside", "inside the body", "D"), ("set_aside", "set aside", "X")):
        if key in fit and (rows := fit[key] > 0).any() and not rows.all():
            values = fit["measured"][rows], fit["predicted"][rows]
            lines += axes.plot(*values, marker, mfc="none", mec=INK, mew=0.7, label=f" {name}")
    return lines


def _diagonal(axes: Axes, fit: Columns) -> None:
    values = np.concatenate([fit["measured"], fit["predicted"]])
    if spans_decades(fit["measured"]):
        limits = 0.7 * max(values[values > 0].min(), 1e-5 * values.max()), 1.4 * values.max()
        axes.set(xscale="log", yscale="log")
    else:
        margin = 0.05 * (np.ptp(values) or abs(values).max() or 1)
        limits = values.min() - margin, values.max() + margin
    axes.plot(limits, limits, color=INK, linewidth=0.8)
    axes.set(xlim=limits, ylim=limits)


def _around(axes: Axes, fit: Columns, centre: np.ndarray, look: dict[str, Any]) -> None:
    angles = np.degrees(np.arctan2(fit["y"] - centre[1], fit["x"] - centre[0]))
    axes.plot(angles, fit["measured"], "o", **look)
    order = np.argsort(angles)
    steps = np.diff(angles[order])
    # No line is drawn across a stretch without measurements.
    gaps = 1 + np.flatnonzero(steps > max(15, 5 * 360 / len(angles)))
    line = np.insert([angles[order], fit["predicted"][order]], gaps, np.nan, axis=1)
    axes.plot(*line, color=INK, linewidth=1.2)


def _residuals(axes: Axes, fit: Columns, unit: str | None) -> None:
    measured, predicted = fit["measured"], fit["predicted"]
    if unit == "°C":  # Its zero is arbitrary, so shares would mean nothing.
        left, name = measured - predicted, "K"
    elif spans_decades(measured) and (lit := predicted > 1e-3 * predicted.max()).any():
        left, name = 100 * (measured - predicted)[lit] / predicted[lit], "% of predicted"
    else:
        rms = np.sqrt(np.mean(measured**2)) or 1
        left, name = 100 * (measured - predicted) / rms, "% of their RMS"
    reach = 1.3 * np.quantile(abs(left), 0.99) or 1
    axes.stairs(*np.histogram(left, 41, (-reach, reach)), fill=True, alpha=0.8)
    axes.axvline(0, color=INK, linewidth=0.8)
    finish(axes, "What is left over", f"measured − predicted ({name})", "measurements")
