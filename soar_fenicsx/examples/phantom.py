"""A mouse-like body with organs, in millimetres. It lies prone along y, nose first, back up."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from soar_fenicsx.formats.meshes import Ball, Cylinder, Ellipsoid, MeshArrays, Shape, mesh_shape
from soar_fenicsx.formats.meshes.shapes import BACKGROUND

_BODY = Ellipsoid((0, 0, 0), (13, 40, 10))
_ORGANS: dict[str, Shape] = {
    "brain": Ellipsoid((0, -27, 2), (4.5, 5.5, 3)),
    "heart": Ball((0.5, -11, -3.5), 3),
    "left_lung": Ellipsoid((6, -9, 1.5), (3, 5, 3.3)),
    "right_lung": Ellipsoid((-6, -9, 1.5), (3, 5, 3.3)),
    "liver": Ellipsoid((0, 2, -2), (9.5, 4.5, 5)),
    "left_kidney": Ellipsoid((5.5, 14, 2.5), (2.5, 4.2, 2.5)),
    "right_kidney": Ellipsoid((-5.5, 12.5, 2.5), (2.5, 4.2, 2.5)),
    "bladder": Ball((0, 28, -2.5), 2.5),
    "spine": Cylinder((0, -17, 6.3), (0, 22, 6), 1.2),
}
# The width along the body, as a share of the ellipsoid's: a snout, a neck and haunches.
_PROFILE = PchipInterpolator([-40, -29, -19, -8, 8, 26, 40], [0.6, 0.95, 0.7, 0.92, 1.0, 1.15, 1.2])


def mouse_mesh() -> MeshArrays:
    mesh = mesh_shape(_BODY, _ORGANS, 1.3)
    widths = _PROFILE(mesh.points[:, 1])
    points = mesh.points * np.column_stack([widths, np.ones(len(widths)), widths])
    regions = [replace(r, name="soft_tissue") if r.name == BACKGROUND else r for r in mesh.regions]
    return replace(mesh, points=points, regions=tuple(regions))
