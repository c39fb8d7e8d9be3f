"""The noise of the measurements: what was stated of it, and what the residuals show."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array

# The variance is taken to be signal² + (floor · rms)²: from nearly relative noise to additive.
_FLOORS = np.array([0.03, 0.1, 0.3, 1.0, 100.0])


@dataclass(frozen=True)
class Noise:
    """What is known beforehand about the noise of one data set, at this rank's measurements.

    Attributes:
        values: The measurements.
        flux: The flux beside them in their units, where its noise shows in the misfit; else zero.
        jumps: Half the squared difference from the nearest other one, which noise cannot exceed.
        sigma: Their standard deviations, if stated.
        relative: Their relative standard deviation, if stated; else zero.
        resolution: The relative error that the mesh alone may cause.
        comm: The ranks that share the measurements.
    """

    values: Array
    flux: Array
    jumps: Array
    sigma: Array | None
    relative: float
    resolution: float
    comm: MPI.Comm

    @property
    def is_stated(self) -> bool:
        return self.sigma is not None or self.relative > 0

    def mean(self, local: Array) -> Array:
        """The mean over all measurements, along the first axis."""
        sums = reduce(self.comm, np.append(local.sum(axis=0), len(local)))
        return (sums[:-1] / sums[-1]).reshape(local.shape[1:])

    def variance(self, misfit: Array) -> tuple[Array, float]:
        """The variance up to a factor, and the least that this factor can be.

        Args:
            misfit: Predicted minus measured values of a good fit.
        """
        level = float(self.mean(self.values**2 + self.flux**2))
        if self.sigma is not None:
            return self.sigma**2 + self.resolution**2 * level, 1.0
        # Weights from the noisy values themselves would favour the ones that came out low.
        power = (self.values + misfit) ** 2 + self.flux**2
        shapes = power[:, None] + _FLOORS**2 * level
        spread = self.mean(misfit[:, None] ** 2 / shapes) + 1e-300
        shape = shapes[:, np.argmin(np.log(spread) + self.mean(np.log(shapes)))]
        return shape, max(self.relative, self.resolution) ** 2 * float(self.mean(power / shape))
