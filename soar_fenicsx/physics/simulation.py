"""The forward problem: measurements from a known source."""

from collections.abc import Sequence
from typing import Literal

from mpi4py import MPI

import numpy as np

from soar_fenicsx.errors import InputError, require_positive
from soar_fenicsx.parallel import reduce, require_agreement
from soar_fenicsx.pde.sampling import Values
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.support import Support

Distribution = Literal["normal", "uniform"]


def simulate(
    problem: BodyProblem,
    source: Values,
    *,
    noise: float = 0.0,
    distribution: Distribution = "normal",
    seed: int = 0,
) -> Array:
    """What a source in Ω0 gives at the problem's points, ready for its `with_data`. Collective.

    Args:
        problem: Its equation and its g2 are used; its measured values are not, and may be zero.
        source: A number, numbers by cell tag, a function of x, or a Function.
        noise: Each value is multiplied by 1 + noise · z.
        distribution: Of z: standard normal, or uniform on [−1, 1] as in the paper.
        seed: The same seed gives the same noise on any number of ranks.
    """
    require_agreement(problem.support.comm, "noise and seed", (noise, seed))
    values = problem.respond(problem.support.nodal("source", source))
    return perturbed(values, noise, distribution, seed)


def perturbed(values: Array, noise: float, distribution: Distribution, seed: int) -> Array:
    require_positive(noise=noise, or_zero=True)
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, but is {seed!r}.") from None
    if distribution == "normal":
        return values * (1 + noise * generator.standard_normal(values.shape))
    if distribution == "uniform":
        return values * (1 + noise * generator.uniform(-1, 1, values.shape))
    raise InputError(f'distribution must be "normal" or "uniform", not {distribution!r}.')


def spot(support: Support, position: Sequence[float], power: float, width: float | None) -> Array:
    """A Gaussian with exactly this power and, if the mesh allows, this centroid.

    Args:
        width: Its standard deviation along each axis; by default as narrow as the mesh allows.
    """
    if len(position) != support.dimension:
        raise InputError(f"The position {list(position)} needs {support.dimension} coordinates.")
    centre = target = np.asarray(position, dtype=np.float64)
    distances = np.linalg.norm(support.points - target, axis=1)
    nearest = float(reduce(support.comm, distances.min(initial=np.inf), MPI.MIN))
    volume = reduce(support.comm, support.volumes[distances == nearest].max(initial=0), MPI.MAX)
    spacing = float(volume) ** (1 / support.dimension)
    if nearest > 2 * spacing:
        raise InputError(f"The position {list(position)} lies outside the permissible region.")
    width = max(width or 0.0, 0.5 * spacing)
    for _ in range(10):
        shape = np.exp(-np.sum((support.points - centre) ** 2, axis=1) / (2 * width**2))
        weights = shape * support.volumes
        total, *moment = reduce(support.comm, [weights.sum(), *(weights @ support.centres)])
        shift = centre - np.array(moment) / total
        centre = target + shift.clip(-width, width)
    return power * shape / total
