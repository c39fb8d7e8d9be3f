import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import read_boundary_data


@pytest.mark.parametrize(
    ("header", "unit", "point"),
    [
        ("x (cm),y [µm]", "mm", [10, 0.002]),
        ("X_mm,Y/mm", "cm", [0.1, 0.2]),
        ("x (in),y in metres", "mm", [25.4, 2000]),
        ("x,y (cm)", "mm", [10, 20]),
        ("x (cm),y (cm)", None, [1, 2]),
        ("x (cm),y (mm)", None, [1, 0.2]),
        ("x,y", "m", [1, 2]),
    ],
)
def test_units(file, header, unit, point):
    table = read_boundary_data(file(f"{header},g1\n1,2,3\n"), 2, unit=unit)
    assert table.points[0].tolist() == pytest.approx(point)
    assert (table.g1.tolist(), table.g2, table.sigma) == ([3], None, None)


def test_a_constant_z_suits_a_plane_mesh(file):
    table = read_boundary_data(file("x,y,z,g1\n0,1,5,2\n1,0,5,3\n"), 2)
    assert table.points.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A"])
def test_missing_measurements_are_counted_once(file, gap):
    path = file(f"x,y,g1,g2\n0,0,1,2\n,,,\n1,0,{gap},2\n2,0,1,{gap}\n3,,{gap},2\n")
    with pytest.warns(SoarWarning, match="3 of 4 measurements .* line 4") as caught:
        assert read_boundary_data(path, 2).points.tolist() == [[0, 0]]
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["sigma", "SD", "Standard deviation", "sigma_g1", "σ", "std(g1)"])
def test_repeats_are_weighted_by_their_variance(file, name):
    table = read_boundary_data(file(f"x,y,g1,G 2,{name}\n0,0,10,1,3\n1,0,7,7,7\n-0,0,35,3,4\n"), 2)
    assert table.g1.tolist() == pytest.approx([19, 7])
    assert table.sigma.tolist() == pytest.approx([2.4, 7])
    assert table.g2.tolist() == [2, 7]


@given(st.lists(st.tuples(st.integers(0, 2), st.floats(-9, 9)), min_size=1), st.randoms())
def test_repeats_are_averaged_alike_in_any_order(file, rows, random):
    def read(rows):
        return read_boundary_data(file("x,y,g1\n" + "".join(f"{x},0,{g}\n" for x, g in rows)), 2).g1

    means = [np.mean([g for x, g in rows if x == at]) for at in sorted({x for x, _ in rows})]
    assert read(rows).tolist() == pytest.approx(means)
    assert np.array_equal(read(rows), read(random.sample(rows, len(rows))))


@pytest.mark.parametrize("name", ["g2_measured", "nuemann", "sigam", "error", "sigma_g2", "unit"])
def test_near_misses_are_pointed_out(file, name):
    with pytest.warns(SoarWarning, match=f"'{name}' is not used"):
        read_boundary_data(file(f"x,y,g1,{name}\n0,0,1,2\n"), 2)


@pytest.mark.parametrize("z", ["", "0,"])
def test_g2_by_position_is_announced(file, z):
    with pytest.warns(SoarWarning, match="read as x, y.*, g1, g2"):
        table = read_boundary_data(file(f"0,1,{z}2,3\n0.5,1,{z}4,5\n"), 2)
    assert (table.g1.tolist(), table.g2.tolist()) == ([2, 4], [3, 5])


@pytest.mark.parametrize(
    ("text", "dimension", "message"),
    [
        ("x,y,g1\n0,0,1\n", 3, "no column z"),
        ("x,y,z,g1\n0,0,0,1\n1,0,1,1\n", 2, "'z' varies"),
        ("x,y,g1\n0,0,1\n1,,1\n", 2, "line 3: .* column 'y'"),
        ("x (px),y,g1\n0,0,1\n", 2, r"unit of column 'x \(px\)'"),
        ("x (mm),y (cm),z,g1\n0,0,0,1\n", 3, "'z' needs a unit"),
        ("x,y,g1,sigma\n0,0,1,0\n", 2, "line 2: '0' .* positive"),
        ("x,y,g1,sigma\n0,0,1,\n", 2, "line 2: .* positive"),
        ("x,y,g1,sigma (%)\n0,0,1,5\n", 2, "unit of column 'g1'"),
        ("x,y,g1,sigma %\n0,0,1,5\n", 2, "unit of column 'g1'"),
        ("x,y,g1,sd (relative)\n0,0,1,5\n", 2, "unit of column 'g1'"),
        ("x (cm),y,g1\n0 mm,0,1\n", 2, "'0 mm' .* not a number"),
        ("x,y,g1\n0,0,\n", 2, "every measurement"),
        ("x,y,g1,g2\n0,0,1,\n", 2, "'g2' is empty"),
        ("0,1,0,3\n0.5,1,0,4\n", 2, "no header"),
        ("1,0.1,0.2,3\n2,0.3,0.4,4\n", 2, "no header"),
        ("0,1,2\n3,4,5\n", 3, "no header"),
    ],
)
def test_refusals(file, text, dimension, message):
    with pytest.raises(InputError, match=message):
        read_boundary_data(file(text), dimension)


@pytest.mark.parametrize(
    ("header", "message"),
    [("g1 (blips),g2", "'blips' .* not understood"), ("g1 (K),g2 (K/m)", "not converted")],
)
def test_a_unit_that_is_not_used_is_named(file, header, message):
    with pytest.warns(SoarWarning, match=message):
        table = read_boundary_data(file(f"x,y,{header}\n0,0,1,2\n"), 2, unit="mm")
    assert (table.g1.item(), table.g2.item()) == (1, 2)
