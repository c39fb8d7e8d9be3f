"""A cylinder with an organ, whose light is seen at scattered points a little off its side."""

import functools

import numpy as np
from bodies import comm

import soar_fenicsx as soar
from soar_fenicsx.case.distribution import distribute
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.formats.meshes import Ball, Cylinder, mesh_shape
from soar_fenicsx.seam.spots import spot

BANDS = [
    soar.Band(mua={1: 0.08, 2: 0.03}, musp=1.1, weight=0.6),
    soar.Band(mua={1: 0.03, 2: 0.008}, musp=1.0, weight=0.4),
]


@functools.cache
def _geometry(size):
    shape, organs = Cylinder((0, 0, 0), (0, 0, 36), 8), {"organ": Ball((2, 0, 10), 4)}
    loaded = distribute(comm, lambda: mesh_shape(shape, organs, size))
    return Geometry(loaded, loaded.cell_labels > 0)


def rod_of(size=1.25, bands=BANDS, **more):
    geometry = _geometry(size)
    angle, height = np.random.default_rng(0).uniform([0, 0], [2 * np.pi, 36], (1500, 2)).T
    return soar.BioluminescenceProblem(
        geometry.loaded.mesh,
        bands=bands,
        points=np.column_stack([8.1 * np.cos(angle), 8.1 * np.sin(angle), height]),
        values=np.zeros((1500, 2)),
        cell_tags=geometry.cell_tags(),
        region_names=geometry.label_names,
        **more,
    )


def glow(rod, *spots, noise=0.05, width=None):
    return soar.simulate(rod, sum(spot(rod.support, *s, width) for s in spots), noise=noise)
