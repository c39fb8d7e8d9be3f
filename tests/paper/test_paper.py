"""The paper's examples and tables."""

import csv
import json

import numpy as np
import pytest
from launch import soar as command
from stopping import study

import soar_fenicsx as soar
from soar_fenicsx.paper.published import entries


def test_our_copy_of_the_tables(shared):
    rows = list(csv.DictReader((shared / "paper/tables.csv").read_text().splitlines()))
    for entry, row in zip(entries(), rows, strict=True):
        row["iterations"] = row["iterations"].replace("max", row["max_iterations"])
        for name, text in row.items():
            value = getattr(entry, name)
            assert value == (text if isinstance(value, str) else float(text) if text else None)


@pytest.mark.slow
def test_reproduce(tmp_path):
    done = command("reproduce", "-o", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "tables.csv").read_text().splitlines()))
    assert [(row["method"], float(row["published_l2_error"])) for row in rows] == [
        (e.method, e.l2_error) for e in entries()
    ]
    agrees = np.array([row["agrees"] == "yes" for row in rows])
    assert agrees[:120].sum() >= 114 and agrees[120:].sum() >= 160
    assert json.loads(done.stdout)["agree"] == agrees.sum()
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.slow
def test_50000_iterations_in_60_solves():
    problem, truth = soar.paper_example(1, noise=2**-15)
    method, rule = (
        soar.SOAR(step=1, damping=1, start_time=1),
        soar.Morozov(delta=2**-15, tolerance=1e-6),
    )
    with pytest.warns(soar.SoarWarning, match="limit"):
        result = soar.reconstruct(problem, method, stop=rule, coupling=1.0, initial=30.0)
    assert result.iterations == 50_000 and result.pde_solves <= 60
    assert result.error(truth) == pytest.approx(0.6918, rel=0.02)
    problem = problem.with_data(soar.simulate(problem, truth, noise=0.05))
    assert soar.reconstruct(problem, stop="none", max_iterations=50_000).pde_solves <= 60


@pytest.mark.parametrize("number", [1, 2])
def test_automatic_stopping_is_near_the_best(number):
    for name, (chosen, best) in study(number).items():
        assert (np.quantile(chosen / best, [0.5, 0.9, 1]) <= [1.25, 2.1, 10]).all(), name
