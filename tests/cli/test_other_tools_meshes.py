"""Every shared mesh that is read can be simulated on and solved."""

import csv

import pytest
from bodies import comm

from soar_fenicsx import reconstruct
from soar_fenicsx.case.simulating import simulated
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.tables import write_csv


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
@pytest.mark.parametrize(
    "kind", ["abaqus", "comsol", "gmsh", "medit", "nastran", "nirfast", "tetgen", "vtk", "xdmf"]
)
def test_simulate_then_solve(shared, tmp_path, kind):
    rows = csv.DictReader((shared / "meshes/expected.csv").read_text().splitlines())
    files = [
        row["file"] for row in rows if row["outcome"] == "read" and row["file"].startswith(kind)
    ]
    assert files
    for file in files:
        (case := tmp_path / "case.toml").write_text(
            f'mesh.file = "{shared / "meshes" / file}"\ndata.file = "d.csv"\n'
            "simulate = {source = 1, noise = 0.02, refine = 0}"
        )
        study = Study(case, [], comm)
        write_csv(tmp_path / "d.csv", simulated(study))
        result = reconstruct(study.problems[0])
        assert result.misfit < 0.06 and not result.doubts, file
