"""Small problems for the tests. They work on any number of ranks."""

import functools

from mpi4py import MPI

import dolfinx
import numpy as np

import soar_fenicsx as soar
from soar_fenicsx.case.distribution import distribute
from soar_fenicsx.formats.meshes import Ball, mesh_shape
from soar_fenicsx.inversion.plan import make_plan

comm = MPI.COMM_WORLD


def tilted(x):
    return 1 + x[0] + x[1]


def box(cells, dimension=2, length=1.0):
    corners = [np.zeros(dimension), np.full(dimension, length)]
    make = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
    return make(comm, corners, [cells] * dimension)


def middle(dimension=2, length=1.0):
    return lambda x: (abs(x[:dimension] / length - 0.5) < 0.25).all(axis=0)


def detectors(count, dimension=2):
    """Points strewn over the boundary of the unit box."""
    directions = np.random.default_rng(count).normal(size=(count, dimension))
    return 0.5 + 0.5 * directions / abs(directions).max(axis=1, keepdims=True)


@functools.cache
def ball_arrays(size, dimension=2):
    return mesh_shape(Ball((0,) * dimension, 1), {"core": Ball((0,) * dimension, 0.5)}, size)


def ball(size, dimension=2):
    """The unit disk or ball, and the cells of its core of radius 1/2."""
    loaded = distribute(comm, lambda: ball_arrays(size, dimension))
    return loaded.mesh, loaded.cell_labels == 1


def measured(mesh, source=tilted, noise=0.01, seed=0, **model):
    """A problem whose data come from a source on the same mesh."""
    blank = soar.SourceProblem(mesh, dirichlet=0.0, **model)
    return blank.with_data(
        soar.simulate(blank, source, noise=noise, seed=seed), model.get("neumann")
    )


def square(cells=16, **options):
    return measured(box(cells), **{"region": middle()} | options)


def gap(first, second):
    """The relative difference of two results' sources on one mesh."""
    return first.error(second.source)


def formulation(problem, **options):
    """K and y of a problem with one channel."""
    plan = make_plan(problem, None, "none", options)
    posed = problem.model([problem], plan.work(problem.data)).formulation()
    return posed.parts[0], posed.right_side()


def glowing():
    """A slab with light in two bands. Its data are a formula, so they are alike in any release."""
    mesh = dolfinx.mesh.create_rectangle(comm, [[0, 0], [20, 12]], [10, 6])
    bands = [soar.Band(mua=mua, musp=1.0, weight=0.5) for mua in (0.01, 0.05)]
    points = detectors(40) * [20, 12]
    distances = np.hypot(*(points - [12, 5]).T)[:, None]
    values = np.exp(-distances * [0.17, 0.4]) / np.sqrt(distances)
    return soar.BioluminescenceProblem(mesh, bands=bands, points=points, values=values)
