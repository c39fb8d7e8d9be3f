"""The reference cases, which an independent implementation solved."""

import json

import numpy as np
import pytest
from bodies import comm
from scipy.spatial import KDTree

from soar_fenicsx.case.study import Study
from soar_fenicsx.inversion.reconstruct import each_result


@pytest.mark.parametrize("fast", ["true", "false"])
@pytest.mark.parametrize("case", ["soar1", "soar2", "soar3", "soar4"])
@pytest.mark.parametrize("body", ["disk", "ball"])
def test_iteration_count_and_source(shared, body, case, fast):
    folder = shared / "reference" / body
    study = Study(folder / f"{case}.toml", [f"solver.fast={fast}"], comm)
    [(_, result)] = each_result(study.problems, study.plan())
    expected = np.genfromtxt(folder / "expected_source.csv", delimiter=",", names=True)
    points = study.problems[0].support.region.domain.points
    rows = KDTree(np.column_stack([expected[axis] for axis in "xyz"[: points.shape[1]]])).query(
        points
    )[1]
    assert (
        result.iterations == json.loads((folder / "expected.json").read_text())["iterations"][case]
    )
    assert result.error(expected[case][rows]) < 1e-8
