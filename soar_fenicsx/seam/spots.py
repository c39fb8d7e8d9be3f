"""Gaussian sources on the nodes of a support."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.support import Support


def narrowest_width(support: Support, point: Array) -> tuple[float, float]:
    """The standard deviation of the narrowest spot there, and the distance to the nearest node."""
    distances = np.linalg.norm(support.points - point, axis=1)
    nearest = float(reduce(support.comm, distances.min(initial=np.inf), MPI.MIN))
    volume = reduce(support.comm, support.volumes[distances == nearest].max(initial=0), MPI.MAX)
    return 0.5 * float(volume) ** (1 / support.dimension), nearest


def spot(
    support: Support,
    position: Sequence[float],
    power: float,
    width: float | None,
    *,
    anywhere: bool = False,
) -> Array:
    """A Gaussian with exactly this power and, if the mesh allows, this centroid.

    Args:
        width: Its standard deviation along each axis; by default as narrow as the mesh allows.
        anywhere: Take the nearest nodes, however far they are.
    """
    if len(position) != support.dimension:
        raise InputError(f"The position {list(position)} needs {support.dimension} coordinates.")
    centre = target = np.asarray(position, dtype=np.float64)
    least, nearest = narrowest_width(support, target)
    if nearest > 4 * least and not anywhere:
        raise InputError(f"The position {list(position)} lies outside the permissible region.")
    width = max(width or 0.0, least, nearest / 4)
    for _ in range(10):
        shape = np.exp(-np.sum((support.points - centre) ** 2, axis=1) / (2 * width**2))
        weights = shape * support.volumes
        total, *moment = reduce(support.comm, [weights.sum(), *(weights @ support.centres)])
        shift = centre - np.array(moment) / total
        centre = target + shift.clip(-width, width)
    return power * shape / total
