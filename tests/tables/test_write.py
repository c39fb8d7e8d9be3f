import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from soar_fenicsx.formats.tables import write, write_csv


def written(path, columns):
    write_csv(path, columns)
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


@given(st.lists(st.floats(allow_nan=False)))
def test_floats_read_back_exactly(file, values):
    rows = written(file(""), {"array": np.array(values), "list": list(np.array(values))})
    assert [[float(cell) for cell in row] for row in rows[1:]] == [[v, v] for v in values]


def test_gaps_across_blocks(file, monkeypatch):
    monkeypatch.setattr(write, "BLOCK", 2)
    columns = {"a": np.array([-1.5, 2, np.nan]), "b": [None, float("nan"), -3], "c": np.arange(3)}
    assert written(file(""), columns)[1:] == [["-1.5", "", "0"], ["2.0", "", "1"], ["", "-3", "2"]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"])
def test_formulas_are_neutralised(file, text):
    assert written(file(""), {text: np.array([text])}) == [["'" + text], ["'" + text]]


def test_text_is_quoted(file):
    assert written(file(""), {"a,b": ['5" μ\nlens', None]}) == [["a,b"], ['5" μ\nlens'], [""]]


def test_columns_must_have_one_length(file):
    with pytest.raises(ValueError, match="differ in length"):
        write_csv(file(""), {"a": [1], "b": [1, 2]})
