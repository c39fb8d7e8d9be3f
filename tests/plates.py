"""Small problems with an unknown coefficient. They share their forms, which compile once."""

import functools

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import grad, inner

import soar_fenicsx as soar

POINTS = np.random.default_rng(0).uniform(0.03, 0.97, (40, 2))
P1, DG0 = ("Lagrange", 1), ("DG", 0)


def hill(x):
    return 1 + 2 * np.exp(-12 * (x[0] - 0.4) ** 2 - 12 * (x[1] - 0.6) ** 2)


class Plate:
    """The unit square. Its left half and its top have the tag 1, and its bottom the tag 2."""

    def __init__(self, cells, comm):
        self.mesh = square = mesh.create_unit_square(comm, cells, cells)
        self.space = fem.functionspace(square, P1)
        self.u, self.v = fem.Function(self.space), ufl.TestFunction(self.space)
        self.left = mesh.locate_entities(square, 2, lambda x: x[0] < 0.501)
        self.top = mesh.locate_entities_boundary(square, 1, lambda x: x[1] > 0.999)
        bottom = mesh.locate_entities_boundary(square, 1, lambda x: x[1] < 0.001)
        facets = np.union1d(self.top, bottom)
        tags = mesh.meshtags(square, 1, facets, np.int32(1) + np.isin(facets, bottom))
        self.dx = ufl.Measure("dx", square, subdomain_data=mesh.meshtags(square, 2, self.left, 1))
        self.ds = ufl.Measure("ds", square, subdomain_data=tags)
        dofs = fem.locate_dofs_topological(self.space, 1, bottom)
        self.bcs = [fem.dirichletbc(self.constant(0.5), dofs, self.space)]

    def constant(self, value):
        return fem.Constant(self.mesh, self.u.dtype.type(value))

    def unknown(self, element=P1, guess=1.0, on=None):
        p = fem.Function(fem.functionspace(on or self.mesh, element))
        p.x.array[:] = guess
        return p

    def diffusion(self, p, load=4.0):
        """Linear in u."""
        return (
            inner(p * grad(self.u), grad(self.v)) - inner(self.constant(load), self.v)
        ) * self.dx

    def reaction(self, p, measure=None):
        """Cubic in u, and with no value for p < 0."""
        u, v = self.u, self.v
        body = (inner(grad(u), grad(v)) - inner(10.0, v)) * self.dx
        return body + inner(3 * ufl.sqrt(p) * u**3, v) * (measure or self.dx)

    def problem(self, form, p, **more):
        stated = {"values": 0.0, "points": POINTS, "bcs": self.bcs} | more
        return soar.ParameterProblem(form, self.u, p, **stated)


@functools.cache
def plate(cells=8, comm=None):
    return Plate(cells, MPI.COMM_SELF if comm == "self" else MPI.COMM_WORLD)


@functools.cache
def blank(equation, cells=8, element=P1, comm=None):
    body = plate(cells, comm)
    p = body.unknown(element)
    return body.problem(getattr(body, equation)(p), p)


@functools.cache
def measured(equation, truth=hill, element=P1, noise=0.005, comm=None):
    """With data from a finer mesh."""
    values = soar.simulate(blank(equation, 21), truth, noise=noise)
    return blank(equation, 12, element, comm).with_data(values)


def extremes(result):
    values, comm = result.source.x.array.real, result.source.function_space.mesh.comm
    return comm.allreduce(values.min(initial=9), MPI.MIN), comm.allreduce(values.max(), MPI.MAX)
