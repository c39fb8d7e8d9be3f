"""The shape of a compact source: a Gaussian on the nodes, tilted so that its centroid is exact.

As it narrows it tends to the barycentric weights of a point, but stays smooth in its position.
It lives on the support alone, so it never leaves Ω0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.compact import Loads
from soar_fenicsx.seam.support import Support

# Beyond this many widths, a Gaussian holds less than 0.02 % of its power.
_REACH = 4.5
# The give of the centroid, in spacings. It keeps the tilt finite at the edge of the support.
_GIVE = 0.02
_MOST_STEPS = 30
# A source is usually as narrow as the mesh allows: this many spacings, which a Gaussian needs to
# reach all corners of its cell. Below the second figure its shape hardly changes any more.
_NARROW, _NARROWEST = 0.35, 0.25


def _spacing_at(support: Support, point: Array) -> float:
    """The distance between nodes around a point: the radius that holds a cube's worth of them."""
    count = 2**support.dimension
    distances = np.linalg.norm(support.points - point, axis=1)
    own = np.partition(distances, count)[:count] if count < len(distances) else distances
    return float(np.sort(np.concatenate(support.comm.allgather(own)))[:count][-1])


@dataclass(frozen=True, eq=False)
class Spot:
    """A unit of power on some nodes. Make it with `spot_at`.

    Attributes:
        position: Its centroid.
        width: The standard deviation of the Gaussian along each axis.
        spacing: That of the nodes around it.
        cramped: The width below which it would exceed a bound on the source.
        moments: Its covariance matrix.
        nodes: Those of this rank that it covers, with their `offsets` from it and their `shares`.
    """

    support: Support
    position: Array
    width: float
    spacing: float
    cramped: float
    moments: Array
    nodes: Indices
    offsets: Array
    shares: Array

    @property
    def usual_width(self) -> float:
        return max(_NARROW * self.spacing, self.cramped)

    @property
    def least_width(self) -> float:
        return max(_NARROWEST * self.spacing, self.cramped)

    def moved(self, step: Array) -> "Spot":
        """By the first entries of a step; the next one changes the logarithm of its width."""
        dimension, support = len(self.position), self.support
        width = max(min(self.width * np.exp(step[dimension]), support.radius), self.least_width)
        return _place(support, self.position + step[:dimension], width, self.spacing, self.cramped)

    def widened(self, factor: float) -> "Spot":
        width = min(factor * self.width, self.support.radius)
        return _place(self.support, self.position, width, self.spacing, width)

    def respaced(self) -> "Spot":
        """It may have moved to where the mesh is finer or coarser."""
        spacing = _spacing_at(self.support, self.position)
        if 0.75 < spacing / self.spacing < 1.33:
            return self
        width = max(_NARROW * spacing, self.cramped, self.width * (self.width > self.spacing))
        return _place(self.support, self.position, width, spacing, self.cramped)

    @cached_property
    def by_position(self) -> Array:
        give = (_GIVE * self.spacing) ** 2 * np.eye(len(self.position))
        return self.shares[:, None] * self.offsets @ np.linalg.inv(self.moments + give)

    @cached_property
    def by_log_width(self) -> Array:
        return self._centred(np.vecdot(self.offsets, self.offsets)[:, None])[:, 0] / self.width**2

    def stretches(self) -> Array:
        """Changes of its second moments alone, in the order of a matrix's upper triangle."""
        pairs = combinations_with_replacement(self.offsets.T, 2)
        return self._centred(np.column_stack([a * b for a, b in pairs]))

    def _centred(self, factors: Array) -> Array:
        """The shares times some factors, less what would change the power or the centroid."""
        changes = self.shares[:, None] * factors
        changes -= np.outer(self.shares, reduce(self.support.comm, changes.sum(axis=0)))
        return changes - self.by_position @ reduce(self.support.comm, self.offsets.T @ changes)

    @property
    def extent(self) -> float:
        """The root-mean-square distance of its power from the centroid, between the nodes too."""
        support = self.support
        own = self.shares @ support.volumes[self.nodes] ** (2 / support.dimension)
        # A basis function of width h has the variance h²/6 along each axis.
        between = support.dimension / 6 * reduce(support.comm, own)
        return float(np.sqrt(np.trace(self.moments) + between))


def spot_at(support: Support, position: Array, width: float = 0.0) -> Spot:
    """A spot at a position, or as near to it as the support allows; by default a narrow one."""
    spacing = _spacing_at(support, position)
    return _place(support, position, max(width, _NARROW * spacing), spacing, 0.0)


def _place(support: Support, position: Array, width: float, spacing: float, cramped: float) -> Spot:
    offsets = support.points - position
    squares = np.einsum("ni,ni->n", offsets, offsets)
    gap = np.sqrt(reduce(support.comm, squares.min(initial=np.inf), MPI.MIN))
    nodes = np.flatnonzero(squares <= (gap + max(_REACH * width, 2 * spacing)) ** 2)
    offsets = offsets[nodes]
    logs = np.log(support.volumes[nodes]) - squares[nodes] / (2 * width**2)
    tilt, give = np.zeros(support.dimension), (_GIVE * spacing) ** 2
    for _ in range(_MOST_STEPS):
        shares, shift, moments = _weighed(support.comm, logs + offsets @ tilt, offsets)
        if np.linalg.norm(miss := shift + give * tilt) < 1e-9 * spacing:
            break
        step = np.linalg.solve(moments + give * np.eye(len(tilt)), miss)
        # Newton's method overshoots where one node holds nearly all.
        tilt -= step / max(1, np.linalg.norm(step) * spacing / 2)
    centroid, offsets = position + shift, offsets - shift
    return Spot(support, centroid, float(width), spacing, cramped, moments, nodes, offsets, shares)


def _weighed(comm: MPI.Comm, logs: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Shares in proportion to exp(logs), and the mean and covariance of the offsets."""
    shares = np.exp(logs - reduce(comm, logs.max(initial=-np.inf), MPI.MAX))
    affine = np.column_stack([np.ones(len(offsets)), offsets])
    sums = reduce(comm, affine.T @ (shares[:, None] * affine))
    mean = sums[0, 1:] / sums[0, 0]
    return shares / sums[0, 0], mean, sums[1:, 1:] / sums[0, 0] - np.outer(mean, mean)


def loads(support: Support, spots: Sequence[Spot], blocks: Sequence[Array] | None = None) -> Loads:
    """The spots, or a block of columns on the nodes of each, side by side."""
    blocks = [spot.shares[:, None] for spot in spots] if blocks is None else blocks
    nodes = [s.nodes for s, block in zip(spots, blocks, strict=True) for _ in block.T]
    values = np.concatenate([np.zeros(0), *(block.T.ravel() for block in blocks)])
    rows, ends = np.concatenate([np.zeros(0, int), *nodes]), np.cumsum([0, *map(len, nodes)])
    return scipy.sparse.csc_array((values, rows, ends), shape=(len(support.ids), len(nodes)))
