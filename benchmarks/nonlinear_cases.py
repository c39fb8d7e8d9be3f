"""Nonlinear problems with a known coefficient, on the unit square with so many cells a side."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from soar_fenicsx import ParameterProblem, simulate


class Case(NamedTuple):
    problem: ParameterProblem
    truth: Callable[[np.ndarray], np.ndarray]

    def error(self, change: np.ndarray) -> float:
        """As `Result.error`, for a change from the first guess."""
        support = self.problem.support
        true = support.nodal("truth", self.truth)
        sizes = support.l2.norm(np.column_stack([support.guess + change - true, true]))
        return float(sizes[0] / sizes[1])


def bump(x: np.ndarray, a: float, b: float, width: float) -> np.ndarray:
    return np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / (2 * width**2))


def scattered(count: int) -> np.ndarray:
    return np.random.default_rng(count).uniform(0.05, 0.95, (count, 2))


def spaces(cells: int, guess: float, element: tuple = ("Lagrange", 1)) -> tuple:
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    u = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    p = fem.Function(fem.functionspace(square, element))
    p.x.array[:] = guess
    return u, p, ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(square)


def fixed(u: fem.Function, where: Callable, values: Callable) -> fem.DirichletBC:
    given = fem.Function(u.function_space)
    given.interpolate(values)
    return fem.dirichletbc(given, fem.locate_dofs_geometrical(u.function_space, where))


def rim(x: np.ndarray) -> np.ndarray:
    return np.isclose(abs(x[:2] - 0.5).max(axis=0), 0.5)


def diffusion(cells: int) -> Case:
    """−∇·(p∇u) = 10, read inside."""
    u, p, v, _ = spaces(cells, 1.0)
    form = (p * inner(grad(u), grad(v)) - inner(10.0, v)) * dx
    bcs = [fixed(u, rim, lambda x: 0 * x[0])]
    problem = ParameterProblem(form, u, p, points=scattered(200), values=0.0, bcs=bcs)
    return Case(problem, lambda x: 1 + 2 * bump(x, 0.3, 0.65, 0.15))


def reaction(cells: int) -> Case:
    """−Δu + p u³ = 20, with p in cells."""
    u, p, v, _ = spaces(cells, 10.0, ("DG", 0))
    form = (inner(grad(u), grad(v)) + inner(p * u**3 - 20, v)) * dx
    bcs = [fixed(u, rim, lambda x: 1 + 0 * x[0])]
    problem = ParameterProblem(form, u, p, points=scattered(150), values=0.0, bcs=bcs)
    return Case(problem, lambda x: 10 + 60 * bump(x, 0.6, 0.4, 0.14))


def corrosion(cells: int) -> Case:
    """Δu = 0 with ∂u/∂n + p u = 0 on the top; a flux enters below, where u is read."""
    u, p, v, _ = spaces(cells, 1.0)
    square = u.function_space.mesh
    top, bottom = (
        mesh.locate_entities_boundary(square, 1, lambda x, y=y: np.isclose(x[1], y)) for y in (1, 0)
    )
    facets = np.concatenate([top, bottom])
    marks = np.repeat([1, 2], [len(top), len(bottom)]).astype(np.int32)
    tags = mesh.meshtags(square, 1, np.sort(facets), marks[facets.argsort()])
    ds = ufl.Measure("ds", square, subdomain_data=tags)
    form = inner(grad(u), grad(v)) * dx + inner(p * u, v) * ds(1) - inner(1.0, v) * ds(2)
    along = np.linspace(0.02, 0.98, 30)
    points = np.vstack(
        [np.c_[along, 0 * along], np.c_[0 * along, along], np.c_[0 * along + 1, along]]
    )
    problem = ParameterProblem(form, u, p, points=points, values=0.0)
    return Case(problem, lambda x: 1 + 4 * np.exp(-((x[0] - 0.3) ** 2) / 0.08))


def quasilinear(cells: int) -> Case:
    """−∇·(eᵖ (1 + u²) ∇u) = 0, driven from left to right and from bottom to top."""
    u, p, v, _ = spaces(cells, 0.0)
    form = ufl.exp(p) * (1 + u**2) * inner(grad(u), grad(v)) * dx
    bcs = [
        [fixed(u, lambda x, k=k: np.isclose(abs(x[k] - 0.5), 0.5), lambda x, k=k: 2 * x[k] - 1)]
        for k in (0, 1)
    ]
    problem = ParameterProblem([form, form], u, p, points=scattered(80), values=0.0, bcs=bcs)
    return Case(problem, lambda x: 1.5 * bump(x, 0.35, 0.4, 0.15) - bump(x, 0.7, 0.7, 0.15))


def absorption(cells: int) -> Case:
    """−Δu + p u = 0, lit from four directions in turn and read on the boundary."""
    u, p, v, x = spaces(cells, 5.0)
    body = (inner(grad(u), grad(v)) + inner(p * u, v)) * dx + inner(u, v) * ufl.ds
    lamps = [
        fem.Constant(u.function_space.mesh, np.array(at, dtype=u.dtype))
        for at in ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1))
    ]
    forms = [body - inner(ufl.exp(-10 * ufl.dot(x - at, x - at)), v) * ufl.ds for at in lamps]
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    rays = np.c_[np.cos(angles), np.sin(angles)]
    points = 0.5 + 0.5 * rays / abs(rays).max(axis=1, keepdims=True)
    problem = ParameterProblem(forms, u, p, points=points, values=0.0)
    return Case(problem, lambda x: 5 + 25 * bump(x, 0.3, 0.35, 0.16))


CASES = {case.__name__: case for case in (diffusion, reaction, corrosion, quasilinear, absorption)}


def measured(name: str, cells: int, noise: float, seed: int = 0) -> Case:
    """With data from a mesh that is finer, and shares few nodes."""
    fine, coarse = CASES[name](int(2.5 * cells) + 1), CASES[name](cells)
    values = simulate(fine.problem, fine.truth, noise=noise, seed=seed)
    return Case(coarse.problem.with_data(values), coarse.truth)
