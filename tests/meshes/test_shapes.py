import signal
from math import pi

import gmsh
import numpy as np
import pytest

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.meshes import Ball, Box, Cylinder, Ellipsoid, describe, mesh_shape

SQUARE = Box((0, 0), (1, 1))


def test_inclusions_are_clipped_and_later_ones_win(scripts_here, measures):
    inclusions = {"wide": Box((1, -1), (9, 9)), "narrow": Box((0.5, 0), (1.5, 1))}
    mesh = mesh_shape(Box((0, 0), (3, 1)), inclusions, None)
    assert list(measures(mesh).items()) == [("wide", 1.5), ("narrow", 1), ("background", 0.5)]
    assert [region.tag for region in mesh.regions] == [1, 2, 3]
    assert describe(mesh)["bounding_box"] == [[0, 0], [3, 1]]
    assert describe(mesh)["components"] == 1


def test_round_solids(scripts_here, measures):
    inclusions = {"egg": Ellipsoid((0, 0, 1), (0.5, 0.4, 0.6)), "cap": Ball((0, 0, 3), 0.5)}
    found = measures(mesh_shape(Cylinder((0, 0, 0), (0, 0, 3), 1), inclusions, 0.4))
    expected = {"egg": 0.16 * pi, "cap": pi / 12, "background": (3 - 0.16 - 1 / 12) * pi}
    assert found == pytest.approx(expected, rel=0.08)


def test_the_mesh_is_the_same_in_any_unit(scripts_here, measures):
    one, other = (
        mesh_shape(Ball((u, 0), 3 * u), {"spot": Ellipsoid((0, u), (u / 2, u))}, 0.2 * u)
        for u in (1, 1e-7)
    )
    assert measures(one)["spot"] == pytest.approx(pi / 2, rel=0.03)
    np.testing.assert_array_equal(one.cells, other.cells)
    np.testing.assert_allclose(one.points, other.points * 1e7, atol=1e-12)


def test_a_callers_gmsh_session_is_left_alone(capfd):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        handler = signal.getsignal(signal.SIGINT)
        assert len(mesh_shape(SQUARE, {}, 1).cells) == 4
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [])
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        gmsh.finalize()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("body", "inclusions", "size", "cause"),
    [
        (SQUARE, {"far": Ball((5, 5), 1)}, 0.5, "'far' lies outside"),
        (SQUARE, {"ball": Ball((0, 0, 0), 1)}, None, "'ball' needs 2 coordinates"),
        (SQUARE, {"background": SQUARE}, None, "rest of the body"),
        (SQUARE, {}, 0, "positive number"),
        (SQUARE, {}, 1e-300, "more than the limit"),
        (Box((1, 1), (0, 0)), {}, None, "positive, finite size"),
        (Ball((0, 0), np.nan), {}, None, "positive, finite size"),
        (Cylinder((0, 0), (0, 1), 1), {}, None, "needs 3 coordinates"),
    ],
)
def test_refusals(scripts_here, body, inclusions, size, cause):
    with pytest.raises(InputError, match=cause):
        mesh_shape(body, inclusions, size)
