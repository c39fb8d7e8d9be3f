"""The camera that sees known points of the body at known pixels.

It is fitted as a scaled orthographic view with a term for perspective, so that a distant camera,
whose distance the marks hardly show, is as well conditioned as a near one.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

import numpy as np
import scipy

from soar_fenicsx.formats.camera.pinhole import Floats, Pinhole, Pose, middle
from soar_fenicsx.formats.tables import points
from soar_fenicsx.formats.tables.headings import vocabulary
from soar_fenicsx.formats.tables.load import load
from soar_fenicsx.formats.tables.table import Table

ROLES = points.AXES | vocabulary(
    column="col u px pixelx xpixel xpx imagex pixelcolumn columnpx colpx",
    row="v py pixely ypixel ypx imagey pixelrow rowpx",
)
FEWEST = 6
# In pixels: nobody places a mark better than this, whatever the residual of a few marks says.
_PLACING = 0.5
# A mark is wrong if it misses by this many pixels, and by this share of the span of all marks.
_MISS_PIXELS, _MISS_SHARE = 2.0, 0.008
# The marks' radius over the camera's distance: from all but orthographic to a wide-angle lens.
_PERSPECTIVE = (1e-3, 0.8)
# Marks fix the pose if it is sure to this many pixels, or to this share of what is seen.
_SURE_PIXELS, _SURE_SHARE = 3.0, 0.04
# A pose whose χ² is within this of the best one's fits as well: two standard deviations.
_AS_GOOD = 4.0
# The spread of a turn in radians, beyond which a fit's linear error means nothing.
_WIDEST = 0.3


@dataclass(frozen=True)
class _Fit:
    """`values`: a small turn after `axes`, the log of the scale, a shift, and the perspective."""

    axes: Floats
    values: Floats
    misses: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        return float(self.misses @ self.misses)

    @property
    def scatter(self) -> float:
        """The variance of a mark's column or row, as the misses show it."""
        return self.cost / (len(self.misses) - len(self.values))

    @property
    def variance(self) -> float:
        return max(self.scatter, _PLACING**2)


