"""The field u of the whole body, cut through its highest point."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.curves import inside
from soar_fenicsx.plots.fields import slices, whole
from soar_fenicsx.plots.sheet import Sheet
from soar_fenicsx.plots.style import INK, Scale, with_unit
from soar_fenicsx.results.record import Record

# A slice shows the sensors within this share of the body's length.
_NEAR = 0.04
# Light falls by many decades; this many are shown.
_DECADES = 5


def field_sheet(saved: Record) -> Sheet:
    assert saved.field is not None
    summary, body = saved.summary, replace(saved, grid=saved.field)
    values = saved.field.point_data[summary["peak"]["array"]]
    name, node = captions.field_name(summary), int(values.argmax())
    scale, peak = _scale(summary, name, values), saved.field.points[node]
    if summary["dimension"] == 3:
        rows = slices(body, values, scale, node)
    else:
        rows = [[whole(body, "", values, scale)]]
    sensors = np.column_stack([saved.fit[x] for x in "xyz"[: len(peak)]])[inside(saved.fit)]
    reach = _NEAR * np.ptp(saved.field.points, axis=0).max()
    for panel in (panel for row in rows for panel in row):
        plane = ["xyz".index(axis[0]) for axis in panel.names or ()]
        near = (abs(np.delete(sensors - peak, plane, axis=1)) <= reach).all(axis=1)
        panel.annotations.append(partial(_mark, peak[plane], sensors[near][:, plane]))
    notes = captions.peak_notes(summary)
    if len(sensors):
        notes.append("Dots: sensors inside the body" + ", near each slice" * (len(peak) == 3) + ".")
    return Sheet(f"The {name}, through its highest point", rows, scale, notes)


def _scale(summary: captions.Summary, name: str, values: np.ndarray) -> Scale:
    low, high = float(values.min()), float(values.max())
    if unit := summary.get("field_unit"):
        return Scale(with_unit(name, unit), min(low, high - 1e-3), high, "inferno")
    if captions.is_light(summary) and high > 0:
        low = np.clip(low, high / 10**_DECADES, high / 10)
        return Scale(with_unit(name, captions.data_unit(summary)), low, high, "inferno", log=True)
    return Scale.linear(name, values)


def _mark(peak: np.ndarray, sensors: np.ndarray, axes: Axes) -> None:
    size = 5 if len(sensors) < 100 else 2
    axes.plot(*sensors.T, "o", mfc="white", mec=INK, mew=0.1 * size, ms=size, label="sensors")
    axes.plot(*peak, "+", color="#0072b2", markersize=11, mew=1.4, label="peak")
