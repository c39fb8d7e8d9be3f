"""A problem with one equation, read by sensors on the boundary or inside the body."""

import copy
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from dolfinx.mesh import MeshTags
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import on_root, require_agreement, together
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.placement import Burial, place
from soar_fenicsx.pde.sampling import (
    Values,
    check_sign,
    checked,
    facet_values,
    numeric,
    padded,
    source_values,
)
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.regularization.operator import Array, divide
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Readings

type Reference = Literal["mean"] | None


class SensedProblem(BodyProblem):
    """Its readings are what the source adds to the state that the boundary conditions alone give.

    Attributes:
        burial: When a point inside the body is a buried sensor.
        names: Those of the arguments for g1 and g2.
    """

    burial: ClassVar[Burial]
    names: ClassVar[tuple[str, str]]

    _flux_factor = 1.0

    def _set_up(
        self, equation: Equation, noise: NoiseModel, reference: Reference, tags: MeshTags | None
    ) -> None:
        if reference not in ("mean", None):
            raise InputError(f'reference must be "mean" or None, not {reference!r}.')
        self.equation, self._noise, self._facet_tags = equation, noise, tags
        self._relative = reference is not None
        self._layouts: dict[tuple[bytes, bytes, bool], tuple[Channel, np.ndarray]] = {}

    def _with(
        self, values: Values, flux: Values | None, sigma: Values | None, points: ArrayLike | None
    ) -> Self:
        other = copy.copy(self)
        other._measure(values, flux, sigma, self.points if points is None else points)
        return other

    def _as_given(self, columns: list[Array]) -> Array:
        values = np.zeros(len(self._used))
        values[self._used] = columns[0]
        return np.ma.array(values, mask=self._masked) if self._masked.any() else values

    def _measure(
        self, values: Values, flux: Values | None, sigma: Values | None, points: ArrayLike | None
    ) -> None:
        points = self._take_points(self.support.surface.all_points if points is None else points)
        first, second = self.names
        stated = {first: values} | {
            n: v for n, v in ((second, flux), ("sigma", sigma)) if v is not None
        }
        given = {name: self._listed(name, each) for name, each in stated.items()}
        masks = [np.ma.getmaskarray(v) for v in given.values() if isinstance(v, np.ndarray)]
        self._masked = np.any([np.zeros(len(points), dtype=bool), *masks], axis=0)
        channel, self._used = self._channel(has_flux=flux is not None)
        self.channels, self.moved = [channel], channel.sensors.location.distances
        sampled = {name: self._sampled(name, each, channel.sensors) for name, each in given.items()}
        if sigma is not None:
            check_sign("sigma", sampled["sigma"], self.support.comm, or_zero=False)
        offset, buried = self._offset(channel, sampled[first]), channel.sensors.location.buried
        readings = Readings(
            channel.sensors.places,
            sampled[first] - offset,
            None if flux is None else self._flux_factor * sampled[second],
            sampled.get("sigma"),
            offset=offset,
            inside=buried if buried is not None and buried.any() else None,
        )
        self.data = DataSet([readings], self._noise)

    def _offset(self, channel: Channel, measured: Array) -> Array | float:
        """The part of the readings that no source causes."""
        offset = self._fitted(channel).baseline
        return offset + np.mean(measured - offset) if self._relative else offset

    def _fitted(self, channel: Channel) -> Channel:
        """The one by which the plain misfit is computed."""
        return channel

    def _channel(self, has_flux: bool) -> tuple[Channel, np.ndarray]:
        """The channel of the points that are not masked, and which points it uses."""
        surface, layout = self.support.surface, (self._points.tobytes(), self._masked.tobytes())
        if (*layout, has_flux) not in self._layouts:
            location, near = place(surface, self._points, "never" if has_flux else self.burial)
            used = near & ~self._masked
            sensors = Sensors(surface, self._points[used], location.subset(used))
            channel = Channel(self.equation, sensors, has_flux, relative=self._relative)
            self._layouts[*layout, has_flux] = channel, used
        return self._layouts[*layout, has_flux]

    def _listed(self, name: str, given: Values) -> Values:
        """A value for each point, unless the mesh is needed to tell it."""
        if isinstance(given, Expr | Mapping):
            return given
        comm, points = self.support.comm, self._points
        # A function that adds noise of its own would give each rank other data.
        listed = on_root(comm, lambda: given(padded(points))) if callable(given) else given
        with together(comm):
            values = numeric(name, listed)
        require_agreement(comm, name, values)
        mask = np.ma.getmask(listed)
        values = checked(name, np.where(mask, 0.0, values), len(points))
        return np.ma.array(values, mask=mask)

    def _sampled(self, name: str, given: Values, sensors: Sensors) -> Array:
        surface = self.support.surface
        if isinstance(given, Mapping):
            weighted = surface.mass(facet_values(name, given, surface, self._facet_tags))
            nodal = divide(weighted.row_sums(), surface.whole_mass.row_sums())
        elif isinstance(given, Expr):
            nodal = source_values(name, given, Subdomain(surface.body, None), None)
        else:
            return np.asarray(given)[self._used]
        return sensors.gather(sensors.sample(nodal[:, None])[:, 0])
