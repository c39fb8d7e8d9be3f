"""The light model, and its optics in a case file."""

import numpy as np
import pytest
from bodies import comm

import soar_fenicsx as soar
from soar_fenicsx.case.distribution import distribute
from soar_fenicsx.case.simulating import simulated
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.meshes import Ball, mesh_shape
from soar_fenicsx.physics.reflection import boundary_coefficient
from soar_fenicsx.seam.spots import spot

DISK = """
[mesh]
sphere = { centre = [0, 0], radius = 15 }
size = 1.5
regions.liver = { sphere = { centre = [4, 0], radius = 5 } }
[model]
kind = "bioluminescence"
spectrum = { 600 = 0.6, 650 = 0.4 }
optics.liver = { mua = { 600 = 0.1, 650 = 0.05 }, musp = 0.8 }
optics.default = { mua = 0.01, musp = 1.2 }
[simulate]
spots = [{ position = [2, 3], power = 5 }]
noise = 0
refine = 0
"""
TABLE = """tissue,wavelength,mua (1/cm),mus (1/cm),g
Liver,600,1,80,0.9
Liver,650,0.5,80,0.9
background,,0.1,24,0.5
brain,,9,9,0
"""


@pytest.mark.parametrize(
    "convention, value", [("haskell", 2.759), ("keijzer", 2.570), ("groenhuis", 3.05)]
)
def test_boundary_coefficient(convention, value):
    assert boundary_coefficient(1.37, convention) == pytest.approx(value, abs=1e-3)
    assert boundary_coefficient(1.0, convention) == pytest.approx(1, abs=4e-3)


def test_point_source_in_a_sphere():
    radius, mua, musp, a = 10.0, 0.02, 1.0, 2.759
    diffusion = 1 / (3 * (mua + musp))
    k, length = np.sqrt(mua / diffusion), 2 * a * diffusion
    # Φ = (exp(−k r) + b sinh(k r)) / (4π D r), with Φ + 2 A D Φ′ = 0 at the surface.
    decay, growth = np.exp(-k * radius), np.sinh(k * radius)
    b = -decay * (1 - length / radius - length * k)
    b /= growth * (1 - length / radius) + length * k * np.cosh(k * radius)
    exitance = (decay + b * growth) / (4 * np.pi * diffusion * radius) / (2 * a)
    mesh = distribute(comm, lambda: mesh_shape(Ball((0, 0, 0), radius), {}, 0.8)).mesh
    directions = np.random.default_rng(0).normal(size=(200, 3))
    points = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    problem = soar.BioluminescenceProblem(
        mesh, bands=[soar.Band(mua=mua, musp=musp)], points=points, values=np.zeros(200)
    )
    ratios = soar.simulate(problem, spot(problem.support, (0, 0, 0), 1.0, None)) / exitance
    assert ratios.mean() == pytest.approx(1, abs=0.015) and ratios.std() < 0.01


@pytest.fixture
def light(tmp_path):
    (case := tmp_path / "case.toml").write_text(DISK)
    (tmp_path / "optics.csv").write_text(TABLE)

    def simulate(*overrides):
        columns = simulated(Study(case, overrides, comm))
        return np.column_stack([columns["600nm"], columns["650nm"]])

    return simulate


def test_table_and_inline_optics_agree(light):
    assert light("model.optics=optics.csv") == pytest.approx(light(), rel=1e-10)
    assert light("model.optics.liver={mua={600=0.1,650=0.05},mus=8,g=0.9}") == pytest.approx(
        light(), rel=1e-10
    )


def test_fluence_is_2a_times_exitance(light):
    assert light("data.quantity=fluence") == pytest.approx(2 * 2.759 * light(), rel=2e-4)
    assert light("model.boundary_coefficient=2.570") == pytest.approx(
        light("model.convention=keijzer"), rel=2e-4
    )


def test_centimetres(light):
    scaled = [
        *("mesh.unit=cm", "mesh.sphere.radius=1.5", "mesh.size=0.15", "model.optics=optics.csv"),
        *(
            "mesh.regions.liver.sphere={centre=[0.4,0],radius=0.5}",
            "simulate.spots=[{position=[0.2,0.3],power=5}]",
        ),
    ]
    assert light(*scaled) == pytest.approx(10 * light(), rel=1e-8)


@pytest.mark.parametrize(
    "override, cause",
    [
        ("model.optics={liver={mua=1,musp=9}}", "no value for the region background"),
        ("model.optics.liver.mua={600=0.1}", "no values for liver at 650 nm"),
        ("model.optics.liver={mua=1,mus=9}", "either musp or both mus and g"),
        ("model.optics.liver.mua=-1", "mua must not be negative"),
        ("model.optics.liver.muap=1", "Did you mean 'mua'"),
        ("model.refractive_index=0.7", "between 1 and 3"),
        ("model.diffusion=1", 'needs model.kind = "elliptic"'),
    ],
)
def test_bad_optics(light, override, cause):
    with pytest.raises(soar.InputError, match=cause):
        light(override)


@pytest.mark.parametrize(
    "override, warning",
    [
        ("model.optics.liver.mua=0.5", "not small beside μs′ .* in liver"),
        ("model.optics.default.musp=1200", "same unit"),
    ],
)
def test_doubtful_optics(light, override, warning):
    with pytest.warns(soar.SoarWarning, match=warning):
        light(override)


def test_nirfast_optics_serve_as_the_model(shared, tmp_path):
    (case := tmp_path / "case.toml").write_text(
        f'mesh.file = "{shared}/meshes/nirfast/circle2000_86_stnd.node"\n'
        'model.kind = "bioluminescence"\n'
        "simulate = {spots = [{position = [10, 5], power = 1}], noise = 0}"
    )
    stated = ["model.optics.default={mua=0.01,musp=1}", "model.refractive_index=1.33"]
    own, same = (simulated(Study(case, overrides, comm))["value"] for overrides in ([], stated))
    assert own == pytest.approx(same, rel=1e-4)
