"""The inverse source problem: a body, an equation, a permissible region and measurements."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import dolfinx
import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike
from petsc4py import PETSc

from soar_fenicsx.errors import InputError
from soar_fenicsx.inversion.data import NoiseModel, Readings, checked, checked_points
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.equation import Channel, Equation
from soar_fenicsx.pde.forms import BilinearForm, Coefficient, Field, by_tag, cell_function, mass
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.placement import place
from soar_fenicsx.pde.planning import require_room
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.surface import Surface
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.runtime.failure import abort_on_uncaught
from soar_fenicsx.runtime.launcher import check_launcher
from soar_fenicsx.runtime.threads import share_cores

type Region = ArrayLike | Callable[[Array], np.ndarray]
"""Local cell indices, or a marker of points x of shape (3, n) that cell midpoints must satisfy."""
type Values = float | ArrayLike | Mapping[int, float] | Field | Function


class Problem(ABC):
    """What every kind of problem has. Each channel is an equation with its own measurements."""

    kind: ClassVar[str]
    defaults: ClassVar[dict[str, Any]] = {}

    channels: list[Channel]
    readings: list[Readings]
    noise: NoiseModel
    moved: Array
    """How far each point was moved onto the boundary."""
    quantity = "g1"
    unit: str | None = None

    def __init__(
        self,
        mesh: Mesh,
        region: Region | None,
        cell_tags: MeshTags | None,
        region_names: Mapping[int, str] | None,
    ) -> None:
        check_launcher(mesh.comm)
        share_cores(mesh.comm)
        abort_on_uncaught()
        PETSc.garbage_cleanup(mesh.comm)
        require_room(mesh.topology.index_map(0).size_global, mesh.topology.dim, mesh.comm)
        self.body = Domain(mesh)
        self.region = Subdomain(self.body, self._cells(region))
        self.surface = Surface(self.body)
        self.cell_tags, self.region_names = cell_tags, dict(region_names or {})

    @property
    def source_space(self) -> dolfinx.fem.FunctionSpace:
        """Linear elements on Ω0."""
        return self.region.domain.space

    def _cells(self, region: Region | None) -> np.ndarray | None:
        """The owned cells of Ω0; None if it is the whole body."""
        if region is None:
            return None
        with together(self.body.comm):
            inside = _marked(self.body, region)[: self.body.owned_cells]
        count, others = reduce(self.body.comm, [np.sum(inside), np.sum(~inside)])
        if not count:
            raise InputError("The permissible region of the source is empty: it holds no cell.")
        return np.flatnonzero(inside) if others else None

    @abstractmethod
    def as_given(self, columns: list[Array]) -> Array:
        """Values at the sensors of each channel, laid out as the problem takes its data."""

    def cell_labels(self) -> np.ndarray:
        """The tag of each local cell; zero where it has none."""
        labels = np.zeros(len(self.body.space.dofmap.list), dtype=np.int32)
        if self.cell_tags is not None:
            labels[self.cell_tags.indices] = self.cell_tags.values
        return labels

    def on_region(self, name: str, source: Values) -> Array:
        """A source in any of its guises, at the nodes of Ω0."""
        part = self.region.domain
        values: object
        if isinstance(source, Mapping):
            with together(part.comm):
                on_cells = by_tag(name, source, self.cell_tags, self.region.cells, default=0.0)
            values = (
                Sparse.assemble(mass(part.space, cell_function(part.cells, on_cells))).row_sums()
                / part.volumes
            )
        elif isinstance(source, Function) and source.function_space.mesh is not part.mesh:
            values = self.region.restrict(_nodal(name, source, self.body)[:, None])[:, 0]
        elif isinstance(source, Function):
            values = _nodal(name, source, part)
        else:
            with together(part.comm):
                values = source(padded(part.points)) if callable(source) else source
        with together(part.comm):
            return checked(name, values, part.owned)


class SourceProblem(Problem):
    """Find p in −∇·(D∇u) + c u = p χ_Ω0 from g1 = u and g2 = D ∂u/∂n on the boundary.

    Args:
        mesh: Triangles or tetrahedra.
        dirichlet: g1: a Function, a function of x, or an array with a value for each of `points`.
        neumann: g2, likewise. Without it the Robin condition holds on the whole boundary.
        points: Where the data were taken, shape (count, dimension), the same on every rank. They
            may cover any part of the boundary. The default is every boundary node.
        region: Ω0; the whole mesh by default.
        diffusion: D.
        reaction: c.
        robin: β in D ∂u/∂n + β u = 0, which holds wherever g2 is not given. A mapping is by facet
            tag, with zero elsewhere.
        form: `form(u, v)` returns a bilinear UFL form that replaces diffusion and reaction. Its
            adjoint is derived; g2 is its natural boundary value.
        noise: The relative standard deviation of g1, if known.
        noise_floor: A standard deviation on top of that, as a fraction of the largest |g1|.
        sigma: Instead of these, the standard deviation of each value of g1.
        cell_tags: For coefficients by tag, and to say which region a source lies in.
        facet_tags: For `robin` by tag.
        region_names: Names of the cell tags.
    """

    kind = "elliptic"

    def __init__(
        self,
        mesh: Mesh,
        *,
        dirichlet: Values,
        neumann: Values | None = None,
        points: ArrayLike | None = None,
        region: Region | None = None,
        diffusion: Coefficient = 1.0,
        reaction: Coefficient = 1.0,
        robin: Coefficient = 0.0,
        form: BilinearForm | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: Values | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        self.noise = NoiseModel(noise, noise_floor)
        super().__init__(mesh, region, cell_tags, region_names)
        self._equation = Equation(
            self.surface,
            diffusion=diffusion,
            reaction=reaction,
            robin=robin,
            form=form,
            cell_tags=cell_tags,
            facet_tags=facet_tags,
        )
        self._layouts: dict[tuple[bytes, bool], tuple[Channel, np.ndarray]] = {}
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
        other._measure(dirichlet, neumann, sigma, self._points if points is None else points)
        return other

    @property
    def points(self) -> Array:
        """Where the data were taken."""
        return self.surface.all_points if self._points is None else self._points

    def as_given(self, columns: list[Array]) -> Array:
        values = np.zeros(len(self._near))
        values[self._near] = columns[0]
        return values

    def _measure(
        self,
        dirichlet: Values,
        neumann: Values | None,
        sigma: Values | None,
        points: ArrayLike | None,
    ) -> None:
        self._points = None if points is None else checked_points(points, self.body.dimension)
        layout = (self.points.tobytes(), neumann is not None)
        if layout not in self._layouts:
            location, near = place(self.surface, self.points)
            sensors = Sensors(self.surface, self.points[near], location.subset(near))
            self._layouts[layout] = Channel(self._equation, sensors, neumann is not None), near
        channel, near = self._layouts[layout]
        self._near = near
        self.channels, self.moved = [channel], channel.sensors.location.distances

        def sampled(name: str, given: Values) -> Array:
            if isinstance(given, Function):
                nodal = _nodal(name, given, self.body)[:, None]
                values = channel.sensors.gather(channel.sensors.sample(nodal)[:, 0])
                return checked(name, values, len(values), positive=name == "sigma")
            given = given(padded(self.points)) if callable(given) else given
            return checked(name, given, len(near), positive=name == "sigma")[near]

        flux = None if neumann is None else sampled("neumann", neumann)
        deviations = None if sigma is None else sampled("sigma", sigma)
        self.readings = [Readings(sampled("dirichlet", dirichlet), flux, deviations)]


def padded(points: Array) -> Array:
    """Points in the shape (3, n) that DOLFINx gives to functions of x."""
    return np.vstack([points.T, np.zeros((3 - points.shape[1], len(points)))])


def _marked(body: Domain, region: Region) -> np.ndarray:
    """Whether each local cell is in a region."""
    every = np.arange(len(body.space.dofmap.list), dtype=np.int32)
    if callable(region):
        region = region(dolfinx.mesh.compute_midpoints(body.mesh, body.dimension, every).T)
    cells = np.asarray(region)
    if cells.dtype == bool and cells.shape == every.shape:
        return cells
    if cells.size and (
        cells.dtype.kind not in "iu" or not 0 <= cells.min() <= cells.max() < len(every)
    ):
        raise InputError("region must be indices of local cells, or a marker function of x.")
    return np.isin(every, cells)


def _nodal(name: str, function: Function, domain: Domain) -> Array:
    if function.function_space.mesh is not domain.mesh or function.ufl_shape:
        raise InputError(
            f"{name} must be a scalar Function on the problem's mesh. Values from another mesh "
            "go in as an array with their `points`, which are then checked."
        )
    linear = Function(domain.space, dtype=function.dtype)
    linear.interpolate(function)
    if reduce(domain.comm, linear.x.array.imag.any()):
        raise InputError(f"{name} must be real.")
    return linear.x.array[: domain.owned].real
