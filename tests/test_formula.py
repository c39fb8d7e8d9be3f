import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.formula import MAX_DEPTH, MAX_LENGTH, Formula, TimeFormula

POINTS = np.array([[3.0, -1.0], [4.0, 2.0], [12.0, 2.0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5e1", [15, 15]),
        ("r", [13, 3]),
        ("1 + 2*x^2", [19, 3]),
        ("-x^2", [-9, -1]),
        ("2^3**2", [512, 512]),
        ("2^-x*8", [1, 16]),
        ("z / y / 2 - 1 - 1", [-0.5, -1.5]),
        ("0 < x < y <= 4", [1, 0]),
        ("(x > 0) + (y > 0) - (z == 2)", [2, 0]),
        ("not x > 0 or y > 3 and z < 0", [0, 1]),
        ("min(x, y, 0) + max(x, 0)", [3, -1]),
        ("log(e) + cos(pi) + abs(x)", [3, 1]),
        ("where(x > 0, sqrt(x + 1 - 2*(x < 0)), 7)", [2, 7]),
        ("x > 0 and sqrt(x) > 1", [1, 0]),
        ("2×x² − y", [14, 0]),
        ("+".join(["x"] * 4000), [12000, -4000]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    values = Formula(text)(POINTS)
    assert values.dtype == np.float64
    assert values.tolist() == pytest.approx(expected)


def test_plane_points_have_no_height():
    assert Formula("r + z")(POINTS[:2, :1]).tolist() == [5]


def test_survives_pickling():
    copy = pickle.loads(pickle.dumps(Formula("min(x, 0) < 0")))
    assert (copy.text, copy(POINTS).tolist()) == ("min(x, 0) < 0", [0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X", "Did you mean 'x'"),
        ("__import__('os')", "'__import__' is unknown"),
        ("x.real", r"found '\.'"),
        ("x[0]", r"found '\['"),
        ("2x", "product"),
        ("0,5", "decimal mark"),
        ("1 if x else 0", "where"),
        ("(x > 0) & (y > 0)", "'and'"),
        ("sin(x, y)", "takes 1"),
        ("max(x)", "2 or more"),
        ("(x", r"expected '\)'"),
        ("", "missing"),
        ("(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x^" * 4000 + "x", "nested"),
        ("1" * (MAX_LENGTH + 1), "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_nesting_up_to_the_limit():
    assert Formula("abs(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH)(POINTS).tolist() == [3, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", r"inf at \(3, 4, 12\)"),
        ("1/0", "inf"),
        ("(-8)^0.5", "nan"),
        ("log(x)", r"nan at \(-1, 2, 2\)"),
        ("where(sqrt(x) > 1, 1, 0)", r"nan at \(-1, 2, 2\)"),
    ],
)
def test_undefined_values_name_a_point(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)(POINTS)


def grow(terms):
    binary = st.tuples(terms, st.sampled_from([" + ", " - ", " * "]), terms).map("".join)
    return binary | terms.map("-{}".format) | terms.map("({})**2".format)


@settings(max_examples=100)
@given(st.recursive(st.sampled_from(["x", "y", "0.5", "2.0"]), grow, max_leaves=8))
def test_precedence_is_that_of_python(text):
    assert Formula(text)(POINTS)[1] == pytest.approx(eval(text, {"x": -1.0, "y": 2.0}))


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"x1.(),-^<'", " not ", " and ", "min", "sin", "e"]), max_size=8))
def test_any_text_gives_finite_values_or_a_message(tokens):
    try:
        values = Formula("".join(tokens))(POINTS)
    except InputError:
        return
    assert values.shape == (2,) and np.isfinite(values).all()


def test_a_formula_in_time():
    assert TimeFormula("(t > 0) * 2^t")([-1, 0, 3]).tolist() == [0, 0, 8]
    assert TimeFormula("3")(0.5) == 3
    with pytest.raises(InputError, match="'x' is unknown"):
        TimeFormula("x * t")
    with pytest.raises(InputError, match="'t' is unknown"):
        Formula("x * t")
    with pytest.raises(InputError, match=r"inf at \(0\)"):
        TimeFormula("1 / t")([1, 0])
