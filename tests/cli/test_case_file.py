"""What a case file means, and how its mistakes are named."""

import numpy as np
import pytest
from bodies import comm

import soar_fenicsx as soar
from soar_fenicsx.case.reading import data_files, read_case
from soar_fenicsx.case.simulating import simulated, true_source
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.inversion.reconstruct import each_result

SHAPES = """
[mesh]
box = { lower = [0, 0], upper = [2, 1] }
size = 0.08
regions.core = { sphere = { centre = [0.7, 0.5], radius = 0.3 } }
[model]
diffusion = { core = "1 + x", default = 0.5 }
[source]
regions = "core"
[data]
file = "data.csv"
[simulate]
source = "2 - y"
noise = 0.002
"""


def solve(case, *overrides):
    study = Study(case, overrides, comm)
    [(_, result)] = each_result(study.problems, study.plan())
    return result


@pytest.mark.parametrize(
    "override, cause",
    [
        ("solver.dampng=1", "unknown key solver.dampng. Did you mean 'damping'"),
        ("solvr.step=1", "unknown key solvr. Did you mean 'solver'"),
        ("model.noise=0.1", r"It belongs in \[data\]"),
        ("source.sphere={center=[0,0],radius=1}", "source.sphere.center. Did you mean 'centre'"),
        ("source.sphere={radius=1}", "source.sphere.centre is missing"),
        ("solver.method=landwebber", "Did you mean 'landweber'"),
        ("solver.step=-1", "solver.step should be greater than 0, but is -1"),
        ("solver.step=fast", "solver.step should be a number"),
        ("solver.max_iterations=1.5", "solver.max_iterations should be an integer"),
        ("model.diffusion=nan", "model.diffusion should be a finite number"),
        (
            "model.diffusion=true",
            "model.diffusion should be a number or a string or a list or a table",
        ),
        ("model.diffusion={square=1}", "model.diffusion has no value for the region background"),
        ("model.reaction={sqare=1}", "model.reaction: .* Did you mean 'square'"),
        ("model.reaction=x", "reaction must not be negative"),
        ("model.diffusion=__import__('os').getcwd()", "model.diffusion"),
        ("model.robin={top=1}", "no boundary 'top'"),
        ("model.optics=optics.csv", 'needs model.kind = "bioluminescence"'),
        ("source.regions=[]", "empty"),
        ("source.box={lower=[5,5],upper=[6,6]}", "empty"),
        ("source.sphere={centre=[0,0,0],radius=1}", "needs 2 coordinates"),
        ("solver.stop=morozov", "needs solver.delta"),
        ("solver.damping=5/s", "damping must be a number or like"),
        ("data.file=frame*.csv", "no file matches"),
        ("mesh.size=0.1", "mesh.file is given too"),
        ("step=1", "--set takes table.key=VALUE"),
    ],
)
def test_mistakes_are_named(case, override, cause):
    with pytest.raises(soar.InputError, match=cause):
        solve(case, override)


def test_broken_toml_names_the_line(case):
    case.write_text("[mesh]\nfile = mesh.msh\n")
    with pytest.raises(soar.InputError, match=r"not valid TOML.*line 2"):
        read_case(case)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_saved_on_windows(case, encoding):
    expected = read_case(case)
    case.write_text(case.read_text(), encoding=encoding, newline="\r\n")
    assert read_case(case) == expected


def test_set_takes_toml_or_else_a_string(case):
    overrides = [
        "solver.damping=5/t",
        "solver.step=2",
        "model.reaction.square=3",
        "solver.fast=false",
    ]
    read = read_case(case, overrides)
    assert (read.solver.damping, read.solver.step, read.solver.fast) == ("5/t", 2, False)
    assert read.model.reaction == {"square": 3}


def test_patterns_are_in_natural_order(case):
    for name in ("t10.csv", "t2.csv", "t[1].csv"):
        (case.parent / name).touch()
    files = data_files(read_case(case, ['data.file=["t[1].csv", "t[0-9]*.csv"]']), case.parent)
    assert [file.name for file in files] == ["t[1].csv", "t2.csv", "t10.csv"]


def test_settings_of_another_method_are_passed_over_aloud(case):
    with pytest.warns(soar.SoarWarning, match='solver.damping: not used with method = "cgls"'):
        assert solve(case, "solver.method=cgls", "solver.damping=0.1").settings["method"] == "cgls"


def test_regions_by_tag_box_and_sphere(case):
    def measure(*overrides):
        return Study(case, overrides, comm).problems[0].support.region.domain.measure

    assert measure("source.regions=[1]") == pytest.approx(1)
    assert measure("source.box={lower=[0,-9],upper=[9,9]}") == pytest.approx(0.5, rel=0.05)
    assert measure("source.sphere={centre=[0,0],radius=0.4}") == pytest.approx(
        0.16 * np.pi, rel=0.05
    )


@pytest.mark.parametrize(
    "overrides, error",
    [
        ([], 0.04),
        (["simulate.neumann=x*y/9"], 0.04),
        (["simulate.where=y>0.2", "model.robin=1"], 0.1),
    ],
)
def test_shapes_and_formulas_from_simulation_to_solution(tmp_path, overrides, error):
    (case := tmp_path / "case.toml").write_text(SHAPES)
    write_csv(tmp_path / "data.csv", simulated(Study(case, overrides, comm)))
    result = solve(case, *overrides)
    assert result.error(lambda x: 2 - x[1]) < error and result.misfit < 0.003


def test_simulation_is_seeded_and_converges(case):
    def g1(*overrides):
        return simulated(Study(case, overrides, comm))["g1"]

    assert (g1("simulate.refine=0") == g1("simulate.refine=0")).all()
    assert (g1("simulate.refine=0") != g1("simulate.refine=0", "simulate.seed=1")).all()
    coarse, middle, fine = (g1("simulate.noise=0", f"simulate.refine={n}") for n in range(3))
    assert np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine) == pytest.approx(
        4, rel=0.25
    )


def test_a_source_by_region_keeps_its_power(case):
    study = Study(case, ["source.regions=[1,2]", "simulate.source={square=3}"], comm)
    problem = study.problems[0]
    assert true_source(study, problem) @ problem.support.whole.volumes == pytest.approx(3)


def test_a_column_of_deviations_is_the_stated_noise(case):
    x, y, g1 = np.loadtxt(case.parent / "data.csv", delimiter=",", skiprows=1).T
    write_csv(case.parent / "data.csv", {"x": x, "y": y, "g1": g1, "sigma": 0.03 * g1})
    assert solve(case).noise["stated"] == pytest.approx(0.03)
