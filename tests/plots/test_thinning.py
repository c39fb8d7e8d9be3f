"""Pictures of a large result come from a coarser copy. These hold on any number of ranks."""

import numpy as np
import pytest
from bodies import box, comm, measured

import soar_fenicsx as soar
from soar_fenicsx.formats.meshes.geometry import signed_measures
from soar_fenicsx.results import thinning
from soar_fenicsx.results.loading import read_record


@pytest.mark.filterwarnings("ignore::soar_fenicsx.SoarWarning")
@pytest.mark.parametrize("dimension, cells", [(2, 60), (3, 20)])
def test_a_thinned_grid_fills_the_body_and_keeps_the_peak(monkeypatch, tmp_path, dimension, cells):
    monkeypatch.setattr(thinning, "MOST_NODES", 1000)
    folder, problem = comm.bcast(tmp_path), measured(box(cells, dimension))
    soar.reconstruct(problem, stop="none", max_iterations=3).save(folder, plots=False)
    whole, thin = soar.load_result(folder), read_record(folder, thinned=True)
    assert len(whole.source) == (cells + 1) ** dimension > 2.5 * len(thin.source)
    assert thin.source.max() == whole.source.max()
    assert thin.field.point_data["u"].max() == whole.field.point_data["u"].max()
    assert signed_measures(thin.grid.points, thin.grid.cells).sum() == pytest.approx(1)
    values = dict(zip(map(tuple, whole.grid.points), whole.source, strict=True))
    assert np.array_equal([values[tuple(point)] for point in thin.grid.points], thin.source)
