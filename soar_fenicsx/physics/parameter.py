"""Any coefficient of a user's own equation F(u, p; v) = 0."""

import copy
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import basix
import numpy as np
import ufl
from dolfinx.fem import DirichletBC, Function
from dolfinx.mesh import EntityMap
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce, require_agreement, together
from soar_fenicsx.pde.nonlinear.assembly import Compiler
from soar_fenicsx.pde.nonlinear.experiments import Experiments
from soar_fenicsx.pde.nonlinear.extent import extent
from soar_fenicsx.pde.nonlinear.model import ResidualModel
from soar_fenicsx.pde.nonlinear.observation import at_points, of_functionals
from soar_fenicsx.pde.nonlinear.unknown import Unknown
from soar_fenicsx.pde.sampling import Region, numeric
from soar_fenicsx.physics.base import checked_points, facts_of, prepared_body
from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Work, gathered
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Places, Readings

PARAMETER = Kind(
    name="parameter",
    unknown="coefficient",
    options={"formulation": "boundary"},
    advice="Check F, the boundary conditions, the first guess and the order of the values.",
    tolerated_misfit=0.05,  # what a coarse mesh leaves
    negligible_misfit=0.025,  # half of that
    plateau=None,
    decay=0.25,  # the best on 24 random coefficients of five problems
)

# Pictures show a sensor on the surface if it is within this share of a facet's size.
_ON_SURFACE = 0.1


class ParameterProblem:
    """Find p in F(u, p; v) = 0 from readings of u. UFL takes the derivatives.

    Args:
        F: The residual, which may be nonlinear in u and in p; or a list, one for each experiment.
        u: The state. Its values start Newton's method, and are left as they are.
        p: A scalar Lagrange or DG Function with the first guess, also left as it is. It is sought
            wherever F uses it: in all cells, in some, or on facets.
        values: A reading for each point or functional; NaN or masked where there is none. A list
            of experiments adds a first axis, and at points a u with components adds a last one.
        points: Where u was read, shape (count, dimension), the same on every rank.
        functionals: Instead of points, forms that are linear in u, such as `u * ds(1)`.
        bcs: The Dirichlet conditions, or a list of them for each experiment.
        reference: Readings like `values` of a body whose p is the first guess. Then only the
            change from them is fitted, and errors that both share drop out.
        region: Cells to which the search is limited.
        noise: The relative standard deviation of the values, if known.
        noise_floor: A standard deviation on top of that, as a fraction of the largest value.
        sigma: Instead of these, the standard deviation of each value.
        entity_maps: As for `dolfinx.fem.form`, if p or another Function lives on a submesh.
    """

    def __init__(
        self,
        F: ufl.Form | Sequence[ufl.Form],
        u: Function,
        p: Function,
        *,
        values: ArrayLike,
        points: ArrayLike | None = None,
        functionals: Sequence[ufl.Form] | None = None,
        bcs: Sequence[DirichletBC] | Sequence[Sequence[DirichletBC]] | None = None,
        reference: ArrayLike | None = None,
        region: Region | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: ArrayLike | None = None,
        entity_maps: Sequence[EntityMap] | None = None,
    ) -> None:
        self._noise = NoiseModel(noise, noise_floor)
        listed = isinstance(F, list | tuple)
        forms = list(F) if listed else [F]
        _check(forms, u, p)
        body = prepared_body(u.function_space.mesh)
        self.support = Unknown(body, p, extent(forms, p, body.whole, region))
        compiler = Compiler(u.x.array.dtype, _listed(entity_maps))
        self._experiments = Experiments(forms, _conditions(bcs, len(forms), u), u, p, compiler)
        if (points is None) == (functionals is None) or not (points is not None or functionals):
            raise InputError("Say where u was read: give either points or a list of functionals.")
        self._observation = (
            of_functionals(u, body.whole, _listed(functionals), compiler)
            if points is None
            else at_points(u.function_space, body.whole, checked_points(points, body))
        )
        near = _ON_SURFACE * body.surface.spacing
        self._inside = body.surface.locate(self.points, near).distances > near
        self._shape = (len(forms),) * listed + self._observation.shape
        # Point readings are singularly sensitive to a coefficient, and L² would show that.
        smooth = {} if self._experiments.linear else {"source_space": "H1"}
        options = {**PARAMETER.options, **smooth, "initial": self.support.guess}
        self.kind = replace(PARAMETER, options=options)
        self._measure(values, reference, sigma)

    def with_data(
        self,
        values: ArrayLike,
        *,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
    ) -> Self:
        """The problem with other values, and by default the same reference and sigma."""
        other = copy.copy(self)
        other._measure(
            values,
            self._reference if reference is None else reference,
            self._sigma if sigma is None else sigma,
        )
        return other

    @property
    def points(self) -> Array:
        """Where the data were taken."""
        return self._observation.points

    @property
    def layout(self) -> Hashable:
        return self._places.tobytes()

    def model(self, batch: Sequence[Self], work: Work) -> ResidualModel:
        if work.formulation != "boundary":
            raise InputError('A ParameterProblem has only the formulation "boundary".')
        [one], rows = batch, (len(self._experiments.each), -1)
        reference = None if one._reference is None else one._reference.reshape(rows)
        parts = self.support, self._experiments, self._observation
        return ResidualModel(*parts, one.data, one._places.reshape(rows), reference, work)

    def respond(self, source: Array) -> Array:
        """The readings for some p, laid out as `values`, with the same gaps."""
        model = self.model([self], Work(norm="lumped"))
        readings = gathered(model, model.predict(source[:, None]))[:, 0]
        return np.where(self._places >= 0, readings[self._places], np.nan)

    def sourceless(self) -> float:
        """The part of a reading that simulated noise leaves alone: none."""
        return 0.0

    def facts(self) -> dict[str, Any]:
        facts = facts_of(self.kind, self.support, self.data, self._observation.moved, "u")
        units = dict.fromkeys(("unit", "power_unit", "field_unit"))
        return facts | units | {"mesh": self.support.facts(), "unknown": self.kind.unknown}

    def scales(self) -> list[float]:
        return [zlib.crc32("".join(self._experiments.signatures).encode())]

    def traits(self) -> list[tuple[Space, Array]]:
        """Sizes that do not depend on how the degrees of freedom are numbered."""
        experiments, support, sensors = self._experiments, self.support, self._observation.matrix
        support.fill(experiments.p, support.guess)
        sizes = [sensors.petsc.norm()]
        for each in experiments.each:
            residual = experiments.residual(each, experiments.start)
            matrix = each.by_state.matrix(each.bcs)
            twice = matrix(matrix(residual[:, None]))
            blocks = [residual, twice, sensors(twice)]
            sizes += [matrix.petsc.norm(), *reduce(support.comm, [np.sum(b**2) for b in blocks])]
        arrays = [self._places + 1.0, *([] if self._reference is None else [self._reference])]
        return [
            (Space.euclidean(1), np.nan_to_num([sizes])),
            (support.l2, support.points),
            *((Space.euclidean(a.size), np.nan_to_num(a).reshape(-1, 1)) for a in arrays),
        ]

    def _measure(
        self, values: ArrayLike, reference: ArrayLike | None, sigma: ArrayLike | None
    ) -> None:
        """A channel holds one component in one experiment."""
        self._reference = None if reference is None else self._table("reference", reference)
        self._sigma = None if sigma is None else self._table("sigma", sigma)
        table = self._table("values", values)
        taken = ~np.isnan(table if self._reference is None else table + self._reference)
        if taken.sum() < 2:
            raise InputError(f"There are {taken.sum()} usable measurements; at least 2 are needed.")
        if self._sigma is not None and not (self._sigma[taken] > 0).all():
            raise InputError("sigma must be positive wherever there is a value.")
        numbers = np.arange(table.size).reshape(len(self._experiments.each), len(self.points), -1)
        self._places = np.full(self._shape, -1)
        channels, shared = list[Readings](), dict[bytes, Places]()
        for name, entries in enumerate(numbers.mT.reshape(-1, len(self.points)), 1):
            if not (kept := taken.flat[entries]).any():
                continue
            entries, before = entries[kept], sum(len(channel.values) for channel in channels)
            self._places.flat[entries] = before + np.arange(len(entries))
            places = shared.setdefault(kept.tobytes(), Places(self.points[kept]))
            deviations = None if self._sigma is None else self._sigma.flat[entries]
            band = str(name) if table.size > len(self.points) else ""
            readings = Readings(places, table.flat[entries], sigma=deviations, band=band)
            channels.append(replace(readings, inside=self._inside[kept]))
        self.data = DataSet(channels, self._noise)

    def _table(self, name: str, given: ArrayLike) -> Array:
        with together(self.support.comm):
            array = numeric(name, given)
        require_agreement(self.support.comm, name, array)
        if array.shape not in ((), self._shape):
            raise InputError(f"{name} must have the shape {self._shape}, not {array.shape}.")
        if np.isinf(array).any():
            raise InputError(f"{name} holds an infinite number. Write NaN for a missing one.")
        return np.broadcast_to(array, self._shape).copy()


