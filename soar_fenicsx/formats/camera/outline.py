"""The body's edge in a frame: how blurred it is, and whether it lies where the pose puts it."""

from dataclasses import dataclass

import numpy as np
import scipy

from soar_fenicsx.formats.camera.pinhole import Floats, Mask

# No usable lens blurs an edge over more pixels than this.
_WIDEST_BLUR = 8
# A ring curves more than those within it if by this factor, which noise alone does not reach.
_CURVED = 1.3
# The outline is looked for within this share of the body's length.
_REACH = 0.2
# An edge counts if it stands this many standard deviations above what other places score.
_EVIDENT = 6.0
# A move by one pixel must gain this share of the score, or a straight edge would slide freely.
_TOLL = 0.02
# The share of the score that is worth one unit of log-likelihood. On simulated mice, marks half
# a pixel off gave the best poses from 0.03 to 0.1.
_PRIOR = 0.04


@dataclass(frozen=True)
class Mismatch:
    """How the outline must move to lie on the frame's edges, in pixels.

    Attributes:
        shift: To the right and down, on average where the signal is.
        distance: The root mean square there, which also holds a turn and a change of scale.
    """

    shift: tuple[float, float] = (0.0, 0.0)
    distance: float = 0.0


def inset(covered: Mask) -> np.ndarray:
    """1 in the outermost pixels of the body, 2 in the next, and so on."""
    if covered.all():
        return np.full(covered.shape, max(covered.shape))
    return scipy.ndimage.distance_transform_cdt(covered)


def blur(image: Floats, covered: Mask) -> int:
    """How many rings of pixels at the body's edge hold some of the background.

    The image curves more in those than farther in. A third is added for the tail of the blur.
    """
    rings, curvature = inset(covered), abs(scipy.ndimage.laplace(image))
    known = ~np.isnan(curvature) & (rings <= 2 * _WIDEST_BLUR)
    sums, counts = (
        np.bincount(rings[known], weights, 2 * _WIDEST_BLUR + 1)
        for weights in (curvature[known], None)
    )
    means = sums / counts.clip(1)
    # The curvature in a ring tells of the ring outside it.
    for ring in range(2, _WIDEST_BLUR + 1):
        if means[ring] <= _CURVED * means[ring + 1 : ring + 5].mean():
            return (ring - 1) * 4 // 3
    return _WIDEST_BLUR


class Outline:
    """The cracks between the pixels of a body and those beside it, over the edges of an image.

    Places and moves are complex, column + i row, so that a similarity is a linear function.

    Attributes:
        inside: The row and column of the body's pixel at each crack.
        normals: The direction across each.
    """

    def __init__(self, image: Floats, covered: Mask, noise: float) -> None:
        self._edges = [_edges(image, noise, axis) for axis in (0, 1)]
        self._cracks = [np.diff(covered, axis=axis) for axis in (0, 1)]
        self._splines = [scipy.ndimage.spline_filter(edge) for edge in self._edges]
        before = np.concatenate([np.argwhere(crack) for crack in self._cracks])
        self._axes = np.repeat([0, 1], [crack.sum() for crack in self._cracks])
        self._places, self.normals = before @ [1j, 1], np.array([1j, 1])[self._axes]
        self.inside = before + np.eye(2, dtype=int)[self._axes] * ~covered[*before.T, None]
        self._shifts, scores = self._shifted(_REACH * np.ptp(np.argwhere(covered), axis=0).max())
        spread = 1.48 * np.median(abs(scores - np.median(scores)))
        self.evident = bool(scores.max() > _EVIDENT * spread)
        self._best, self._scores = scores.max(), scores

    def mismatch(self, weights: Floats) -> Mismatch:
        """The shift, turn and scale that fit best, as they move the pixels that have weight."""
        if not self.evident or not weights.any():
            return Mismatch()
        signal, shares = np.argwhere(weights) @ [1j, 1], weights[weights > 0] / weights.sum()
        centre = shares @ signal
        arms = (self._places - centre) / (np.sqrt(shares @ abs(signal - centre) ** 2) or 1)

        def loss(move: Floats) -> float:
            shift, stretch = move.view(complex)
            return _TOLL * float(np.linalg.norm(move)) - self.along(shift + stretch * arms).sum()

        start = self._shifts[(self._scores / self._best - _TOLL * abs(self._shifts)).argmax()]
        simplex = np.array([start.real, start.imag, 0, 0]) + 0.7 * np.eye(5, 4, -1)
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 1e-3}
        move = scipy.optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).x
        return Mismatch((float(move[0]), float(move[1])), float(np.linalg.norm(move)))

    def fitted(self, moves: np.ndarray, made: Floats) -> Floats:
        """The best further amounts of some moves of the cracks, each of one standard deviation."""

        def loss(amounts: Floats) -> Floats:
            prior = np.square(made + amounts).sum(axis=-1) / 2
            return _PRIOR * prior - self.along(amounts @ moves).sum(axis=-1)

        tries = np.random.default_rng(0).normal(size=(300, len(moves)))
        tries *= np.linspace(0, 1.5, len(tries))[:, None]
        return scipy.optimize.minimize(loss, tries[np.argmin(loss(tries))], tol=1e-3).x

    def along(self, moves: np.ndarray) -> Floats:
        """The edge at each moved crack. The best shift by whole pixels makes them sum to 1."""
        moved = self._places + moves
        values = np.empty(moved.shape)
        for axis, spline in enumerate(self._splines):
            at = moved[..., self._axes == axis]
            values[..., self._axes == axis] = scipy.ndimage.map_coordinates(
                spline, [at.imag, at.real], prefilter=False
            )
        return values / self._best

    def _shifted(self, reach: float) -> tuple[np.ndarray, Floats]:
        """Each shift by whole pixels within reach, and the sum of the edges along the outline."""
        steps = np.arange(-int(reach) - 1, int(reach) + 2)
        scores = np.zeros((len(steps), len(steps)))
        for edge, crack in zip(self._edges, self._cracks, strict=True):
            size = [scipy.fft.next_fast_len(side + len(steps)) for side in edge.shape]
            product = scipy.fft.rfft2(edge, size) * scipy.fft.rfft2(1.0 * crack, size).conj()
            scores += scipy.fft.irfft2(product, size)[np.ix_(steps, steps)]
        return (steps + 1j * steps[:, None]).ravel(), scores.ravel()


def _edges(image: Floats, noise: float, axis: int) -> Floats:
    """High between neighbours where the image jumps. A faint edge counts like a bright one."""
    filters = scipy.ndimage
    contrast = filters.morphological_gradient(image, 7) + 10 * noise + 1e-3 * np.ptp(image)
    jumps = (np.diff(image, axis=axis) / np.delete(contrast, 0, axis).clip(1e-300)) ** 2
    return filters.gaussian_filter(jumps, 0.8) - filters.gaussian_filter(jumps, 3)
