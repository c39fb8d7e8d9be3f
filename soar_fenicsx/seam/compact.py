"""What a model must do for the fit of compact sources and uncertain coefficients.

Readings are averaged into bins, and every rank holds all bins. `loads` is a sparse matrix with a
row for each of this rank's nodes of the support, which holds the power at that node, and a column
for each shape of a source. A source has one amplitude, its power, or one for each step of its
`Course`; so `amplitudes` has the shape (shapes, steps). All methods are collective.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
import scipy

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices

type Loads = scipy.sparse.csc_array


@dataclass(frozen=True, kw_only=True)
class Errors:
    """How far a sound model of some kind misses a bin, at least. The data may show more.

    Attributes:
        smooth: Relative to the sources' signal, and shared by neighbours and by all channels.
        rough: Likewise relative, but independent from bin to bin.
        floor: Relative to the peak of that signal in the channel.
        power: Relative, and the same everywhere, so that only the powers show it.
        tolerated: Smooth and rough errors together beyond this mean that the model is wrong.
        robust: Whether readings far off their neighbours are set aside before binning, too.
        offsets: Whether each channel has an unknown constant added to its readings.
    """

    smooth: float
    rough: float
    floor: float
    power: float
    tolerated: float
    robust: bool = False
    offsets: bool = False


@dataclass(frozen=True)
class Course:
    """The unknown history of each source, as amplitudes that are not negative.

    Attributes:
        roughness: A matrix, such as second differences, whose product with them should be small.
        weights: Their product with the amplitudes is the power that is reported.
        times: The time of each.
    """

    roughness: Array
    weights: Array
    times: Array


@dataclass(frozen=True, eq=False)
class Table:
    """The response of each bin to a unit of power at each node, with the stated coefficients.

    Attributes:
        labels: The bin of each reading. No bin spans two channels.
        columns: That response, times the node's volume and the bin's weight; a row for each node.
    """

    labels: Indices
    columns: Array
    volumes: Array
    weights: Array
    comm: MPI.Comm

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.labels).astype(np.float64)

    @cached_property
    def _averaging(self) -> "scipy.sparse.csr_array":
        places = self.labels, np.arange(len(self.labels))
        return scipy.sparse.csr_array((1 / self.counts[self.labels], places))

    def repeats(self) -> Array:
        """A column for each set of sensors that several bins read, with 1 at those bins."""
        return np.zeros((len(self.counts), 0))

    def means(self, readings: Array) -> Array:
        """From a row for each reading to a row for each bin."""
        return self._averaging @ readings

    def respond(self, loads: Loads) -> Array:
        """A row for each bin, and a column for each shape."""
        densities = loads.copy()
        densities.data /= self.volumes[loads.indices]
        # A sparse product would read the rows of a wide shape once for each of its columns.
        factor = densities.T.toarray() if loads.nnz > len(self.volumes) else densities.T
        return reduce(self.comm, factor @ self.columns).T / self.weights[:, None]

    def correlate(self, bins: Array) -> Array:
        """The product of each node's response with a vector."""
        return self.columns @ (bins / self.weights) / self.volumes

    def visibility(self, deviations: Array) -> Array:
        """The norm of each node's response, in units of the bins' standard deviations."""
        factors = (self.weights * deviations) ** -2
        return np.sqrt(np.einsum("nb,nb,b->n", self.columns, self.columns, factors)) / self.volumes


class Response(Protocol):
    """A model with fixed coefficients. It is asked a few hundred times, so it should not solve."""

    @property
    def background(self) -> Array:
        """The bins without any source."""

    def respond(self, loads: Loads) -> Array:
        """What a unit of each amplitude adds to the bins, in the shape (bins, shapes, steps)."""

    def derivative(self, loads: Loads, amplitudes: Array) -> Array:
        """That of all bins, background included, by each logarithm; a column each."""

    def readings(self, loads: Loads, amplitudes: Array) -> Array:
        """Every reading, background included. Asked only for the sources last attended to."""

    def state(self, loads: Loads, amplitudes: Array) -> dict[str, Array] | None:
        """u on the body's nodes, by name, likewise. With None, `Stateful` gives it."""


class Responses(Protocol):
    """A model whose coefficients are the stated ones times the exponentials of some `logs`.

    Attributes:
        spreads: The name of each factor, and the standard deviation of its logarithm; 0 is exact.
        course: None if a source has one amplitude.
    """

    @property
    def spreads(self) -> Mapping[str, float]: ...
    @property
    def course(self) -> Course | None: ...

    def at(self, logs: Array) -> Response:
        """Accurate near what was last attended to, and roughly right for any source."""

    def attend(self, logs: Array, loads: Loads, amplitudes: Array, deviations: Array) -> None:
        """Become accurate for these coefficients and for each of these shapes. This may solve.

        It is called a few times: first without a shape, then with each source at its power and
        with its changes as it moves and swells, whose amplitudes are zero. An error is small enough
        if it is well below the `deviations` of the bins.
        """


@runtime_checkable
class Refinable(Protocol):
    """A model of one data set that can respond to compact sources."""

    def responses(self, table: Table) -> Responses: ...


class Nodes(Protocol):
    """Places for compact sources, finer than the model's support and with the same attributes."""

    @property
    def volumes(self) -> Array: ...

    def coarsened(self, powers: Array) -> Array:
        """The powers on the support's nodes that have the same sum and centroid."""


@runtime_checkable
class Finer(Protocol):
    """`Responses` whose loads, and whose table, are on nodes of their own."""

    @property
    def nodes(self) -> Nodes: ...
    @property
    def table(self) -> Table: ...
