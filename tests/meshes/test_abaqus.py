import numpy as np
import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.meshes import describe, read_mesh

NODES = """\
10, 0, 0, 0
20, 1, 0, 0
30, 1, 1, 0
40, 0, 1, 0
50, 0, 0, 1
60, 1, 0, 1
70, 1, 1, 1
** a comment among the data
80, 0, 1, 1.0D0
"""
PRISMS = """\
*Element, type=DC3D6,
 elset=All
3, 10, 20, 30,
   50, 60, 70
7, 10, 30, 40, 50, 70, 80
"""
CUBE = f"*Node\n{NODES}{PRISMS}"


def test_sets_surfaces_and_materials(file, measures):
    path = file(
        "a.inp",
        CUBE
        + """\
*ELEMENT, TYPE=MASS, ELSET=weights
9, 10
*Elset, elset="first, half", generate
1, 9, 2
*Elset, elset=_picked, internal
7,
*Elset, elset=nested
_PICKED, weights
*Solid Section, elset=_picked, material=Bone
,
*Surface, type=ELEMENT, name=Top
all, S2
*Node Output
U
""",
    )
    assert measures(path) == {"All": 1, "first, half": 1, "nested": 0.5, "Bone": 0.5}
    assert measures(path, "boundaries") == {"Top": 1}


def test_instances_are_moved_then_turned(file, measures):
    path = file(
        "a.inp",
        f"""\
*Part, name=Unused
*Node
1, 9, 9, 9
*End Part
*Part, name=Cube
{CUBE}*End Part
*Assembly, name=Assembly
*Instance, name=A, part=cube
*End Instance
*Instance, name=B, part=Cube
 3., 0., 0.
 1., 0., 0., 1., 0., 2., 90.
*End Instance
*Elset, elset=Pair, instance=B
3
*Elset, elset=Pair
A.7
*End Assembly
""",
    )
    assert measures(path) == {"A.All": 1, "B.All": 1, "Pair": 1, "A": 1, "B": 1}
    found = describe(read_mesh(path))
    assert found["components"] == 2
    np.testing.assert_allclose(found["bounding_box"], [[0, 0, 0], [1, 3, 1]], atol=1e-12)


def test_included_files(file, measures):
    file("nodes.txt", NODES)
    file("my cells.inp", PRISMS)
    path = file("a.inp", '*NODE, INPUT=nodes.txt, NSET=all\n*Include, input="my cells.inp"\n')
    assert measures(path) == {"All": 1}


def test_nodes_without_their_last_zeros_or_in_round_coordinates(file):
    text = """
        *Node
        1
        2, 2.
        *Node, system=C
        3, 3., 90.
        *Node, system=S
        4, 4., 0., 90., 0., 0., 1.
        *Element, type=C3D4
        1, 1, 2, 3, 4,
    """
    points = read_mesh(file("a.inp", text)).points
    np.testing.assert_allclose(points, [[0, 0, 0], [2, 0, 0], [0, 3, 0], [0, 0, 4]], atol=1e-12)


@pytest.mark.parametrize("cut", [" ", "\n"])
def test_elements_of_a_higher_order_than_declared(file, measures, cut):
    cells = f"*Element, type=C3D4\n1, 10, 20, 40, 50, 30,{cut}30, 30, 30, 30, 30\n"
    with pytest.warns(SoarWarning, match="list 10 nodes"):
        assert measures(file("a.inp", f"*Node\n{NODES}{cells}")) == {"untagged": 0.166666667}


def test_free_faces_and_sets_of_nodes_are_boundaries(file, measures):
    text = """\
*Surface, name=Skin
All,
*Surface, name=Half
3
*Nset, nset=Base, generate
10, 40, 10
*Nset, nset=_lid, internal
50, 60, 70, 80
*Surface, type=NODE, name=Lid
_lid, 1.
*Nset, nset=All
10, 20, 30
*Nset, nset=Probe
10
"""
    with pytest.warns(SoarWarning, match="node sets Probe cover no"):
        found = measures(file("a.inp", CUBE + text), "boundaries")
    assert found == {"Skin": 6, "Half": 3, "Base": 1, "Lid": 1}


def test_windows_text(tmp_path, measures):
    (tmp_path / "A.INP").write_text(CUBE.replace("All", "Größe"), "cp1252", newline="\r\n")
    assert measures(tmp_path / "A.INP") == {"Größe": 1}


def test_axisymmetric_elements_are_pointed_out(file, measures):
    with pytest.warns(SoarWarning, match="axisymmetric"):
        found = measures(file("a.inp", f"*Node\n{NODES}*Element, type=CAX4R\n1, 10, 20, 30, 40"))
    assert found == {"untagged": 1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CUBE + "*Include, input=a.inp", "includes itself"),
        (CUBE + "*Include, input=b.inp", "'b.inp' does not exist"),
        (CUBE + "*Elgen\n3, 2", "ELGEN is not read"),
        (CUBE.replace("DC3D6", "U1"), "type 'U1'"),
        (CUBE.replace("DC3D6", "C3D4").replace(",\n   50", ", 50"), "6 nodes: too many"),
        (CUBE.replace("70, 80", "70, 81"), "node 81 is used but never defined"),
        (CUBE.replace("80, 0", "70, 0"), "node 70 is defined twice"),
        (CUBE[:-5], "lacks some of its 6 nodes"),
        (f"*Part, name=A\n{CUBE}*End Part\n*Part, name=B\n{CUBE}*End Part", "no instances"),
    ],
)
def test_refusals(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(file("a.inp", text))
