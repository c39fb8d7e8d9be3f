"""The forward problem: measurements from a known source."""

from collections.abc import Sequence
from typing import Literal

from mpi4py import MPI

import numpy as np

from soar_fenicsx.errors import InputError, require_positive
from soar_fenicsx.inversion.problem import Problem, Values
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.equation import SINGULAR
from soar_fenicsx.pde.formulations import Boundary
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.source_space import SourceSpace
from soar_fenicsx.regularization.operator import Array

Distribution = Literal["normal", "uniform"]


def simulate(
    problem: Problem,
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
    nodal, space = problem.on_region("source", source)[:, None], SourceSpace(problem.region)
    columns = []
    for channel, readings in zip(problem.channels, problem.readings, strict=True):
        sensors = channel.sensors
        if channel.leakage < SINGULAR:
            raise InputError(
                "With no reaction and no Robin term, the state is not determined by its source. "
                "Give reaction or robin a positive value to simulate."
            )
        load = channel.equation.strength * space.load(nodal)
        if readings.flux is not None:
            load += sensors.measured_mass(sensors.to_nodes(readings.flux[:, None]))
        values = Boundary(channel, space, Budget(), blend=0.0).respond(load)
        columns.append(readings.scale * sensors.gather(values[:, 0]))
    return perturbed(problem.as_given(columns), noise, distribution, seed)


def perturbed(values: Array, noise: float, distribution: Distribution, seed: int) -> Array:
    require_positive(noise=noise, or_zero=True)
    generator = np.random.default_rng(seed)
    if distribution == "normal":
        return values * (1 + noise * generator.standard_normal(values.shape))
    if distribution == "uniform":
        return values * (1 + noise * generator.uniform(-1, 1, values.shape))
    raise InputError(f'distribution must be "normal" or "uniform", not {distribution!r}.')


def spot(domain: Domain, position: Sequence[float], power: float, width: float | None) -> Array:
    """A Gaussian with exactly this power and, if the mesh allows, this centroid.

    Args:
        width: Its standard deviation along each axis; by default as narrow as the mesh allows.
    """
    if len(position) != domain.dimension:
        raise InputError(f"The position {list(position)} needs {domain.dimension} coordinates.")
    centre = target = np.asarray(position, dtype=np.float64)
    distances = np.linalg.norm(domain.points - target, axis=1)
    nearest = float(reduce(domain.comm, distances.min(initial=np.inf), MPI.MIN))
    volume = reduce(domain.comm, domain.volumes[distances == nearest].max(initial=0), MPI.MAX)
    spacing = float(volume) ** (1 / domain.dimension)
    if nearest > 2 * spacing:
        raise InputError(f"The position {list(position)} lies outside the permissible region.")
    width = max(width or 0.0, 0.5 * spacing)
    for _ in range(10):
        shape = np.exp(-np.sum((domain.points - centre) ** 2, axis=1) / (2 * width**2))
        weights = shape * domain.volumes
        total, *moment = reduce(domain.comm, [weights.sum(), *(weights @ domain.centres)])
        shift = centre - np.array(moment) / total
        centre = target + shift.clip(-width, width)
    return power * shape / total
