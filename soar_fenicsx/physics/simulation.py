"""The forward problem: measurements from a known source."""

from typing import Literal

import numpy as np

from soar_fenicsx.errors import InputError, require_positive
from soar_fenicsx.parallel import require_agreement
from soar_fenicsx.pde.sampling import Values
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.physics.parameter import ParameterProblem
from soar_fenicsx.regularization.operator import Array

Distribution = Literal["normal", "uniform"]


def simulate(
    problem: BodyProblem | ParameterProblem,
    source: Values,
    *,
    noise: float = 0.0,
    distribution: Distribution = "normal",
    seed: int = 0,
) -> Array:
    """The readings of a source in Ω0, or of a coefficient, ready for its `with_data`. Collective.

    Args:
        problem: Its equation and its g2 are used; its measured values are not, and may be zero.
        source: A number, numbers by cell tag, a function of x, or a Function.
        noise: What the source adds to each value is multiplied by 1 + noise · z.
        distribution: Of z: standard normal, or uniform on [−1, 1] as in the paper.
        seed: The same seed gives the same noise on any number of ranks.
    """
    require_agreement(problem.support.comm, "noise and seed", (noise, seed))
    values = problem.respond(problem.support.nodal("source", source))
    rest = problem.sourceless()
    return rest + perturbed(values - rest, noise, distribution, seed)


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
