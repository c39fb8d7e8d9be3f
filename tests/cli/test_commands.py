"""The commands, as a user runs them."""

import csv
import json
import math
import os

import meshio
import numpy as np
import pytest
from launch import python, soar, soar_here

from soar_fenicsx import InputError, load_result
from soar_fenicsx.regularization.methods import METHODS


def succeed(*arguments, **options):
    done = soar(*arguments, **options) if options else soar_here(*arguments)
    assert done.returncode == 0, done.stderr
    return done


def test_solve_on_two_ranks(case, tmp_path):
    done = succeed("solve", case, "-o", tmp_path / "two", ranks=2)
    assert done.stdout.count("Total power") == 1 and "warning" not in done.stderr
    expected = {"summary.json", "source.vtu", "history.csv", "fit.csv", "source.png", "report.html"}
    assert expected <= {file.name for file in (tmp_path / "two").iterdir()}
    alone = json.loads(
        succeed("solve", case, "-o", tmp_path / "one", "--json", "--no-plots").stdout
    )
    summary = load_result(tmp_path / "two").summary
    assert summary["iterations"] == alone["iterations"] and summary["error"] < 0.06
    assert summary["total_power"] == pytest.approx(alone["total_power"], rel=1e-9)
    assert summary["noise"]["inferred"] == pytest.approx(0.05 / math.sqrt(3), rel=0.1)
    assert all(summary["settings"][key] > 0 for key in ("coupling", "step", "start_time"))
    grid = meshio.read(tmp_path / "two/source.vtu")
    assert (
        len(grid.point_data["source"])
        == len(np.unique(grid.points, axis=0))
        == summary["mesh"]["source_nodes"]
    )


def test_vtk_reads_the_source_and_report_redraws(case, tmp_path):
    import pyvista

    assert succeed("solve", case, "-o", tmp_path, "--no-plots", "--quiet").stdout == ""
    power = pyvista.read(tmp_path / "source.vtu").integrate_data()["source"][0]
    assert power == pytest.approx(load_result(tmp_path).summary["total_power"])
    assert not (tmp_path / "report.html").exists()
    succeed("report", tmp_path)
    assert (tmp_path / "report.html").exists()
    (tmp_path / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match=r"format_version 2.*Upgrade"):
        load_result(tmp_path)


def on_two_ranks(*arguments):
    return soar(*arguments, ranks=2, timeout=60)


def spoil(case, how):
    data = case.parent / "data.csv"
    table = np.loadtxt(data, delimiter=",", skiprows=1)
    np.savetxt(data, how(table), delimiter=",", header="x,y,g1", comments="")


@pytest.mark.parametrize(
    "mistake, cause",
    [
        ("mesh.file=none.msh", "none.msh"),
        ("data.file=none.csv", "none.csv"),
        ("solver.stepp=1", "stepp"),
        ('source.regions=["liver"]', "liver"),
        ("source.sphere={centre=[9,9],radius=1}", "empty"),
        ("model.diffusion={square=1,background=-1}", "diffusion must be positive"),
        ("model.reaction=sqrt(x+0.9)", "model.reaction"),
        (lambda table: table * [1, 1, np.inf], "g1"),
        (lambda table: table + np.array([0.5, 0, 0]), "far from the boundary"),
        (lambda table: table * [1, 1, 0], "no signal"),
    ],
)
@pytest.mark.parametrize("run", [soar_here, pytest.param(on_two_ranks, marks=pytest.mark.slow)])
def test_bad_input_ends_all_ranks_with_one_message(case, tmp_path, run, mistake, cause):
    flags = ["--set", mistake] if isinstance(mistake, str) else spoil(case, mistake) or []
    done = run("solve", case, "-o", tmp_path / "out", *flags)
    assert done.returncode == 2
    [message] = done.stderr.splitlines()
    assert message.startswith("error: ") and cause in message
    assert not (tmp_path / "out/summary.json").exists()


def test_divergence_is_status_1_and_keeps_the_earlier_result(case, tmp_path):
    succeed("solve", case, "-o", tmp_path, "--no-plots")
    before = (tmp_path / "summary.json").read_bytes()
    done = soar("solve", case, "-o", tmp_path, "--set", "solver.step=1e4", ranks=2)
    assert done.returncode == 1 and done.stderr.count("diverged") == 1
    assert (tmp_path / "summary.json").read_bytes() == before


def test_a_users_file_is_never_overwritten(case, tmp_path):
    (tmp_path / "fit.csv").write_text("mine")
    done = soar_here("solve", case, "-o", tmp_path)
    assert done.returncode == 2 and "fit.csv" in done.stderr and "Mesh:" not in done.stdout
    assert soar_here("example", "ball", case.parent).returncode == 2
    assert (tmp_path / "fit.csv").read_text() == "mine" and "Example 1" in case.read_text()