def _check(forms: Sequence[ufl.Form], u: Function, p: Function) -> None:
    for name, given in (("u", u), ("p", p)):
        if not isinstance(given, Function):
            raise InputError(f"{name} must be a Function of DOLFINx, not {type(given).__name__}.")
    element = p.function_space.ufl_element()
    if p.ufl_shape or element.element_family != basix.ElementFamily.P or element.is_quadrature:
        raise InputError("p must be a scalar Function of Lagrange or DG elements.")
    if u is p or u.x.array.real.dtype != np.float64:
        raise InputError("u must be another Function than p, and have double precision.")
    for form in forms or [None]:
        if not isinstance(form, ufl.Form):
            raise InputError(f"F must be a UFL form or a list of them, not {form!r:.60}.")
        if [v.ufl_function_space() for v in form.arguments()] != [u.function_space]:
            raise InputError(
                "F must hold a test function of the space of u, and no trial function: write u "
                "in its place."
            )


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _conditions(bcs: Any, count: int, u: Function) -> list[list[DirichletBC]]:
    """Those of each experiment."""
    nested = any(isinstance(each, list | tuple) for each in _listed(bcs))
    lists = [_listed(each) for each in bcs] if nested else [_listed(bcs)] * count
    if len(lists) != count:
        raise InputError(f"bcs has {len(lists)} lists, but F has {count} experiments.")
    space = u.function_space._cpp_object
    for condition in (condition for each in lists for condition in each):
        if not isinstance(condition, DirichletBC) or not space.contains(condition.function_space):
            raise InputError("bcs must be Dirichlet conditions of DOLFINx on the space of u.")
    return lists
