"""Our VTK files, as others read them."""

import meshio
import numpy as np
import pytest
from bodies import comm

from soar_fenicsx.results import loading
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


def test_a_file_loads_alike_as_written_and_as_saved_again_but_not_when_cut(tmp_path):
    points, cells = np.random.default_rng(0).random((5, 2)), np.array([[0, 1, 2], [4, 3, 2]])
    grid = Grid(points, cells, {"u at 2 s": points[:, 0]}, {"exterior": np.array([1, 0], np.uint8)})
    write_vtu(ours := tmp_path / "a.vtu", grid, comm)
    meshio.write(theirs := tmp_path / "b.vtu", meshio.vtu.read(ours))
    assert loading._as_written(ours.read_bytes()) and not loading._as_written(theirs.read_bytes())
    for path in (ours, theirs):
        np.testing.assert_equal(vars(loading._grid(path, 2)), vars(grid))
    head, middle, tail = ours.read_bytes().partition(b'format="binary">')
    ours.write_bytes(head + middle + tail[:24] + tail[48:])
    with pytest.raises(ValueError, match="incomplete"):
        loading._grid(ours, 2)
