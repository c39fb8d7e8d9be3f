"""Our VTK files, as others read them."""

import meshio
import numpy as np
import pytest
from bodies import comm

from soar_fenicsx.results.record import Grid
from soar_fenicsx.results.vtu import write_vtu


@pytest.mark.parametrize("width", [2, 3, 4])
def test_meshio_reads_every_size(tmp_path, width):
    """Base64 works in groups of three bytes, so every remainder is tried."""
    generator = np.random.default_rng(0)
    for nodes in range(4, 8):
        for count in range(1, 5):
            points, cells = (
                generator.random((nodes, 3)),
                generator.integers(nodes, size=(count, width)),
            )
            values = {"source": points[:, 0], "true_source": points[:, 1]}
            grid = Grid(points, cells, values, {"region": np.arange(count, dtype=np.int32)})
            write_vtu(tmp_path / "a.vtu", grid, comm)
            read = meshio.vtu.read(tmp_path / "a.vtu")
            assert (read.points == points).all() and (read.cells[0].data == cells).all()
            assert all((read.point_data[name] == values[name]).all() for name in values)
            assert (read.cell_data["region"][0] == np.arange(count)).all()