def test_a_batch(case, tmp_path):
    x, y, g1 = np.loadtxt(case.parent / "data.csv", delimiter=",", skiprows=1).T
    for factor in (1, 2, 10):
        np.savez(case.parent / f"t{factor}.npz", x=x, y=y, g1=factor * g1)
    succeed(
        "solve", case, "-o", tmp_path / "out", "--set", "data.file=t*.npz", "--no-plots", ranks=2
    )
    rows = list(csv.DictReader((tmp_path / "out/batch.csv").read_text().splitlines()))
    assert [row["dataset"] for row in rows] == ["t1", "t2", "t10"]
    assert [float(row["total_power"]) for row in rows] == pytest.approx([1, 2, 10], rel=0.01)
    assert load_result(tmp_path / "out/t10").source == pytest.approx(
        10 * load_result(tmp_path / "out/t1").source
    )


@pytest.mark.slow
def test_ranks_share_the_pictures_of_a_batch_and_their_warnings(case, tmp_path):
    x, y, g1 = np.loadtxt(case.parent / "data.csv", delimiter=",", skiprows=1).T
    for name in "abcde":
        np.savez(case.parent / f"drawn_{name}.npz", x=x, y=y, g1=g1)
    (tmp_path / "pyvista.py").write_text("import os; os.abort()")
    arguments = ("solve", case, "-o", tmp_path / "out", "--set", "data.file=drawn_*.npz")
    done = succeed(*arguments, ranks=2, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.stderr.count("PyVista cannot render") == 1
    pictures = {(tmp_path / f"out/drawn_{name}/source.png").read_bytes() for name in "abcde"}
    assert len(pictures) == 1 and (tmp_path / "out/powers.png").exists()


def test_compare(case, tmp_path):
    rows = json.loads(succeed("compare", case, "-o", tmp_path, "--json").stdout)
    assert [row["method"] for row in rows] == list(METHODS)
    assert all(row["error"] < 0.12 and row["pde_solves"] > 0 for row in rows)
    assert (tmp_path / "compare.png").exists() and (tmp_path / "compare.csv").exists()


def test_inspect_and_check(case):
    facts = json.loads(succeed("inspect", case.parent / "mesh.msh", "--json", ranks=2).stdout)
    assert (facts["dimension"], facts["regions"][0]["name"]) == (2, "square")
    assert facts["measure"] == pytest.approx(math.pi, rel=0.002)
    assert f"{facts['nodes']} nodes" in succeed("check", case).stdout


def test_help_loads_no_dolfinx_and_a_bad_flag_is_told_once():
    imports = python("-X", "importtime", "-m", "soar_fenicsx", "--help").stderr
    assert "typer" in imports and "dolfinx" not in imports and "numpy" not in imports
    done = soar("solve", "--fats", ranks=2)
    assert done.returncode == 2 and done.stderr.count("No such option") == 1


@pytest.mark.slow
def test_more_ranks_than_cells(tmp_path):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    meshio.write_points_cells(tmp_path / "two.vtu", points, [("triangle", [[0, 1, 2], [0, 2, 3]])])
    (case := tmp_path / "case.toml").write_text(
        'mesh.file = "two.vtu"\ndata.file = "d.csv"\nsimulate = {source = 2, noise = 0}'
    )
    succeed("simulate", case, "-o", tmp_path / "d.csv", ranks=3)
    summary = json.loads(
        succeed("solve", case, "-o", tmp_path / "out", "--json", "--no-plots", ranks=3).stdout
    )
    assert summary["total_power"] == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_another_tools_mesh_is_fitted_to_its_noise(shared, tmp_path):
    mesh = shared / "meshes/vtk/sfepy_multi_material_cylinder_plate.vtk"
    (case := tmp_path / "case.toml").write_text(
        f'mesh.file = "{mesh}"\ndata.file = "d.csv"\nmodel.diffusion = 0.002\n'
        'simulate = {source = "exp(-(x^2 + y^2) / 0.002)", noise = 0.02}'
    )
    succeed("simulate", case, "-o", tmp_path / "d.csv", ranks=2)
    summary = json.loads(
        succeed("solve", case, "-o", tmp_path / "out", "--json", "--no-plots", ranks=2).stdout
    )
    assert summary["misfit"] == pytest.approx(0.02, rel=0.25) and summary["trusted"]


def test_a_renderer_that_dies_costs_no_result(case, tmp_path):
    """Its broken pipe must not reach PETSc's signal handler."""
    (tmp_path / "pyvista.py").write_text("import os; os.abort()")
    done = succeed(
        "solve", case, "-o", tmp_path / "out", env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert done.stderr.count("PyVista cannot render") == 1
    assert (tmp_path / "out/source.png").exists()
