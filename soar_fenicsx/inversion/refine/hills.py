"""Distinct sources: where each is, how strong and how wide."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.results.record import Source
from soar_fenicsx.seam.support import Support

# Fainter hills are ripples of the iteration, and a longer list helps no reader.
_LEAST_SHARE, _MOST = 0.01, 20


@dataclass(frozen=True)
class Hills:
    """The moments of the labelled parts of a source, strongest first."""

    powers: Array
    positions: Array
    extents: Array


def measure_hills(
    support: Support, source: Array, labels: Indices, lumped: bool, weights: Array | float = 1.0
) -> Hills:
    """Parts that hold a noticeable share, ranked by their power times `weights`."""
    centres = support.points if lumped else support.centres
    count = int(reduce(support.comm, labels.max(initial=-1), MPI.MAX)) + 1
    powers = source * support.volumes

    def total(values: Array) -> Array:
        return reduce(support.comm, np.bincount(labels + 1, values, count + 1)[1:])

    power, rank = total(powers), abs(total(powers * weights))
    position = np.column_stack([divide(total(powers * x), power) for x in centres.T])
    offsets = centres - np.vstack([position, np.zeros(support.dimension)])[labels]
    # A basis function of width h has the variance h²/6 along each axis.
    own = support.dimension / 6 * support.volumes ** (2 / support.dimension)
    extent = np.sqrt(abs(divide(total(powers * (np.vecdot(offsets, offsets) + own)), power)))
    order = np.argsort(-rank, kind="stable")[:_MOST]
    order = order[rank[order] > _LEAST_SHARE * rank.sum()]
    return Hills(power[order], position[order], extent[order])


def describe(support: Support, hills: Hills) -> list[Source]:
    return [
        Source(tuple(x.tolist()), float(power), float(extent), support.region_at(x))
        for x, power, extent in zip(hills.positions, hills.powers, hills.extents, strict=True)
    ]
