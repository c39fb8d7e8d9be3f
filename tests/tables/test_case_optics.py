"""From the optics that a case states to those of its regions."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

from soar_fenicsx.case import schema
from soar_fenicsx.case.optics import Optics
from soar_fenicsx.case.study import Study
from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import find_group

MESH = """
[mesh]
box = { lower = [0, 0], upper = [4, 4] }
regions.core.box = { lower = [1, 1], upper = [3, 3] }
size = 2
[model]
kind = "bioluminescence"
"""
HEADER = "region,name,wavelength,mua,musp,n\n"
BOTH = {"600": 0.5, "660": 0.5}


@pytest.fixture(scope="module")
def geometry(tmp_path_factory):
    (path := tmp_path_factory.mktemp("optics") / "case.toml").write_text(MESH)
    return Study(path, (), MPI.COMM_SELF).geometry


@pytest.fixture
def optics(geometry, file):
    def build(given, body=geometry, **model):
        folder = file(HEADER + given if isinstance(given, str) else "").parent
        model |= {
            "kind": "bioluminescence",
            "optics": "table.csv" if isinstance(given, str) else given,
        }
        case = schema.Case.model_validate({"mesh": {"file": "a.msh"}, "model": model})
        return Optics(case, folder, body)

    return build


@pytest.mark.parametrize("indices", [("1.56", ""), ("", "1.56")])
def test_an_index_in_any_row_of_a_tissue_counts(optics, indices):
    found = optics(",Default,660,1,2,{}\n,Default,600,3,4,{}".format(*indices))
    assert set(found.refractive_index().values()) == {1.56}


@pytest.mark.parametrize(
    ("rows", "message", "indices"),
    [
        (",default,600,1,2,1.5\n,default,660,1,2,1.25", "their mean", {1.375}),
        (",default,,1,2,1.5\n,core,,1,2,", "no refractive index for core", {1.5, 1.37}),
        (",default,,1,2,1.5\n,cor,,1,2,1.2", "rows of cor are not used", {1.5}),
        (",default,,1,2,1.5\n{core},liver,,1,2,1.2", "the mesh calls 'core'", {1.5, 1.2}),
    ],
)
def test_what_is_left_out_or_assumed_is_named(optics, geometry, rows, message, indices):
    core = find_group(geometry.loaded.regions, "core").tag
    with pytest.warns(SoarWarning, match=message):
        assert set(optics(rows.format(core=core)).refractive_index().values()) == indices


def test_overruled_optics_are_named(optics, geometry):
    with pytest.warns(SoarWarning, match="takes the place of the indices"):
        assert optics(",default,,1,2,1.5", refractive_index=1.4).refractive_index() == 1.4
    with pytest.warns(SoarWarning, match="in the mesh file are not used"):
        optics(",default,,1,2,", replace(geometry, cell_optics=np.ones((1, 3))))
    with pytest.warns(SoarWarning, match="no musp at 660 nm"):
        optics({"default": {"mua": BOTH, "musp": {"600": 1}}})


@pytest.mark.parametrize("given", [None, ",default,,1,2,", {"default": {"mua": 1, "musp": 2}}])
def test_one_set_of_optics_for_several_bands(optics, geometry, given):
    body = geometry if given else replace(geometry, cell_optics=np.ones((1, 3)))
    found = optics(given, body, spectrum=BOTH)
    assert found.spectrum(["600"]) == {"600": 0.5}
    with pytest.warns(SoarWarning, match="one set of optics serves the bands 600, 660"):
        found.spectrum(["600", "660"])


def test_contradictions(optics, geometry):
    core = find_group(geometry.loaded.regions, "core").tag
    with pytest.raises(InputError, match="contradict"):
        optics(f",default,,1,2,\n{core},,,1,2,\n,core,,3,2,")
    with pytest.raises(InputError, match="600 nm is given twice"):
        optics({"default": {"mua": {"600": 1, "0.6 um": 2}, "musp": 1}})