@dataclass(frozen=True)
class Landmarks:
    """Points of the mesh, their pixels from the image's middle, and their rows in the table."""

    table: Table
    rows: np.ndarray
    points: Floats
    pixels: Floats
    shape: tuple[int, int]

    def pose(self, skin: Floats) -> Pose:
        """That of the camera, which must be sure enough for the triangles `skin`."""
        best, *others = self._fits()
        if not self._agree(best):
            self._refuse_mirrored(best)
            self._blame(best)
        pose = self._pose(best)
        depth = pose.camera.depth(skin)
        if np.isnan(depth).all():
            self._fail("the marks are far from the mesh. Are they in its frame and unit?")
        if self._hidden(pose.camera, depth):
            self._refuse_mirrored(best)
        seen = pose.camera.points(depth, ~np.isnan(depth))
        rivals = [fit for fit in others if fit.cost < best.cost + _AS_GOOD * best.variance]
        self._require_sure(pose, list(map(self._pose, rivals)), seen[:: len(seen) // 2000 + 1])
        return pose

    def _scaled(self, places: Floats) -> Floats:
        return (places - self.points.mean(axis=0)) / self._radius

    @property
    def _radius(self) -> float:
        return float(np.linalg.norm(self.points - self.points.mean(axis=0), axis=1).max())

    def _fits(self) -> list[_Fit]:
        """From several sides, the best first: marks near a plane look alike from two."""
        places = self._scaled(self.points)
        fits = (_polished(*start, places, self.pixels) for start in _starts(places, self.pixels))
        return sorted(fits, key=lambda fit: fit.cost)

    def _pose(self, fit: _Fit) -> Pose:
        def camera(values: Floats) -> Pinhole:
            axes, perspective = _turned(fit.axes, values), max(values[6], _PERSPECTIVE[0] / 2)
            away = self._radius * np.r_[values[4:6], 1 / perspective] @ axes
            focal = np.exp(values[3]) / perspective
            position = self.points.mean(axis=0) - away
            return Pinhole(position, axes, focal, middle(self.shape), self.shape)

        # A wide prior keeps those values finite that the marks say nothing of.
        precision = fit.jacobian.T @ fit.jacobian / fit.variance + np.eye(7) / _WIDEST**2
        return Pose(camera, fit.values, np.linalg.cholesky(np.linalg.inv(precision)))

    def _agree(self, fit: _Fit) -> bool:
        allowed = max(_MISS_PIXELS, _MISS_SHARE * np.linalg.norm(np.ptp(self.pixels, axis=0)))
        return bool(np.linalg.norm(fit.misses.reshape(-1, 2), axis=1).max() <= allowed)

    def _without(self, index: int) -> "Landmarks":
        kept = np.arange(len(self.rows)) != index
        return replace(
            self, rows=self.rows[kept], points=self.points[kept], pixels=self.pixels[kept]
        )

    def _blame(self, fit: _Fit) -> NoReturn:
        """Name the one mark without which the others agree, if there is one."""
        misses = np.linalg.norm(fit.misses.reshape(-1, 2), axis=1)
        rests = {int(index): self._without(index) for index in np.argsort(-misses)[:FEWEST]}
        fits = {index: rest._fits()[0] for index, rest in rests.items()}
        index = min(fits, key=lambda index: fits[index].cost)
        if rests[index]._agree(fits[index]):
            column, row = rests[index]._pose(fits[index]).camera.project(self.points[index])[0]
            self.table.fail(
                "this mark disagrees with the others, which put its point at column "
                f"{column:.0f}, row {row:.0f}. Correct or remove it.",
                self.rows[index],
            )
        worst = (str(self.table.rows[row]) for row in self.rows[np.argsort(-misses)[:3]])
        self._fail(
            f"no camera sees these points at these pixels: marks miss by up to {misses.max():.0f} "
            f"pixels, most in {self.table.row_word}s {', '.join(worst)}. Are several wrong?"
        )

    def _hidden(self, camera: Pinhole, depth: Floats) -> bool:
        """Whether the body hides most marks."""
        pixels, own = camera.project(self.points)
        columns, rows = np.rint(pixels).astype(int).clip(0, np.array(self.shape[::-1]) - 1).T
        # A mark on a steep flank lies a few pixels behind the skin at its pixel's centre.
        return bool(np.mean(own - depth[rows, columns] > 5 * own / camera.focal) > 0.5)

    def _refuse_mirrored(self, fit: _Fit) -> None:
        """Mirrored marks nearly fit a camera on the other side of the body."""
        mirrored = replace(self, pixels=self.pixels * [-1, 1])._fits()[0]
        if self._agree(mirrored) and mirrored.cost < fit.cost + _AS_GOOD * fit.scatter:
            self._fail(
                "the marks fit a mirror image of the body. Are column and row swapped, the rows "
                "counted from below, or the frames mirrored?"
            )

    def _require_sure(self, pose: Pose, rivals: list[Pose], seen: Floats) -> None:
        """The points `seen` must hardly move among the poses that fit the marks."""
        pixels = pose.camera.project(seen)[0]
        gaps = [np.linalg.norm(rival.camera.project(seen)[0] - pixels) for rival in rivals]
        error = max(pose.error(seen), max(gaps, default=0) / np.sqrt(len(seen)))
        if not error <= max(_SURE_PIXELS, _SURE_SHARE * np.linalg.norm(np.ptp(pixels, axis=0))):
            self._fail(
                f"the marks leave the pose open by {error:.0f} pixels: they lie too close "
                "together, or nearly in one line or plane. Add marks far from the others, and at "
                "other heights."
            )

    def _fail(self, reason: str) -> NoReturn:
        self.table.fail(reason)


def read_landmarks(path: Path, shape: tuple[int, int], unit: str | None) -> Landmarks:
    """The columns x, y, z, column, row, for frames of a shape and a mesh in a unit."""
    table, names = load(path, ROLES), ("x", "y", "z", "column", "row")
    if not table.header and len(table.cells) == len(names):
        table = table.named(names)
    found = table.by_role(ROLES)
    table.require(found, names, "The columns are x, y, z, column, row.")
    pixels = np.column_stack([found[name].numbers() for name in names[3:]])
    marked = ~np.isnan(pixels).all(axis=1)
    for name, values, size in zip(names[3:], pixels.T, shape[::-1], strict=True):
        inside = (values >= -1) & (values <= size)
        found[name].refuse(marked & ~inside, f"is not among the frames' {size} {name}s.")
    if marked.sum() < FEWEST:
        table.fail(f"a pose takes {FEWEST} marks or more, but there are {marked.sum()}.")
    places = points.coordinates(table, found, 3, unit, marked)
    for what, cloud in (("points", places), ("pixels", pixels[marked])):
        spread = np.linalg.svd(cloud - cloud.mean(axis=0), compute_uv=False)
        if spread[1] <= 1e-3 * spread[0]:
            table.fail(f"the marks' {what} lie in one line. Spread them over the body.")
    return Landmarks(table, np.flatnonzero(marked), places, pixels[marked] - middle(shape), shape)


def _turned(axes: Floats, values: Floats) -> Floats:
    """By Cayley's formula, which is a turn by `values[:3]` to first order."""
    half = np.cross(np.eye(3), values[:3] / 2)
    return np.linalg.solve(np.eye(3) - half, np.eye(3) + half) @ axes


def _seen(values: Floats, axes: Floats, places: Floats) -> Floats:
    turned = places @ _turned(axes, values).T
    return np.exp(values[3]) * (turned[:, :2] + values[4:6]) / (1 + values[6] * turned[:, 2:])


def _starts(places: Floats, pixels: Floats) -> list[tuple[Floats, Floats]]:
    """Axes and values of the orthographic views that fit best, from four distinct directions."""
    height, angle = np.linspace(-0.997, 0.997, 400), np.arange(400) * np.pi * (3 - 5**0.5)
    right = np.column_stack([-np.sin(angle), np.cos(angle), 0 * angle])
    ahead = np.sqrt(1 - height[:, None] ** 2) * np.cross(right, [0, 0, 1]) + np.outer(
        height, [0, 0, 1]
    )
    # In complex numbers, the best turn and scale within the image is one quotient.
    planes = right + 1j * np.cross(ahead, right)
    views, target = planes @ places.T, pixels @ [1, 1j]
    factors = views.conj() @ target / np.square(abs(views)).sum(axis=1)
    costs = np.square(abs(factors[:, None] * views - target + target.mean())).sum(axis=1)
    starts = []
    for _ in range(4):
        best = costs.argmin()
        scale = abs(factors[best])
        plane, shift = planes[best] * factors[best] / scale, target.mean() / scale
        values = np.array([0, 0, 0, np.log(scale), shift.real, shift.imag, 0.1])
        starts.append((np.array([plane.real, plane.imag, ahead[best]]), values))
        costs[ahead @ ahead[best] > np.cos(np.radians(20))] = np.inf
    return starts


def _polished(axes: Floats, start: Floats, places: Floats, pixels: Floats) -> _Fit:
    lower, upper = np.full((2, 7), [[-np.inf], [np.inf]])
    lower[6], upper[6] = _PERSPECTIVE
    found = scipy.optimize.least_squares(
        lambda values: (_seen(values, axes, places) - pixels).ravel(),
        start,
        bounds=(lower, upper),
        ftol=1e-6,
        max_nfev=60,
    )
    return _Fit(axes, found.x, found.fun, found.jac)
