"""The `Support` of a user's Function: those of its values that act in some cells or facets."""

from collections.abc import Callable
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import ufl
from dolfinx.fem import Function
from ufl.core.expr import Expr

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.pde.nonlinear.numbering import numbers
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.sampling import checked, padded
from soar_fenicsx.pde.simplices import Simplices, combinations
from soar_fenicsx.pde.solvers import RealSolver
from soar_fenicsx.pde.spaces import new_function
from soar_fenicsx.pde.variation import Variation
from soar_fenicsx.regularization.operator import Array, Metric, Space
from soar_fenicsx.results.record import Grid
from soar_fenicsx.runtime.forms import compile_expression
from soar_fenicsx.seam.model import Norm
from soar_fenicsx.seam.support import Graph, Support, Values


class Unknown:
    """Its nodes are the owned degrees of freedom that act. The others keep their first guess.

    Attributes:
        guess: The first guess at the nodes.
        selection: From all owned degrees of freedom to the nodes.
    """

    def __init__(self, body: Body, p: Function, simplices: Simplices) -> None:
        self.body, self.space, self._simplices = body, p.function_space, simplices
        self.comm, self.dimension = body.comm, body.dimension
        self.size, self.radius = body.size, body.radius
        self._dofs = np.flatnonzero(simplices.mass.diagonal() > 0)
        self.selection = combinations(
            self.space, self._dofs[:, None], np.ones((len(self._dofs), 1))
        )
        self._mass = self.selection @ simplices.mass @ self.selection.transposed()
        self.points = self.space.tabulate_dof_coordinates()[self._dofs, : self.dimension]
        self.measure = float(reduce(self.comm, simplices.measures.sum()))
        # Row sums vanish for quadratic elements; for linear and constant ones this is the same.
        diagonal = self._mass.diagonal()
        self.volumes = diagonal * self.measure / reduce(self.comm, diagonal.sum())
        self.centres = self.points
        self.ids = numbers(self._distinct_points(), self.radius, self.comm)
        self.l2 = Space(self.ids, self._mass, self.comm)
        self._whole_guess = p.x.array[: self.space.dofmap.index_map.size_local].copy()
        self.guess = self.nodal("p", p)

    def _distinct_points(self) -> Array:
        """Discontinuous elements have several nodes at a point, so each is drawn into its cell."""
        if not self._simplices.element.discontinuous:
            return self.points
        every = self.space.tabulate_dof_coordinates()[:, : self.dimension]
        dofs = self.space.dofmap.list
        every[dofs] += 0.5 * (every[dofs].mean(axis=1, keepdims=True) - every[dofs])
        return every[self._dofs]

    def nodal(self, name: str, given: Values) -> Array:
        owned = len(self._whole_guess)
        if isinstance(given, Expr):
            given = self._interpolated(name, given).x.array[:owned]
        with together(self.comm):
            if callable(given):
                given = given(padded(self.points))
            elif not isinstance(given, Number) and np.shape(given) == (owned,):
                given = np.asarray(given)[self._dofs]
            return checked(name, given, len(self._dofs), "degrees of freedom of p on this rank")

    def _interpolated(self, name: str, given: Expr) -> Function:
        if isinstance(given, Function) and given.function_space == self.space:
            return given
        if given.ufl_shape or set(ufl.domain.extract_domains(given)) != {self.space.ufl_domain()}:
            raise InputError(
                f"{name} must be a number, a function of x, or a scalar Function or expression on "
                "the mesh of p."
            )
        compiled = compile_expression(given, self.space.element.interpolation_points, self.comm)
        function = Function(self.space, dtype=compiled.dtype)
        function.interpolate(compiled)
        return function

    def fill(self, function: Function, values: Array) -> None:
        function.x.array[: len(self._whole_guess)] = self._whole_guess
        function.x.array[self._dofs] = values
        function.x.scatter_forward()

    def function(self, values: Array, name: str) -> Function:
        self.fill(function := new_function(self.space, name), values)
        return function

    def metric(self, norm: Norm) -> Metric:
        if norm == "H1":
            return self._variation.metric(None, self.dimension)
        if norm == "L2" and self._simplices.element.degree:
            return Metric(self.l2, RealSolver(self._mass, self.dimension, Budget(solves=100)).solve)
        volumes = self.volumes[:, None]
        return Metric(Space(self.ids, lambda x: volumes * x, self.comm), lambda x: x / volumes)

    def variation(self, values: Array) -> Metric:
        return self._variation.metric(values, self.dimension)

    @cached_property
    def _variation(self) -> Variation:
        slopes = [slope @ self.selection.transposed() for slope in self._simplices.slopes]
        return Variation(self.l2, self._mass, slopes, self._simplices.measures, self.radius)

    @cached_property
    def graph(self) -> Graph:
        return self._mass.graph()

    def region_at(self, point: Array) -> None:
        return None

    def shares(self, marked: np.ndarray) -> tuple[float, dict[str, float]]:
        return float(reduce(self.comm, self.volumes[marked].sum())) / self.measure, {}

    def grid(self, arrays: dict[str, Array]) -> Grid:
        """With the values at the corners, which cells share only if the elements are continuous."""
        simplices, at_corners = self._simplices, self._at_corners
        corners = simplices.nodes.ravel()
        names = np.arange(len(corners)) if simplices.element.discontinuous else corners
        _, first, cells = np.unique(names, return_index=True, return_inverse=True)
        points, cells = (
            simplices.corners.reshape(-1, self.dimension)[first],
            cells.reshape(simplices.nodes.shape),
        )
        if simplices.dimension == self.dimension:  # VTK's volumes are positively oriented.
            flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
            cells[flipped, :2] = cells[flipped, 1::-1]
        values = {name: at_corners(array[:, None])[first, 0] for name, array in arrays.items()}
        cells += sum(self.comm.allgather(len(points))[: self.comm.rank])
        return Grid(points, cells, values, {"region": np.zeros(len(cells), dtype=np.int32)})

    @cached_property
    def _at_corners(self) -> Sparse:
        return self._simplices.at_corners @ self.selection.transposed()

    def outline(self) -> Grid:
        return self.body.outline()

    def recipe(self) -> Callable[[], Support]:
        return lambda: self

    def facts(self) -> dict[str, Any]:
        return self.body.facts() | {
            "source_nodes": int(reduce(self.comm, len(self.ids))),
            "source_measure": self.measure,
            "source_dimension": self._simplices.dimension,
        }
