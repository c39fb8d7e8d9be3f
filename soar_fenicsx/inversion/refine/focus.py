"""Narrow the permissible region to the few, small balls that the data demand.

A non-negative source over the whole body still fits noise with faint clouds, and a deep cloud can
hold much power. So each hill of it is put on trial: a ball is added, or widened, only if that
removes a good part of the misfit. Errors of the model, a few per cent, then explain nothing.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.inversion.sensitivity import Patch, Sensitivity
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.seam.kind import Kind

_WIDEST = 4096
_MOST_COLUMNS = 128
_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Balls:
    """Balls of nodes, and the best non-negative source within them.

    Attributes:
        axes: The standard deviation of each ball's source along its longest axis, as a vector.
    """

    centres: Array
    counts: tuple[int, ...]
    radii: Array
    powers: Array
    volumes: Array
    axes: Array
    residual: Array
    misfit: float

    def label(self, points: Array) -> Indices:
        """The ball that each point lies deepest in, or −1."""
        depths = np.linalg.norm(points[:, None] - self.centres, axis=2) / self.radii
        return np.where(depths.min(axis=1) <= 1 + 1e-9, depths.argmin(axis=1), -1)


def floor(sensitivity: Sensitivity, kind: Kind) -> float:
    return float(np.sum((kind.negligible_misfit * sensitivity.signal) ** 2))


def fit_patches(patches: list[Patch], data: Array) -> list[Array]:
    """The powers at the nodes of each patch that fit the data best."""
    responses = np.hstack([patch.responses for patch in patches])
    lengths, size = np.linalg.norm(responses, axis=0), np.linalg.norm(data) or 1.0
    scaled = divide(responses, lengths)
    powers = scipy.optimize.nnls(scaled, data / size, maxiter=100 * len(lengths))[0]
    ends = np.cumsum([len(patch.positions) for patch in patches])
    return np.split(divide(powers * size, lengths), ends[:-1])


def focus(
    sensitivity: Sensitivity, candidates: Array, wide_misfit: float, upper: float, kind: Kind
) -> Balls | None:
    """The balls, or None if the source is too widespread for a few of them.

    Args:
        candidates: Positions of the hills of the source on the whole region.
        wide_misfit: The squared residual of that source.
        upper: The bound on the source, under which each ball must hold its power.
    """
    trial = _Trial(sensitivity, kind)
    best = trial.add_all(trial.nothing, candidates[:_MOST_CANDIDATES])
    while len(best.centres) and len(best.centres) < _MOST_CANDIDATES:
        best = trial.widen(best, upper)
        richer = trial.split(best, upper) or trial.add_all(best, trial.unexplained(best))
        if richer is best:
            break
        best = richer
    # The source on the whole region fits much of the noise too, so it is allowed to be far better.
    noise = len(sensitivity.data) * sensitivity.sigma**2 if sensitivity.noise_is_stated else 0.0
    good = best.misfit < max(5 * (wide_misfit + trial.floor), noise)
    return best if len(best.centres) and good else None


class _Trial:
    def __init__(self, sensitivity: Sensitivity, kind: Kind) -> None:
        self.sensitivity, self.floor = sensitivity, floor(sensitivity, kind)
        self.demanded = kind.demanded
        self.smallest = 8 * (sensitivity.support.dimension - 1)
        data, empty = sensitivity.data, np.zeros(0)
        centres = np.zeros((0, sensitivity.support.dimension))
        self.nothing = Balls(
            centres, (), empty, empty, empty, centres, -data, float(data @ data) + self.floor
        )

    def fit(self, centres: Array, counts: tuple[int, ...]) -> Balls:
        """Move each ball to the centroid of its source until that stops helping."""
        best = None
        for _ in range(12):
            pairs = zip(centres, counts, strict=True)
            patches = [self.sensitivity.patch(*pair, _MOST_COLUMNS) for pair in pairs]
            fitted = list(zip(patches, fit_patches(patches, self.sensitivity.data), strict=True))
            residual = (
                sum(patch.responses @ powers for patch, powers in fitted) - self.sensitivity.data
            )
            misfit = float(residual @ residual) + self.floor
            if best and misfit > 0.99 * best.misfit:
                break
            radii, totals, volumes = np.array(
                [(p.reach, w.sum(), p.volumes.sum()) for p, w in fitted]
            ).T
            axes = np.array([_longest_axis(patch.positions, powers) for patch, powers in fitted])
            best = Balls(centres, counts, radii, totals, volumes, axes, residual, misfit)
            moments = np.array([powers @ patch.positions for patch, powers in fitted])
            centres = np.where(totals[:, None] > 0, divide(moments, totals[:, None]), centres)
        assert best
        return best

    def add_all(self, best: Balls, candidates: Array) -> Balls:
        """Add, one by one, whichever candidate helps most, while one helps enough."""
        left = list(candidates)
        while left:
            counts = (*best.counts, self.smallest)
            trials = [self.fit(np.vstack([best.centres, centre]), counts) for centre in left]
            index = int(np.argmin([trial.misfit if _apart(trial) else np.inf for trial in trials]))
            if not _apart(trials[index]) or trials[index].misfit > self.demanded * best.misfit:
                break
            best = trials[index]
            del left[index]
        return best

    def widen(self, best: Balls, upper: float) -> Balls:
        for index in range(len(best.counts)):
            wider = best
            while wider.counts[index] < min(_WIDEST, 16 * best.counts[index]):
                counts = tuple(4 * n if i == index else n for i, n in enumerate(wider.counts))
                wider = self.fit(wider.centres, counts)
                cramped = best.powers[index] > 0.5 * upper * best.volumes[index]
                if cramped or wider.misfit < self.demanded * best.misfit:
                    best = wider
        return best

    def split(self, best: Balls, upper: float) -> Balls | None:
        """Two smaller balls in place of a wide one, unless the data demand the wide one."""
        for index in np.flatnonzero(np.array(best.counts) > self.smallest):
            ends = best.centres[index] + np.outer([-1, 1], best.axes[index])
            counts = (*np.delete(best.counts, index).tolist(), self.smallest, self.smallest)
            pair = self.fit(np.vstack([np.delete(best.centres, index, axis=0), ends]), counts)
            if (
                _apart(pair)
                and _apart(pair := self.widen(pair, upper))
                and self.demanded * pair.misfit < best.misfit
            ):
                return pair
        return None

    def unexplained(self, best: Balls) -> Array:
        """The node outside the balls whose response looks most like what is left of the data."""
        sensitivity, support = self.sensitivity, self.sensitivity.support
        likeness = divide(
            -sensitivity.columns @ best.residual, sensitivity.visibility * support.volumes
        )
        likeness[best.label(support.points) >= 0] = -np.inf
        highest = reduce(support.comm, likeness.max(initial=-np.inf), MPI.MAX)
        return np.vstack(support.comm.allgather(support.points[likeness == highest]))[:1]


def _apart(balls: Balls) -> bool:
    """Whether there is a gap between all balls, and each holds a source."""
    pdist = scipy.spatial.distance.pdist
    reach = pdist(balls.radii[:, None], lambda a, b: a[0] + b[0])
    return bool((pdist(balls.centres) > 1.2 * reach).all() and (balls.powers > 0).all())


def _longest_axis(positions: Array, powers: Array) -> Array:
    if not powers.any():
        return np.zeros(positions.shape[1])
    variances, axes = np.linalg.eigh(np.cov(positions.T, aweights=powers, bias=True))
    return np.sqrt(abs(variances[-1])) * axes[:, -1]
