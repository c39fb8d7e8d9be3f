"""The sources of a fit. Spots that run into each other are one source that is not round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.compact import Finer

# Within the sum of their widths, spots have no dip between them. They also join within this many
# edges of the mesh, whose error around one source can look like several.
_RESOLVED = 1.5


@dataclass(frozen=True, eq=False)
class Lump:
    """Some spots of a fit, by their indices."""

    fit: Fit
    members: Indices

    @property
    def amplitudes(self) -> Array:
        return self.fit.amplitudes[self.members].sum(axis=0)

    @cached_property
    def power(self) -> float:
        return float(self.fit.powers[self.members].sum())

    @cached_property
    def position(self) -> Array:
        return self.mean([spot.position for spot in self.fit.spots])

    @property
    def extent(self) -> float:
        squares = [s.extent**2 + np.sum((s.position - self.position) ** 2) for s in self.fit.spots]
        return float(np.sqrt(self.mean(squares)))

    def mean(self, values: list) -> Array:
        """Of a value for each spot of the fit, weighted by the members' powers."""
        shares = self.fit.powers[self.members] / self.power
        return np.tensordot(shares, np.array(values)[self.members], 1)

    def covariances(self) -> tuple[Array, Array]:
        """That of its position, and that of its amplitudes."""
        fit, unknowns = self.fit, np.eye(len(self.fit.posterior))
        places, sizes = zip(*map(fit.indices, range(len(fit.spots))), strict=True)
        by_position = self.mean([unknowns[place] for place in places])
        for member in self.members:
            lever = (fit.spots[member].position - self.position) / self.power
            by_position += np.outer(lever, fit.task.course.weights @ unknowns[sizes[member]])
        by_size = np.sum([unknowns[sizes[member]] for member in self.members], axis=0)
        return by_position @ fit.posterior @ by_position.T, by_size @ fit.posterior @ by_size.T


def lumps(fit: Fit) -> list[Lump]:
    """The strongest first."""
    if not fit.spots:
        return []
    count, labels = scipy.sparse.csgraph.connected_components(joined(fit), directed=False)
    found = [Lump(fit, np.flatnonzero(labels == label)) for label in range(count)]
    return sorted(found, key=lambda lump: -lump.power)


def joined(fit: Fit) -> np.ndarray:
    """For each two spots, whether they run into each other."""
    places = np.reshape([s.position for s in fit.spots], (-1, fit.task.support.dimension))
    widths = [s.width for s in fit.spots]
    edges = np.array([s.spacing for s in fit.spots]) * (1 + isinstance(fit.task.model, Finer))
    reach = np.maximum(np.add.outer(widths, widths), _RESOLVED * np.maximum.outer(edges, edges))
    return np.linalg.norm(places[:, None] - places, axis=2) < reach
