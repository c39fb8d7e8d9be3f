"""The nodes on which the unknown lives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from soar_fenicsx.regularization.operator import Array, Indices, Metric, Space
from soar_fenicsx.results.record import Grid

type Values = Any
"""A source in any guise that the API takes: a number, a function of x, a Function and so on."""


@dataclass(frozen=True)
class Graph:
    """The neighbours of each owned node, itself included.

    Attributes:
        starts: Where each node's neighbours begin in `ends`.
        origins: The node that each edge leaves.
        ends: The node that it reaches: an owned one, or after these one of another rank.
        widened: Appends the values of those others to the owned ones. Collective.
    """

    starts: np.ndarray
    origins: np.ndarray
    ends: np.ndarray
    widened: Callable[[Array], Array]


class Support(Protocol):
    """Arrays over nodes hold those that this rank owns. All methods are collective.

    Attributes:
        ids: A name for each node that does not depend on the number of ranks.
        volumes: The measure that belongs to each node.
        centres: The centroid of each node's basis function.
        radius: That of a ball as large as the whole body.
        size: The nodes of the whole body, on all ranks.
    """

    @property
    def comm(self) -> MPI.Comm: ...
    @property
    def dimension(self) -> int: ...
    @property
    def ids(self) -> Indices: ...
    @property
    def points(self) -> Array: ...
    @property
    def volumes(self) -> Array: ...
    @property
    def centres(self) -> Array: ...
    @property
    def l2(self) -> Space: ...
    @property
    def graph(self) -> Graph: ...
    @property
    def radius(self) -> float: ...
    @property
    def size(self) -> int: ...

    def nodal(self, name: str, given: Values) -> Array:
        """The values of a user's argument."""

    def variation(self, values: Array) -> Metric:
        """An inner product in which the squared norm of these values is their total variation."""

    def region_at(self, point: Array) -> str | None:
        """The name of the region there, if the mesh has regions."""

    def shares(self, marked: np.ndarray) -> tuple[float, dict[str, float]]:
        """The share that some nodes take of the whole, and of each region."""

    def function(self, values: Array, name: str) -> Any:
        """A DOLFINx Function."""

    def grid(self, arrays: dict[str, Array]) -> Grid:
        """This rank's cells, with arrays over the nodes."""

    def outline(self) -> Grid:
        """This rank's facets on the boundary of the body and between its regions."""

    def recipe(self) -> "Callable[[], Support]":
        """Gives this support, or an equal one, and holds no matrix meanwhile."""
