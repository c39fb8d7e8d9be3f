import re
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import limits, read_boundary_data, read_light_data, read_optics

LAYOUTS = {
    "no last line end": "x,y,g1\n0,1.5,0.002\n1,-2,1234.5",
    "order and case": "G_1,note,Y,X\n1234.5,b,-2,1\n0.002,a,1.5,0\n",
    "decimal commas": "sep=;\nx;y;g1\n0;1,5;0,002\n;;\n1;-2;1234,5\n",
    "quoted commas": 'x,y,g1\n0,"1,5","0,002"\n1,-2,"1.234,5"\n',
    "thousands": "x\ty\tg1\n0\t1.5\t0.002\n1\t−2\t1,234.5\n",
    "title": "Date,2024,12\nScan of x, y, z and g1\n\nx,y,g1\n0,1.5,2e-3\n\n1,-2,1234.5\n",
    "comments": '# x y g1 g2\nx,y,g1\n0,1.5,2e-3\n# 5" lens\n1,-2,1234.5\n',
    "numpy": "# x y g1\n# x and y at rest\n0 1.5 2e-3\n1 -2 1234.5\n",
    "comsol": "% Nodes: 2\n% x (mm)   y (mm)   g1 (K)\n0   1.5   2e-3\n1  -2   1234.5\n",
    "commented commas": "# x, y, g1\n0 1.5 2e-3\n1 -2 1234.5\n",
    "aligned": "point no   x   y   g1\n---\n7  0  1.5  2e-3\n8  1  -2  1234.5\n",
    "fortran": " x y g1\n 0.0D0 1.5d+00 2.0D-3\n 1. -2 1.2345D3\n",
    "units row": "x,y,g1\n[cm],[mm],K\n0,1.5,2e-3\n0.1,-2,1234.5\n",
    "trailing delimiter": "x,y,g1,\n0,1.5,2e-3,\n1,-2,1234.5,\n",
    "pandas": ',x,y,g1,note\n0,0,1.5,2e-3,"two\nlines"\n1,1,-2,1234.5,\n',
    "concatenated": "x,y,g1\n0,1.5,2e-3\n\ufeffx,y,g1\n1,-2,1234.5\n",
    "markdown": "```\n| x | y | g1 |\n|---|---|---|\n| 0 | 1.5 | 2e-3 |\n| 1 | -2 | 1234.5 |\n```",
    "paraview": '"g1","Normals:0","Points:0","Points:1"\n2e-3,1,0,1.5\n1234.5,1,1,-2\n',
    "paraview sheet": "Points_0,Points_1,Points_2,g1\n0,1.5,0,2e-3\n1,-2,0,1234.5\n",
    "ansys": "X Location (cm)\tY Location (mm)\tTemperature (°C)\n0\t1.5\t2e-3\n.1\t-2\t1234.5",
    "star-ccm": "Position[X] (mm),Position[Y] (mm),g1\n0,1.5,2e-3\n1,-2,1234.5\n",
    "comsol unit": "% Length unit:  cm\n% x  y  u\n0 0.15 2e-3\n0.1 -0.2 1234.5\n",
    "comsol csv": "% Length unit,cm\n% x,y,u\n0,0.15,2e-3\n0.1,-0.2,1234.5\n",
    "noted unit": "# coordinates in cm from the nose\n0,0.15,2e-3\n0.1,-0.2,1234.5\n",
    "settings": "Focal length (cm): 5\nDistance in m,2\nx,y,g1\n0,1.5,2e-3\n1,-2,1234.5\n",
    "units twice": "x [cm],y,g1 (K)\ncm,mm,-\n0 cm,1.5,2e-3 K\n0.1cm,-2,1234.5\n",
    "r": '"x" "y" "g1"\n"1" 0 1.5 2e-3\n"2" 1 -2 1234.5\n',
    "no header": "# first run\n0,1.5,2e-3\n1,-2,1234.5\n",
    "no header, commas": "0 1,5 0,002\n1 -2 1234,5\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(file, layout):
    extra = re.search("note|point no|Normals:0", LAYOUTS[layout])
    with pytest.warns(SoarWarning, match=f"'{extra[0]}' is not used") if extra else nullcontext():
        table = read_boundary_data(file(LAYOUTS[layout]), 2, unit="mm")
    assert table.points.tolist() == [[0, 1.5], [1, -2]]
    assert table.g1.tolist() == [0.002, 1234.5]


@pytest.mark.parametrize(
    ("text", "g1"),
    [
        ("x;y;g1\n0;0;1,234\n", 1.234),
        ("x\ty\tg1\n0,5\t0\t1,234\n", 1.234),
        ("x;y;g1\n0;0;1.234\n1;0;0,5\n", 1234),
        ("x\ty\tg1\n0\t0\t1,234\n1\t0\t0.5\n", 1234),
    ],
)
def test_other_cells_settle_the_decimal_mark(file, text, g1):
    assert read_boundary_data(file(text), 2).g1[0] == g1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\ty\tg1\n0\t0\t1,234\n", "line 2: '1,234' in column 'g1' is ambiguous"),
        ("x;y;g1\n0,5;0;1.234\n", "line 2: '1.234' in column 'g1' is ambiguous"),
        ("x;y;g1\n0;0;0,5\n1;0;0.5\n", "line 3: '0.5' .* decimal mark"),
        ("x,y,g1\n0,0,0,5\n", "line 2: there are 4 cell"),
        ("x y g1 g2\n0 0 1 2\n\n1 0 2\n", "line 4: there are 3 cell"),
        ("t\n\nx,y,g1\n\n0,0,1\n\n1,0,inf\n", "line 7: 'inf' in column 'g1'"),
        ("x,y,g1\n0,0,1\n1,0,1_0\n", "line 3: '1_0' in column 'g1' is not a number"),
        ("x,y,g1\n0,0,1\n#REF!,0,1\n", "line 3: '#REF!' in column 'x'"),
        ('x,y,g1,note\n0,0,1,"a\n1,0,2,b\n', "line 2: a quotation mark"),
        ("y1,x1,T\n0,0,1\n", "no column x among 'y1', 'x1', 'T'"),
        ("x,y,g1,G1\n0,0,1,2\n", "'g1' and 'G1' both"),
        ("% Length unit: blips\nx,y,g1\n0,0,1\n", "'blips'"),
        ("x in mm, y in cm\nx,y,g1\n0,0,1\n", "units mm and cm"),
        ("x,y,g1\n", "no rows"),
        ("", "no table"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(InputError, match=message):
        read_boundary_data(file(text), 2)


@pytest.mark.parametrize("limit", ["BYTES", "ROWS", "COLUMNS", "CELLS", "LINE"])
def test_limits(file, monkeypatch, limit):
    monkeypatch.setattr(limits, f"MAX_{limit}", 2)
    with pytest.raises(InputError, match=r"the limit is 2\."):
        read_boundary_data(file("x,y,g1\n0,0,1\n1,0,1\n2,0,1\n"), 2)


finite = st.floats(-1e30, 1e30)


@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(*[finite] * 4), min_size=1, max_size=5, unique_by=lambda r: r[:2]),
    order=st.permutations(range(4)),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    exponent=st.sampled_from("eED"),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Run 3; 25 °C", "# x, y in µm"]),
)
def test_style_never_changes_a_value(file, rows, order, style, exponent, end, encoding, title):
    cells = [[f"{v:.17e}".replace(".", style[1]).replace("e", exponent) for v in r] for r in rows]
    lines = [style[0].join(row[i] for i in order) for row in [["x", "Y", "g1", "G2"], *cells]]
    table = read_boundary_data(file(end.join([title, *lines]).encode(encoding)), 2)
    assert np.array_equal(np.column_stack([table.points, table.g1, table.g2]), sorted(rows))


HEADERS = ["", "x,y,g1,sd\n", "x y 600nm\n", "x;y;wl;value\n", "name,mua,musp\n", "#x\ty\tg1\n"]
PIECES = [*',;\t \n\n"#-.|', "1", "0,5", "600", "nan", "mm", "x", "1,2,3\n", "1 2 3\n", "\x0c"]


@settings(max_examples=300)
@given(st.sampled_from(HEADERS), st.lists(st.sampled_from(PIECES), max_size=14))
def test_any_text_gives_a_table_or_a_message(file, header, pieces):
    path = file(header + "".join(pieces))
    warnings.simplefilter("ignore", SoarWarning)
    for read in (
        lambda: read_boundary_data(path, 2).g1,
        lambda: read_light_data(path, 2, unit="mm").points,
        lambda: [row.mua for row in read_optics(path, unit="mm")],
    ):
        try:
            values = read()
        except InputError:
            continue
        assert len(values) and np.isfinite(values).all()
