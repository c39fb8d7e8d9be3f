"""Charts of a result in time: measured and fitted traces, and the power of each source."""

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.style import (
    COLOURS,
    GREY,
    Picture,
    charts,
    finish,
    number,
    styled,
    with_unit,
)
from soar_fenicsx.results.record import Columns, Record

_SHOWN = 4
_UNITS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def _clock(times: np.ndarray) -> tuple[np.ndarray, str]:
    """The times in a unit of which they span several, and the name of their axis."""
    unit = next((unit for unit, size in _UNITS.items() if abs(times).max() >= 5 * size), "ns")
    return times / _UNITS[unit], f"time ({unit})"


def _by_sensor(fit: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sensors, the times, and measured and predicted tables with NaN in gaps."""
    points = np.column_stack([fit[axis] for axis in "xyz" if axis in fit])
    first = np.append(True, np.diff(points, axis=0).any(axis=1) | (np.diff(fit["t"]) <= 0))
    times, moments = np.unique(fit["t"], return_inverse=True)
    tables = np.full((2, first.sum(), len(times)), np.nan)
    tables[:, np.cumsum(first) - 1, moments] = fit["measured"], fit["predicted"]
    return points[first], times, tables


@styled()
def traces_figure(saved: Record) -> Picture:
    """Some sensors, from the one that changes most to a quiet one; and all that is left over."""
    sensors, times, (measured, predicted) = _by_sensor(saved.fit)
    (clock, axis), name = _clock(times), captions.data_name(saved.summary)
    figure, (left, right) = charts(2, width=6)
    swings: np.ndarray = np.nanmax(predicted, axis=1) - np.nanmin(predicted, axis=1)
    wanted = np.linspace(swings.max(), swings.min(), _SHOWN)
    rows = list(dict.fromkeys(abs(swings - wanted[:, None]).argmin(axis=1).tolist()))
    # Traces that swing about one level would hide each other.
    crossing = (np.diff(np.sign(np.diff(predicted[rows[0]]))) != 0).sum() > 6
    for place, (row, colour) in enumerate(zip(rows, COLOURS, strict=False)):
        shift, where = -place * swings.max() * crossing, ", ".join(map(number, sensors[row]))
        left.plot(clock, measured[row] + shift, "o", color=colour, ms=3, mew=0, alpha=0.6)
        left.plot(clock, predicted[row] + shift, color=colour, linewidth=1.2, label=f"({where})")
    finish(
        left, "Measured (dots) and fitted (lines)", axis, name + ", shifted apart" * int(crossing)
    )
    left.set_ymargin(0.16 if crossing else 0.05)
    left.legend(loc="upper left", ncols=2 if crossing else 1)
    _leftover(figure, right, clock, measured - predicted)
    finish(right, "Measured − fitted", axis, "sensor, in the order of the data")
    right.grid(False)
    return figure


def _leftover(figure: Picture, axes: Axes, clock: np.ndarray, table: np.ndarray) -> None:
    reach = float(np.nanquantile(abs(table), 0.995)) or 1.0
    rows = np.arange(1, len(table) + 1)
    image = axes.pcolormesh(clock, rows, table, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(image, ax=axes, pad=0.02)


@styled()
def course_figure(saved: Record) -> Picture:
    course, summary = saved.course or {}, saved.summary
    figure, (axes,) = charts(1, width=8)
    clock, axis = _clock(course["time"])
    shown = list(
        zip(range(1, len(summary["sources"]) + 1), summary["sources"], COLOURS, strict=False)
    )
    for count, source, colour in shown:
        power, seen = course[f"power_{count}"], course[f"seen_{count}"] > 0
        name = f"{count}: at {captions.place(source, summary['unit'])}"
        axes.plot(clock, np.where(seen, power, np.nan), color=colour, label=name)
        axes.plot(clock, power, ":", color=colour, linewidth=1)
        lower, upper = course[f"lower_{count}"], course[f"upper_{count}"]
        axes.fill_between(clock, lower, upper, color=colour, alpha=0.18, linewidth=0)
    highest = max(course[f"power_{count}"].max() for count, *_ in shown)
    if highest > 0:  # Where the data see nothing, an interval has no limit.
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.6 * highest))
    finish(axes, "Power of each source", axis, with_unit("power", summary.get("power_unit")))
    known = summary["time"]["unknown"] == "source"
    note = (
        "The course was given."
        if known
        else "Bands: 90% intervals. Dotted: the data cannot see it."
    )
    axes.set_title(note, loc="right", color=GREY, size=9)
    axes.legend(loc="best")
    return figure
