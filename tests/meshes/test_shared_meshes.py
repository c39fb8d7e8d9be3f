"""Files that other tools wrote."""

import csv
import warnings

import numpy as np
import pytest

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.meshes import describe, find_group, read_mesh

REFUSALS = {"refuse": "only a surface mesh", "facet tags": "this one as `tags`"}


def outcome(path, row):
    """What is wrong with the reading of one file, if anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = describe(read_mesh(path))
    except InputError as error:
        return (
            None if row["outcome"] != "read" and REFUSALS[row["outcome"]] in str(error) else error
        )
    measure = pytest.approx(float(row["measure"] or found["measure"]), rel=1e-5)
    right = str(found["dimension"]) == row["dimension"] and found["measure"] == measure
    return None if right else found


def test_every_file_has_its_expected_outcome(shared, scripts_here):
    rows = list(csv.DictReader((shared / "meshes/expected.csv").read_text().splitlines()))
    faults = {row["file"]: outcome(shared / "meshes" / row["file"], row) for row in rows}
    assert faults
    assert {name: fault for name, fault in faults.items() if fault} == {}


def test_facet_tags_come_from_a_second_file(shared):
    folder = shared / "meshes/xdmf/festim_monoblock"
    mesh = read_mesh(folder / "mesh_domains.xdmf", tags=folder / "mesh_boundaries.xdmf")
    assert [region.tag for region in mesh.regions] == [6, 7, 8]
    assert len(mesh.facets) == 19502


@pytest.mark.parametrize("name", ["circle2000_86_stnd", "Mouse_head_mesh"])
def test_nirfast_optics(shared, name):
    mesh = read_mesh(shared / f"meshes/nirfast/{name}.node")
    assert mesh.node_optics.shape == (len(mesh.points), 3)
    np.testing.assert_allclose(mesh.node_optics[0], [0.01, 0.330033, 1.33])


def test_the_mouse(shared):
    mesh = read_mesh(shared / "mouse/digimouse.msh")
    assert (len(mesh.points), len(mesh.cells), len(mesh.regions)) == (42301, 210161, 21)
    assert find_group(mesh.regions, "Liver").tag == 18
