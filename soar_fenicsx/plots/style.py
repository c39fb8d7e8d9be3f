"""The look that all figures share: type, colours, colour scales and numbers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from soar_fenicsx.plots.png import encoded

DPI = 130
INK, GREY, LINE = "#1f2933", "#616e7c", "#8b98a7"
# Okabe and Ito's, which stay distinct with any colour vision.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[Any, Any] = {
    # A `$` in a user's name for a tissue or a band is no formula.
    "text.parse_math": False,
    "text.usetex": False,
    "figure.dpi": DPI,
    "figure.facecolor": "white",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    # A fixed height spares Matplotlib a search for one.
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": LINE,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 9,
    **dict.fromkeys(("text.color", "axes.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 9),
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    @styled()
    def pixels(self) -> np.ndarray:
        canvas = FigureCanvasAgg(self)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())

    def png(self) -> bytes:
        return encoded(self.pixels(), self.dpi)

    def _repr_png_(self) -> bytes:
        return self.png()


def charts(
    columns: int, rows: int = 1, width: float = 5.2, top: float = 0.45
) -> tuple[Picture, list[Axes]]:
    """A grid of axes with fixed margins (in inches), which is twice as fast as a layout engine."""
    size = width * columns, 4.0 * rows
    figure = Picture(figsize=size)
    grid = figure.add_gridspec(rows, columns, wspace=1.15 / (width - 1.15), hspace=0.36)
    grid.update(left=0.95 / size[0], right=1 - 0.2 / size[0])
    grid.update(bottom=0.6 / size[1], top=1 - top / size[1])
    return figure, [figure.add_subplot(grid[cell]) for cell in range(rows * columns)]


def number(value: float, digits: int = 3) -> str:
    """Such as 0.25, 1200, 10⁻⁶ and 9.5×10⁸."""
    if value == 0 or 1e-3 <= abs(value) < 1e4 or not np.isfinite(value):
        return f"{float(f'{value:.{digits}g}') + 0:.12g}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    factor = number(float(mantissa), digits)
    return {"1": "", "−1": "−"}.get(factor, f"{factor}×") + power


def label(name: str, longest: int = 28) -> str:
    """A user's name for something, on one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= longest else text[: longest - 1] + "…"


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def tick(axis: Axis, count: int = 5) -> None:
    """Plain-text ticks. Call it once the scale and the limits are set."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 4 * low:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5), numticks=8))
    else:
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
    rounding = 0 if axis.get_scale() == "log" else 1e-9 * (high - low)
    axis.set_major_formatter(FuncFormatter(lambda x, _: number(x * (abs(x) > rounding), 7)))
    axis.set_minor_locator(NullLocator())


def finish(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y, axisbelow=True)
    axes.grid(color="#e9edf1", linewidth=0.7)
    tick(axes.xaxis)
    tick(axes.yaxis)


def spans_decades(values: np.ndarray) -> bool:
    """Whether a logarithmic scale suits data, of which noise may have pushed some below zero."""
    low, high = np.quantile(values, 0.25), values.max()
    return bool(high > 30 * low and values.min() > -0.1 * high and high > 0)


@dataclass(frozen=True)
class Scale:
    """A colour map over a range of values."""

    title: str
    low: float
    high: float
    colours: str
    log: bool = False

    @classmethod
    def linear(cls, title: str, values: np.ndarray, colours: str = "inferno") -> Self:
        """Diverging about zero if both signs matter."""
        low, high = float(values.min()), float(values.max())
        size = max(-low, high)
        if min(-low, high) > 0.05 * size:
            return cls(title, -size, size, "RdBu_r")
        if high - low <= 1e-6 * size:
            low, high = min(low, 0), max(high, 0) if size else 1
        return cls(title, low, high, colours + "_r" * (-low > high))

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Where values lie on the scale, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def rgba(self, shares: np.ndarray) -> np.ndarray:
        return matplotlib.colormaps[self.colours](shares)

    def draw(self, figure: Figure, axes: Axes) -> None:
        norm = (LogNorm if self.log else Normalize)(self.low, self.high)
        bar = figure.colorbar(ScalarMappable(norm, self.colours), cax=axes, label=self.title)
        axes.spines["outline"].set_visible(False)
        tick(bar.ax.yaxis)
