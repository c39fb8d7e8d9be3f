"""The noise of the measurements: what was stated of it, and what the residuals show."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array

# The variance is taken to be signal² + (floor · rms)²: from nearly relative noise to additive.
_FLOORS = np.array([0.03, 0.1, 0.3, 1.0, 100.0])
# −2 log of their priors. A few readings cannot tell them apart, and the middle one errs least.
_PENALTIES = np.array([4.0, 1.0, 0.0, 1.0, 2.0])


@dataclass(frozen=True)
class Noise:
    """What is known beforehand about the noise of one data set, at this rank's measurements.

    Attributes:
        values: The measurements.
        flux: The flux beside them in their units, where its noise shows in the misfit; else zero.
        sigma: Their standard deviations, if stated.
        relative: Their relative standard deviation, if stated; else zero.
        comm: The ranks that share the measurements.
    """

    values: Array
    flux: Array
    sigma: Array | None
    relative: float
    comm: MPI.Comm

    @property
    def power(self) -> Array:
        return self.values**2 + self.flux**2

    def mean(self, local: Array) -> Array:
        """The mean over all measurements, along the first axis."""
        sums = reduce(self.comm, np.append(local.sum(axis=0), len(local)))
        return (sums[:-1] / sums[-1]).reshape(local.shape[1:])

    def shape(self, misfit: Array) -> Array:
        """The likeliest standard deviations up to a factor, given the misfit of a good fit."""
        level = float(self.mean(self.power))
        # Weights from the noisy values themselves would favour the ones that came out low.
        power = (self.values + misfit) ** 2 + self.flux**2
        shapes = power[:, None] + _FLOORS**2 * (level or 1.0)
        spread = self.mean(misfit[:, None] ** 2 / shapes) + np.finfo(float).tiny
        costs = self.comm.allreduce(len(misfit)) * (np.log(spread) + self.mean(np.log(shapes)))
        return np.sqrt(shapes[:, np.argmin(costs + _PENALTIES)])

    def stated(self, deviations: Array) -> float | None:
        """The mean variance of the noise over these deviations, if it was stated."""
        if self.sigma is not None:
            return float(self.mean((self.sigma / deviations) ** 2))
        return self.relative**2 * float(self.mean(self.power / deviations**2)) or None
