"""The compiled assembly gives DOLFINx's matrices."""

import dolfinx
import numpy as np
import pytest
from bodies import comm

from soar_fenicsx.pde import forms
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.matrices import Sparse
from soar_fenicsx.runtime import libraries


def warped(dimension, cells, ghosts):
    make = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = make(comm, *[cells] * dimension, ghost_mode=getattr(dolfinx.mesh.GhostMode, ghosts))
    x = mesh.geometry.x[:, :dimension]
    x += 0.1 * np.sin(3 * np.roll(x, 1, axis=1))
    return Domain(mesh)


def assert_as_dolfinx(domain, diffusion, reaction):
    d, c = (forms.cell_function(domain.cells, values) for values in (diffusion, reaction))
    theirs, probe = Sparse.assemble(forms.elliptic(domain.space, d, c)), domain.l2.random(2)
    assert domain.matrix(diffusion, reaction)(probe) == pytest.approx(theirs(probe), abs=1e-12)


@pytest.mark.parametrize("dimension, cells", [(2, 1), (2, 7), (3, 5)])
@pytest.mark.parametrize("ghosts", ["none", "shared_facet"])
def test_numbers_fields_and_tensors(dimension, cells, ghosts):
    domain = warped(dimension, cells, ghosts)
    x = domain.midpoints()
    lopsided = np.eye(dimension) + x[:, :, None] * np.arange(dimension)
    for diffusion, reaction in ((2.0, 0.0), (0.0, 3.0), (1 + x[:, 0], x[:, 1]), (lopsided, 1.0)):
        assert_as_dolfinx(domain, diffusion, reaction)


def test_dolfinx_takes_over_without_the_library(monkeypatch):
    monkeypatch.setattr(libraries, "library", lambda *_: None)
    assert_as_dolfinx(warped(2, 4, "none"), 2.0, 3.0)
