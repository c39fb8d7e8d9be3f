"""The surfaces of a 3D result, which its pictures and the report's viewer share."""

from functools import cached_property

import numpy as np

from soar_fenicsx.plots import captions
from soar_fenicsx.plots.geometry import Surface, bounds_of, box_numbers, clip, cut, weld
from soar_fenicsx.plots.style import Scale
from soar_fenicsx.results.record import Record

CORE, HALO = 0.5, 0.1
# A colour, and its opacity face-on and edge-on.
SKIN_GLASS = ("#44566b", 0.025, 0.42)
TISSUE_GLASS = ("#2f7fa6", 0.03, 0.28)
_MOST_FACES = 60_000
# A source ends this many of its extents from its centroid.
_REACH = 3


class Anatomy:
    """Isosurfaces are at shares of each source's own peak, so that a weak one shows too."""

    def __init__(self, saved: Record) -> None:
        self.saved, self.bounds = saved, bounds_of(saved.outline.points)
        self.on_skin = saved.grid.cells.shape[1] == 3
        self._is_source = captions.unknown(saved.summary) == "source"

    @cached_property
    def skin(self) -> Surface:
        return self._outline(exterior=1)

    @cached_property
    def tissues(self) -> Surface:
        return self._outline(exterior=0)

    @cached_property
    def core(self) -> Surface:
        """Closed where it meets the boundary of Ω0. Its fourth column is the share of the peak."""
        if self.on_skin:
            grid = self.saved.grid
            return Surface(np.column_stack([grid.points, self.saved.source]), grid.cells)
        return weld(self._level(CORE, closed=True), _MOST_FACES)

    @cached_property
    def halo(self) -> Surface:
        soup = np.zeros((0, 3, 4)) if self.on_skin else self._level(HALO, closed=False)
        return weld(soup, _MOST_FACES)

    @property
    def legend(self) -> list[str]:
        peak = "a source's peak" if self._is_source else "the largest departure from the median"
        return [f"Solid: above {CORE:.0%} of {peak}. Halo: above {HALO:.0%}."] * (not self.on_skin)

    @cached_property
    def scale(self) -> Scale:
        if self.on_skin:
            return Scale.linear(captions.density_name(self.saved.summary), self.saved.source)
        title = "share of each source's own peak" if self._is_source else "share of the departure"
        signed = self._shares.min() < -CORE
        return Scale(title, -1, 1, "RdBu_r") if signed else Scale(title, 0, 1, "inferno_r")

    @property
    def halo_glass(self) -> tuple[str, float, float]:
        """Grey if there are both signs, since a warm colour would say positive."""
        return "#f59e0b" if self.scale.low == 0 else "#9aa5b1", 0.1, 0.55

    @cached_property
    def view(self) -> np.ndarray:
        """Rows right, up and towards the eye: the body lies lengthwise, its brightest side seen."""
        sides, fit = np.ptp(self.bounds, axis=0), self.saved.fit
        long, _, short = np.argsort(-sides) if sides.max() > 1.5 * sides.min() else range(3)
        offsets = fit["xyz"[short]] - self.bounds[:, short].mean()
        right, eye = np.eye(3)[[long, short]]
        side = offsets @ abs(fit["measured"])
        if self.on_skin:
            side = self.saved.grid.points[:, short].mean() - self.bounds[:, short].mean()
        eye *= -1 if side < 0 else 1
        return np.array([right, np.cross(eye, right), eye])

    def seen(self, surface: Surface, view: np.ndarray) -> Surface:
        return Surface(self.project(surface.points[:, :3], view), surface.faces)

    def project(self, points: np.ndarray, view: np.ndarray) -> np.ndarray:
        return (points - self.bounds.mean(axis=0)) @ view.T

    def _outline(self, exterior: int) -> Surface:
        outline = self.saved.outline
        faces = outline.cells[outline.cell_data["exterior"] == exterior]
        return weld(outline.points[faces], _MOST_FACES)

    @cached_property
    def _shares(self) -> np.ndarray:
        """The source at each node over the peak of the distinct source that is nearest to it."""
        points, values = self.saved.grid.points, self.saved.source
        sources = self.saved.summary["sources"]
        if not sources:
            values = values if self._is_source else values - np.median(values)
            return values / (abs(values).max() or 1)
        nearest, owner = np.full(len(points), float(_REACH)), np.full(len(points), -1)
        for index, source in enumerate(sources):
            distance = np.linalg.norm(points - source["position"], axis=1) / (source["extent"] or 1)
            own = (distance < nearest) & (values * np.sign(source["power"]) > 0)
            nearest[own], owner[own] = distance[own], index
        peaks = np.zeros(len(sources) + 1)
        np.maximum.at(peaks, owner, abs(values))
        peaks[-1] = np.inf
        return values / peaks[owner]

    def _level(self, level: float, closed: bool) -> np.ndarray:
        grid, soups = self.saved.grid, []
        nodes = np.column_stack([grid.points, self._shares])
        for height in (self._shares - level, -self._shares - level)[: 1 + (self.scale.low < 0)]:
            soups.append(cut(nodes, grid.cells, height))
            soups += [clip(nodes, self._walls, height)] if closed else []
        return np.concatenate(soups)

    @cached_property
    def _walls(self) -> np.ndarray:
        """The faces of the outline that belong to Ω0, in the numbers of its nodes."""
        own, others = (
            box_numbers(grid.points, self.bounds) for grid in (self.saved.grid, self.saved.outline)
        )
        order = np.argsort(own)
        match = order[np.searchsorted(own, others, sorter=order).clip(max=len(own) - 1)]
        faces = self.saved.outline.cells
        return match[faces[(own[match] == others)[faces].all(axis=1)]]


def turned(view: np.ndarray, pitch: float, yaw: float = 0) -> np.ndarray:
    """The view after turning the body about the screen's y and then its x axis, in degrees."""
    (a, b), (c, d) = ((np.cos(angle), np.sin(angle)) for angle in np.radians([pitch, yaw]))
    about_x, about_y = [[1, 0, 0], [0, a, -b], [0, b, a]], [[c, 0, d], [0, 1, 0], [-d, 0, c]]
    return np.array(about_x) @ about_y @ view
