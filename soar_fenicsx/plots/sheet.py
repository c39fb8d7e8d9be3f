"""Views of a body, laid out to one scale beside a colour bar.

PyVista renders the triangles of all views as one image. Matplotlib sets the axes and text over it.
"""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from soar_fenicsx.plots.layers import Backdrop, Layer, joined, paint
from soar_fenicsx.plots.style import DPI, GREY, Picture, Scale, styled, tick

# In inches.
_WIDEST, _TALLEST, _BAR, _HEADING, _LINE = 9.6, 4.4, 1.55, 0.5, 0.21
_TITLE_GAP = 6 / 72


@dataclass(frozen=True)
class Panel:
    """One view.

    Attributes:
        bounds: The lower left and the upper right corner of what it shows.
        names: Those of its two axes; without them it has no frame.
        annotations: They draw over the layers.
    """

    title: str
    layers: list[Layer]
    bounds: np.ndarray
    names: tuple[str, str] | None = None
    annotations: list[Callable[[Axes], None]] = field(default_factory=list)

    @property
    def span(self) -> np.ndarray:
        """With a margin, and with room for text beside a slender body."""
        sides = self.bounds[1] - self.bounds[0]
        return np.maximum(sides + 0.05 * sides.max(), sides.max() / 6)

    @property
    def is_slender(self) -> bool:
        return bool(self.span[0] > 1.6 * self.span[1])


@dataclass(frozen=True)
class Sheet:
    """Rows of panels under a title, with notes below."""

    title: str
    rows: list[list[Panel]]
    scale: Scale
    notes: list[str] = field(default_factory=list)

    def layers(self) -> list[Layer]:
        """All triangles, in pixels: the opaque ones as one layer and the others as another."""
        groups: dict[bool, list[Layer]] = {}
        for panel, box in self._boxes:
            zoom, middle = DPI * box[2] / panel.span[0], [*DPI * (box[:2] + box[2:] / 2), 0]
            for points, faces, colours in (layer for layer in panel.layers if len(layer.faces)):
                moved = zoom * (points - [*panel.bounds.mean(axis=0), 0]) + middle
                layer = Layer(moved.astype(np.float32), faces, colours)
                groups.setdefault(colours[:, 3].min() == 255, []).append(layer)
        return [joined(group) for group in groups.values()]

    @property
    def pixels(self) -> tuple[int, int]:
        right, top = np.max([box[:2] + box[2:] for _, box in self._boxes], axis=0)
        return round(DPI * (right + _BAR)), round(DPI * (top + 0.35 + _HEADING))

    @styled()
    def figure(self, image: np.ndarray | None = None) -> Picture:
        """Over an image of `layers`, or else with Matplotlib's own painting of them."""
        size = np.array(self.pixels) / DPI
        # The hundredth of a pixel keeps the size from being rounded down.
        figure = Picture(figsize=tuple(size + 0.01 / DPI))
        if image is None:
            canvas = figure.add_axes((0, 0, 1, 1))
            canvas.set(xlim=(0, self.pixels[0]), ylim=(0, self.pixels[1]))
            canvas.set_axis_off()
            paint(canvas, self.layers())
        else:
            figure.add_artist(Backdrop(image))
        for panel, box in self._boxes:
            left, bottom, width, height = box / np.tile(size, 2)
            if panel.names or panel.annotations:
                _frame(figure.add_axes((left, bottom, width, height)), panel)
            else:  # Axes take ten times as long as a title alone.
                figure.text(left, bottom + height + _TITLE_GAP / size[1], panel.title, size=11)
        self._legends(figure, size)
        return figure

    def _legends(self, figure: Picture, size: np.ndarray) -> None:
        bottom, top = self._boxes[-1][1][1], size[1] - 0.35 - _HEADING
        height = np.clip(top - bottom, 1.6, 3.6)
        bar = np.array([size[0] - _BAR + 0.25, (top + bottom - height) / 2, 0.16, height])
        self.scale.draw(figure, figure.add_axes(tuple(bar / np.tile(size, 2))))
        left = 0.25 / size[0]
        figure.text(left, 1 - 0.18 / size[1], self.title, size=13, weight="bold", va="top")
        figure.text(left, 0.15 / size[1], "\n".join(self._lines), color=GREY, linespacing=1.45)

    @cached_property
    def _lines(self) -> list[str]:
        letters = int(12.5 * (self._widths.sum() + _BAR))
        return [line for note in self.notes for line in textwrap.wrap(note, letters)]

    @property
    def _gap(self) -> np.ndarray:
        """The room to the left of a panel and below it."""
        return np.array([0.85, 0.6] if self.rows[0][0].names else [0.2, 0.05])

    @cached_property
    def _zoom(self) -> float:
        """Inches to the unit of length."""
        width = max(sum(panel.span[0] for panel in row) for row in self.rows)
        height = sum(max(panel.span[1] for panel in row) for row in self.rows)
        return min(_WIDEST / width, _TALLEST * len(self.rows) ** 0.5 / height)

    @cached_property
    def _widths(self) -> np.ndarray:
        columns = range(max(map(len, self.rows)))
        spans = [max(row[i].span[0] for row in self.rows if i < len(row)) for i in columns]
        widths = self._zoom * np.array(spans) + self._gap[0]
        return widths * max(1, 5 / widths.sum())

    @cached_property
    def _boxes(self) -> list[tuple[Panel, np.ndarray]]:
        """Each panel's left, bottom, width and height in inches, from the top row down."""
        boxes, bottom = list[tuple[Panel, np.ndarray]](), 0.2 + _LINE * len(self._lines)
        middles = np.cumsum(self._widths) + (self._gap[0] - self._widths) / 2
        for row in reversed(self.rows):
            height = self._zoom * max(panel.span[1] for panel in row)
            for panel, middle in reversed(list(zip(row, middles, strict=False))):
                size = self._zoom * panel.span
                corner = middle - size[0] / 2, bottom + self._gap[1] + height - size[1]
                boxes.append((panel, np.array([*corner, *size])))
            bottom += self._gap[1] + height + 0.35
        return boxes[::-1]


def _frame(axes: Axes, panel: Panel) -> None:
    low, high = panel.bounds.mean(axis=0) + np.outer([-0.5, 0.5], panel.span)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor="none", title=panel.title)
    if panel.names:
        axes.set(xlabel=panel.names[0], ylabel=panel.names[1])
        for axis, pixels in zip((axes.xaxis, axes.yaxis), axes.bbox.size, strict=True):
            tick(axis, int(np.clip(pixels / DPI * 1.8, 3, 8)))
    else:
        axes.set_axis_off()
    for annotate in panel.annotations:
        annotate(axes)
