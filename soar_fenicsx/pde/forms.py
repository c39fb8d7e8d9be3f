"""The UFL forms of −∇·(D∇u) + c u = p, and their coefficients.

With a = `elliptic` plus any Robin term and b = α `boundary_mass`, the coupled Robin system for
u = u_re + i u_im is

    a(u_re, v) − b(u_im, v) = (p, v) + ⟨g2, v⟩,
    a(u_im, v) + b(u_re, v) = b(g1, v).

Its adjoint has `ufl.adjoint(a)` in place of a, which is the transposed matrix. Each form is
assembled once; `coupled` arranges the blocks to suit the scalar type and the solver.
"""

from collections.abc import Callable

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace

from soar_fenicsx.errors import InputError
from soar_fenicsx.regularization.operator import Array

type BilinearForm = Callable[[ufl.Argument, ufl.Argument], ufl.Form]


def arguments(space: FunctionSpace) -> tuple[ufl.Argument, ufl.Argument]:
    return ufl.TrialFunction(space), ufl.TestFunction(space)


def elliptic(space: FunctionSpace, diffusion: Function, reaction: Function) -> ufl.Form:
    u, v = arguments(space)
    # The coefficients are constant on cells, so the gradients need fewer points than the values.
    coarse = ufl.dx(degree=2 * space.ufl_element().degree - 2)
    stiffness = ufl.inner(diffusion * ufl.grad(u), ufl.grad(v)) * coarse
    return stiffness + reaction * ufl.inner(u, v) * ufl.dx


def users(form: BilinearForm, space: FunctionSpace) -> ufl.Form:
    bilinear = form(*arguments(space)) if callable(form) else None
    if not isinstance(bilinear, ufl.Form) or len(bilinear.arguments()) != 2:
        raise InputError("form(u, v) must return a UFL form that is linear in u and in v.")
    inputs = [f.ufl_function_space().ufl_domain() for f in bilinear.coefficients()]
    if {*bilinear.ufl_domains(), *inputs} != {space.mesh.ufl_domain()}:
        raise InputError("form(u, v) holds a Function or a measure of another mesh.")
    try:
        ufl.algorithms.compute_form_data(bilinear)
    except ufl.algorithms.check_arities.ArityMismatch as error:
        raise InputError(f"form(u, v) must be linear in u and in v. {error}") from error
    return bilinear


def mass(space: FunctionSpace) -> ufl.Form:
    return ufl.inner(*arguments(space)) * ufl.dx


def boundary_mass(space: FunctionSpace, facets: np.ndarray, weight: Function) -> ufl.Form:
    """∫ weight u v over some exterior facets."""
    mesh = space.mesh
    ones = np.ones(len(facets), dtype=np.int32)
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, np.sort(facets), ones)
    return weight * ufl.inner(*arguments(space)) * ufl.ds(1, domain=mesh, subdomain_data=tags)


def cell_function(cells: FunctionSpace, values: Array | float) -> Function:
    """A number, or a matrix, on each cell."""
    shape = np.shape(values)[1:]
    space = dolfinx.fem.functionspace(cells.mesh, ("DG", 0, shape)) if shape else cells
    function = Function(space, dtype=np.float64)
    function.x.array.reshape(-1, *shape)[space.dofmap.list[:, 0]] = values
    return function
