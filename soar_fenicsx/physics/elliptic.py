"""The elliptic source problem of the paper, with any coefficients or a form of the user's."""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from soar_fenicsx.errors import warn
from soar_fenicsx.parallel import on_root, require_agreement, together
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.forms import BilinearForm
from soar_fenicsx.pde.placement import place
from soar_fenicsx.pde.sampling import (
    Region,
    Values,
    cell_values,
    check_sign,
    check_tags,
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
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Readings

ELLIPTIC = Kind(
    name="elliptic",
    options={},
    advice="Check the permissible region, the coefficients, the units, and the sign of g2 "
    "(D ∂u/∂n along the outward normal).",
    tolerated_misfit=0.05,  # what a coarse mesh leaves
    negligible_misfit=0.025,  # half of that
    plateau=None,
    demanded=0.6,  # a source that explains less may only mend the mesh's error
    model_error=0.03,  # about the negligible misfit
)


class SourceProblem(BodyProblem):
    """Find p in −∇·(D∇u) + c u = p χ_Ω0 from g1 = u and g2 = D ∂u/∂n on the boundary.

    Each coefficient and each kind of data is a number, a mapping from tags to numbers, a function
    of x, an array, a Function or a UFL expression.

    Args:
        mesh: Triangles or tetrahedra.
        dirichlet: g1. An array has a value for each of `points`; masked ones are left out.
        neumann: g2, likewise. Without it the Robin condition holds on the whole boundary.
        points: Where the data were taken, shape (count, dimension), the same on every rank. They
            may cover any part of the boundary. The default is every boundary node.
        region: Ω0; the whole mesh by default.
        diffusion: D; 1 by default.
        reaction: c; 1 by default.
        robin: β in D ∂u/∂n + β u = 0, which holds wherever g2 is not given. A mapping is by facet
            tag, with zero elsewhere.
        form: `form(u, v)` returns a bilinear UFL form that replaces diffusion and reaction. Its
            adjoint is derived; g2 is its natural boundary value.
        noise: The relative standard deviation of g1, if known.
        noise_floor: A standard deviation on top of that, as a fraction of the largest |g1|.
        sigma: Instead of these, the standard deviation of each value of g1.
        cell_tags: For coefficients by tag, and to say which region a source lies in.
        facet_tags: For `robin` and data by tag.
        region_names: Names of the cell tags.
    """

    kind = ELLIPTIC

    def __init__(
        self,
        mesh: Mesh,
        *,
        dirichlet: Values,
        neumann: Values | None = None,
        points: ArrayLike | None = None,
        region: Region | None = None,
        diffusion: Values | None = None,
        reaction: Values | None = None,
        robin: Values = 0.0,
        form: BilinearForm | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: Values | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        self._noise = NoiseModel(noise, noise_floor)
        super().__init__(mesh, region, cell_tags, region_names)
        body, comm = self.support.whole, self.support.comm
        check_tags("facet_tags", facet_tags, body, body.dimension - 1)
        self._facet_tags = facet_tags

        def coefficient(name: str, given: Values | None, or_zero: bool) -> Array:
            if form is not None and given is not None:
                warn(f"{name} is not used, since `form` replaces it. Write it into the form.")
            values = cell_values(name, 1.0 if given is None else given, body, cell_tags)
            return check_sign(name, values, comm, or_zero=or_zero)

        beta = facet_values("robin", robin, self.support.surface, facet_tags)
        self._equation = Equation(
            self.support.surface,
            diffusion=coefficient("diffusion", diffusion, False),
            reaction=coefficient("reaction", reaction, True),
            robin=check_sign("robin", beta, comm, or_zero=True),
            form=form,
        )
        self._layouts: dict[tuple[bytes, bytes, bool], tuple[Channel, np.ndarray]] = {}
        self._measure(dirichlet, neumann, sigma, points)

    def with_data(
        self,
        dirichlet: Values,
        neumann: Values | None = None,
        *,
        sigma: Values | None = None,
        points: ArrayLike | None = None,
    ) -> Self:
        """The problem with other measurements, by default at the same points.

        The two share their matrices and factorizations.
        """
        other = copy.copy(self)
        other._measure(dirichlet, neumann, sigma, self.points if points is None else points)
        return other

    def _as_given(self, columns: list[Array]) -> Array:
        values = np.zeros(len(self._used))
        values[self._used] = columns[0]
        return np.ma.array(values, mask=self._masked) if self._masked.any() else values

    def _measure(
        self,
        dirichlet: Values,
        neumann: Values | None,
        sigma: Values | None,
        points: ArrayLike | None,
    ) -> None:
        points = self._take_points(self.support.surface.all_points if points is None else points)
        stated = {"dirichlet": dirichlet, "neumann": neumann, "sigma": sigma}
        given = {
            n: self._listed(n, v) for n, v in stated.items() if v is not None or n == "dirichlet"
        }
        masks = [np.ma.getmaskarray(v) for v in given.values() if isinstance(v, np.ndarray)]
        self._masked = np.any([np.zeros(len(points), dtype=bool), *masks], axis=0)
        channel, self._used = self._channel(has_flux=neumann is not None)
        self.channels, self.moved = [channel], channel.sensors.location.distances
        values = {name: self._sampled(name, each, channel.sensors) for name, each in given.items()}
        if "sigma" in values:
            check_sign("sigma", values["sigma"], self.support.comm, or_zero=False)
        readings = Readings(
            channel.sensors.places, values["dirichlet"], values.get("neumann"), values.get("sigma")
        )
        self.data = DataSet([readings], self._noise)

    def _channel(self, has_flux: bool) -> tuple[Channel, np.ndarray]:
        """The channel of the points that are not masked, and which points it uses."""
        surface, layout = self.support.surface, (self._points.tobytes(), self._masked.tobytes())
        if (*layout, has_flux) not in self._layouts:
            location, near = place(surface, self._points)
            used = near & ~self._masked
            sensors = Sensors(surface, self._points[used], location.subset(used))
            self._layouts[*layout, has_flux] = Channel(self._equation, sensors, has_flux), used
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
