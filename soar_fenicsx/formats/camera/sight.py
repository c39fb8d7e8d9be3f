"""What one camera sees of the body, and the patches of skin that it can measure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera import outline
from soar_fenicsx.formats.camera.pinhole import Floats, Mask, Pinhole, Pose, binned

# Beyond 70° from the normal, skin is no longer Lambertian and emissivity drops.
_STEEPEST = np.tan(np.radians(70))
# Pixels are averaged to at most this many patches a view, about 1 mm each on a mouse.
_MOST_PATCHES = 4000
# The outline is compared at no more than this many pixels on the body, about 0.3 mm on a mouse.
_MOST_COMPARED = 25_000
# In those pixels: a mismatch of half of one is rounding, and up to this many is no wrong pose.
_ROUNDING, _TOLERATED = 0.5, 1.5
# Neighbours along the outline err alike, so all of it is worth about this many marks.
_WORTH = 8


@dataclass(frozen=True)
class Patches:
    """Square blocks of pixels, each of which sees one piece of the skin."""

    size: int
    kept: Mask
    points: Floats

    def means(self, frames: np.ndarray) -> Floats:
        """NaN if a pixel is: the others would stand for another point."""
        return binned(frames, self.size)[..., self.kept]

    def pixels(self, shape: tuple[int, int]) -> Mask:
        """Those of a frame that lie in a patch."""
        blocks = self.kept.repeat(self.size, axis=0).repeat(self.size, axis=1)
        return np.pad(blocks, [(0, side % self.size) for side in shape])


@dataclass(frozen=True)
class Registration:
    """How well a pose agrees with the frames.

    Attributes:
        error: How far the readings may lie from their true places, in the mesh's unit.
        doubt: Why the pose is wrong, if it is.
    """

    error: float
    doubt: str | None = None


@dataclass(frozen=True)
class Sight:
    """A camera before the triangles `skin`."""

    pose: Pose
    skin: Floats

    @cached_property
    def camera(self) -> Pinhole:
        return self.pose.camera

    @cached_property
    def pose_error(self) -> float:
        """The standard error, in pixels, of where the skin is seen."""
        points = self.camera.points(self._depth, self.covered)
        return self.pose.error(points[:: len(points) // 2000 + 1])

    @cached_property
    def _depth(self) -> Floats:
        return self.camera.depth(self.skin)

    @cached_property
    def covered(self) -> Mask:
        if np.isnan(self._depth).all():
            low, high = self.skin.min(axis=(0, 1)), self.skin.max(axis=(0, 1))
            box = " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in zip(low, high, strict=True))
            raise InputError(
                f"no pixel sees the mesh, which spans {box}. Is the pose in its frame and unit?"
            )
        return ~np.isnan(self._depth)

    @property
    def pixel_size(self) -> float:
        return float(np.median(self._depth[self.covered])) / self.camera.focal

    def beside(self, margin: int) -> Mask:
        """The pixels that see no part of the body, even with a blur and the pose's error."""
        return outline.inset(~self.covered) > margin + 2 * self.pose_error

    def patches(self, margin: int) -> Patches:
        """All but those within `margin` pixels of an edge, and those seen at a grazing angle."""
        size = self._binning(_MOST_PATCHES)
        camera = self.camera.binned(size)
        depth = camera.depth(self.skin) if size > 1 else self._depth
        kept = binned(outline.inset(self.covered) > margin, size) == 1
        # Where one part of the body hides another, the depth jumps as it does at a grazing angle.
        steep = _steep(depth, camera)
        if reach := (margin - 1) // size:
            steep = scipy.ndimage.binary_dilation(steep, iterations=reach)
        kept &= ~steep & ~np.isnan(depth)
        if kept.sum() < 2:
            raise InputError(
                f"only {self.covered.sum():,} pixels see the mesh, and those at its edge or at a "
                "grazing angle. Are position and pixel_size in the mesh's unit?"
            )
        return Patches(size, kept, camera.points(depth, kept))

    def aligned(self, image: Floats, noise: float) -> "Sight":
        """With the pose moved, as far as it is unsure, to put the outline on the image's edges."""
        if not self.pose_error:
            return self
        sight, made = self, np.zeros(len(self.pose.values))
        # The outline is drawn anew a few times, since a turn changes what forms it.
        for _ in range(3):
            if not (edge := sight._outline(image, noise)).evident:
                return sight
            moves = sight._moves(edge)
            made += (amounts := edge.fitted(moves, made))
            values = self.pose.values + self.pose.spread @ made
            sight = Sight(replace(self.pose, values=values), self.skin)
        across = (moves / edge.normals).real
        evidence = edge.along(amounts @ moves).clip(0) * _WORTH / _ROUNDING**2
        remaining = np.linalg.inv(np.eye(len(moves)) + (across * evidence) @ across.T)
        spread = self.pose.spread @ np.linalg.cholesky(remaining)
        return Sight(replace(sight.pose, spread=spread), self.skin)

    def _moves(self, edge: outline.Outline) -> np.ndarray:
        """How each uncertain change of the pose moves each crack of the outline."""
        camera, depth = self._compared
        points = camera.points(depth, np.ones(depth.shape, bool)).reshape(*depth.shape, 3)
        return self.pose.moves(points[*edge.inside.T]) * camera.focal / self.camera.focal

    def registration(self, image: Floats, noise: float, unit: str) -> Registration:
        """From the edges of an image without gaps, in which a pixel has that much noise."""
        size = self._binning(_MOST_COMPARED)
        background = np.median(image if self.covered.all() else image[~self.covered])
        signal = binned(abs(image - background) * self.covered, size)
        found = self._outline(image, noise).mismatch(signal)
        length = size * self.pixel_size
        measured = np.sqrt(max(found.distance**2 - _ROUNDING**2, 0))
        error = float(length * max(measured, self.pose_error / size))
        if found.distance <= _TOLERATED + 2 * self.pose_error / size:
            return Registration(error)
        right, down = (length * part for part in found.shift)
        return Registration(
            error,
            f"the body's edge in the frames lies {length * found.distance:.2g} {unit} from the "
            f"mesh's outline ({abs(right):.2g} to the {'right' if right > 0 else 'left'} and "
            f"{abs(down):.2g} {'down' if down > 0 else 'up'})",
        )

    @cached_property
    def _compared(self) -> tuple[Pinhole, Floats]:
        """The camera whose pixels the outline is compared in, and their depths."""
        camera = self.camera.binned(size := self._binning(_MOST_COMPARED))
        return camera, camera.depth(self.skin) if size > 1 else self._depth

    def _outline(self, image: Floats, noise: float) -> outline.Outline:
        size = self._binning(_MOST_COMPARED)
        return outline.Outline(binned(image, size), ~np.isnan(self._compared[1]), noise / size)

    def _binning(self, most: int) -> int:
        return int(np.ceil(np.sqrt(self.covered.sum() / most)))


def _steep(depth: Floats, camera: Pinhole) -> Mask:
    """Where the distance changes more from one ray to the next than the steepest slope allows."""
    points = camera.points(depth, np.ones(depth.shape, bool)).reshape(*depth.shape, 3)
    far = np.linalg.norm(points - camera.position, axis=2)
    padded = np.pad(far, 1, constant_values=np.nan)
    down = np.fmax(abs(padded[2:, 1:-1] - far), abs(padded[:-2, 1:-1] - far))
    across = np.fmax(abs(padded[1:-1, 2:] - far), abs(padded[1:-1, :-2] - far))
    return np.hypot(np.nan_to_num(down), np.nan_to_num(across)) > _STEEPEST * depth / camera.focal
