"""Facets and submeshes found from a layer of cells, against DOLFINx's of the whole mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import ball, box

import soar_fenicsx as soar
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.facets import exterior, interfaces
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.subdomain import Subdomain
from soar_fenicsx.pde.surface import Surface

comm = MPI.COMM_WORLD


def midpoints(mesh, dimension, entities=None):
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    if entities is None:
        entities = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    return dolfinx.mesh.compute_midpoints(mesh, dimension, entities)[:, : mesh.topology.dim]


def has_made(mesh, dimension):
    return mesh.topology._cpp_object.connectivity(dimension, 0) is not None


def everywhere(points):
    points = np.concatenate(comm.allgather(points)).round(9)
    return sorted(points.tolist())


def sponge(dimension, share):
    """Scattered cells: with cavities, islands, and parts that meet in an edge or a point."""
    mesh = box(12 if dimension == 2 else 5, dimension)
    chance = np.random.default_rng(0).random(750)[mesh.topology.original_cell_index]
    return dolfinx.mesh.create_submesh(
        mesh, dimension, np.flatnonzero(chance[: len(midpoints(mesh, dimension))] < share)
    )[0]


MESHES = {
    "two triangles": lambda: box(1),
    "one cube": lambda: box(1, 3),
    "cube": lambda: box(6, 3),
    "disk": lambda: ball(0.2)[0],
    "ball": lambda: ball(0.3, 3)[0],
    **{
        f"sponge {dimension} {share}": lambda d=dimension, s=share: sponge(d, s)
        for dimension in (2, 3)
        for share in (0.3, 0.7, 0.97)
    },
}


@pytest.mark.parametrize("name", MESHES)
def test_the_boundary_is_that_of_dolfinx(name):
    body = Domain(mesh := MESHES[name]())
    found = exterior(body)
    assert not has_made(mesh, body.dimension - 1)
    mesh.topology.create_connectivity(body.dimension - 1, body.dimension)
    expected = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    assert sorted(found.in_body()) == sorted(expected)
    centres = midpoints(mesh, body.dimension - 1, found.in_body())
    assert body.local_points[found.nodes].mean(axis=1) == pytest.approx(centres)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("planes", [[], [0.5], [0.25, 0.5]])
def test_interfaces_lie_where_the_labels_change(dimension, planes):
    body = Domain(mesh := box(4, dimension))
    labels = np.digitize(midpoints(mesh, dimension)[:, 0], planes) * 3.0
    found = body.local_points[interfaces(body, labels)].mean(axis=1)
    centres = midpoints(mesh, dimension - 1)
    assert everywhere(found) == everywhere(centres[np.isin(centres[:, 0].round(9), planes)])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_subdomain_is_a_whole_dolfinx_mesh(dimension):
    body = Domain(mesh := box(4, dimension))
    part = Subdomain(body, np.flatnonzero(midpoints(mesh, dimension)[:, 0] < 0.5))
    assert part.restrict(body.points) == pytest.approx(part.domain.points)
    assert (part.restrict(body.ids[:, None])[:, 0] == part.domain.ids).all()
    square = dolfinx.fem.Function(dolfinx.fem.functionspace(part.domain.mesh, ("Lagrange", 3)))
    square.interpolate(lambda x: x[0] ** 2)
    volume, rim = (
        comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(square * measure)))
        for measure in (ufl.dx, ufl.ds)
    )
    assert (volume, rim) == pytest.approx((1 / 24, 1 / 4 + (dimension - 1) / 12))


def test_a_run_makes_no_facets_or_edges_of_the_whole_mesh(tmp_path):
    blank = soar.SourceProblem(
        mesh := box(5, 3), dirichlet=0.0, region=lambda x: x[0] < 0.6, robin=1
    )
    result = soar.reconstruct(blank.with_data(soar.simulate(blank, 1.0, noise=0.01)))
    result.save(comm.bcast(tmp_path / "out"), plots=False)
    assert not has_made(mesh, 1) and not has_made(mesh, 2)


@pytest.mark.parametrize("name", ["cube", "disk"])
def test_boundary_nodes_are_placed_as_a_search_would_place_them(name):
    surface = Surface(body := Domain(MESHES[name]()))
    for location in (
        surface.locate_nodes(surface.all_points),
        surface.locate(surface.all_points, 0.1),
    ):
        sensors = Sensors(surface, surface.all_points, location)
        assert (sensors.gather(sensors.sample(body.points)) == surface.all_points).all()
        assert sensors.nodal.all() and not location.distances.any()
