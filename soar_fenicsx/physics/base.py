"""What the problems of linear equations on a body have in common."""

import platform
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike
from petsc4py import PETSc

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import require_agreement, together
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.planning import require_room
from soar_fenicsx.pde.sampling import Region, numeric
from soar_fenicsx.pde.stationary import StationaryModel
from soar_fenicsx.regularization.operator import Array, Indices, Space
from soar_fenicsx.runtime.failure import abort_on_uncaught
from soar_fenicsx.runtime.launcher import check_launcher
from soar_fenicsx.runtime.threads import share_cores
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Model, Work
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.support import Support
from soar_fenicsx.version import VERSION


class BodyProblem(ABC):
    """A `Problem` whose channels are each an equation with its own measurements.

    Attributes:
        kind: That of its class, unless a problem has defaults of its own.
        moved: How far each point was moved onto the boundary.
        order: Lists the points as the user's file did, if that is not how they are kept.
    """

    kind: Kind
    channels: list[Channel]
    data: DataSet
    moved: Array
    order: Indices | None = None
    quantity = "g1"
    unit: str | None = None
    power_unit: str | None = None
    field_unit: str | None = None
    _points: Array

    def __init__(
        self,
        mesh: Mesh,
        region: Region | None,
        cell_tags: MeshTags | None,
        region_names: Mapping[int, str] | None,
    ) -> None:
        self.support = prepared_body(mesh, region, cell_tags, region_names)

    @property
    def source_space(self) -> dolfinx.fem.FunctionSpace:
        """Linear elements on Ω0."""
        return self.support.region.domain.space

    @property
    def points(self) -> Array:
        """Where the data were taken."""
        return self._points if self.order is None else self._points[self.order]

    @property
    def layout(self) -> Hashable:
        return tuple(self.channels)

    def model(self, batch: Sequence[Self], work: Work) -> Model:
        return StationaryModel(self.support, self.channels, [each.data for each in batch], work)

    def respond(self, source: Array) -> Array:
        """The readings of a source on Ω0, laid out as the problem takes its data."""
        pairs = zip(map(self._finest, self.channels), self.data.channels, strict=True)
        load = self.support.region.extend(self.support.l2.gram(source[:, None]))
        values = self._as_given([r.scale * channel.forward(load, r) for channel, r in pairs])
        return values if self.order is None else values[self.order]

    def sourceless(self) -> Array | float:
        """What the boundary conditions alone give, likewise."""
        if not self.channels[0].equation.is_driven or self.channels[0].relative:
            return 0.0
        values = self._as_given([np.asarray(self._finest(c).baseline) for c in self.channels])
        return values if self.order is None else values[self.order]

    def _finest(self, channel: Channel) -> Channel:
        """The most accurate one that a single solve can afford."""
        return channel

    @abstractmethod
    def _as_given(self, columns: list[Array]) -> Array:
        """From the sensors of each channel to a row for each of `_points`."""

    def _take_points(self, points: ArrayLike) -> Array:
        self._points, self.order = checked_points(points, self.support), None
        return self._points

    def facts(self) -> dict[str, Any]:
        facts = facts_of(self.kind, self.support, self.data, self.moved, self.quantity)
        units = {"unit": self.unit, "power_unit": self.power_unit, "field_unit": self.field_unit}
        return facts | units | {"mesh": self.support.facts()}

    def scales(self) -> list[float]:
        norms = [c.matrix.petsc.norm() * c.equation.strength for c in self.channels]
        return [self.support.size, self.support.region.domain.measure, *norms]

    def traits(self) -> list[tuple[Space, Array]]:
        whole = self.support.whole
        probe = whole.l2.random(1)
        images = [c.equation.held(c.matrix)(probe) for c in self.channels]
        return [(whole.l2, block) for block in (whole.points, *images)]


def prepared_body(mesh: Mesh, *regions: Any) -> Body:
    """The `Body` of these arguments, once the process is fit to work on it."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh of DOLFINx, not {type(mesh).__name__}.")
    check_launcher(mesh.comm)
    share_cores(mesh.comm)
    abort_on_uncaught()
    require_room(mesh.topology.index_map(0).size_global, mesh.topology.dim, mesh.comm)
    return Body(mesh, *regions)


def checked_points(points: ArrayLike, body: Body) -> Array:
    comm, dimension = body.comm, body.dimension
    with together(comm):
        array = numeric("points", points)
    require_agreement(comm, "points", array)
    if array.ndim != 2 or not len(array) or array.shape[1] not in (dimension, 3):
        raise InputError(f"points must have the shape (count, {dimension}), not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("points holds a coordinate that is masked or not finite.")
    if np.ptp(array[:, dimension:], axis=0).sum() > 1e-6 * body.radius:
        raise InputError("The mesh is 2D, but the third coordinate of points varies.")
    return array[:, :dimension]


def facts_of(
    kind: Kind, support: Support, data: DataSet, moved: Array, quantity: str
) -> dict[str, Any]:
    """What the summary of every kind holds, besides its mesh and units."""
    noise, buried = data.noise, data.channels[0].inside
    return {
        "kind": kind.name,
        "dimension": support.dimension,
        "data": {
            "quantity": quantity,
            "points": len(moved),
            "inside": 0 if buried is None else int(buried.sum()),
            "bands": [readings.band for readings in data.channels if readings.band],
            "moved": {"median": float(np.median(moved)), "max": float(moved.max())},
            "noise": noise.relative,
            "noise_floor": noise.floor,
            **data.facts,
        },
        "ranks": support.comm.size,
        "versions": _versions(),
    }


def _versions() -> dict[str, str]:
    return {
        "soar_fenicsx": VERSION,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar_type": np.dtype(PETSc.ScalarType).name,
        "numpy": np.__version__,
    }
