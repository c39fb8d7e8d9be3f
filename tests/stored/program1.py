"""A program written against the manual of the first release. It must run unchanged in every one."""

from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import soar_fenicsx as soar
from soar_fenicsx.io.meshes.distribute import load_mesh


@dataclass(frozen=True)
class HeavyBall(soar.Method):
    step: float = 0.0
    krylov = True

    def tuned(self, norm):
        return replace(self, step=1 / norm**2)

    def advance(self, state: soar.State):
        operator = state.problem.operator
        assert operator.sources.inner(state.source, state.source).shape == (1,)
        assert operator.data.inner(state.residual, state.residual) > 0
        return state.moved(0.5 * state.velocity - self.step * state.gradient)


@dataclass(frozen=True)
class Slow(soar.StoppingRule):
    name = "slow"

    def reached(self, history: soar.History):
        assert len(history.velocity_norms) == len(history.residual_norms)
        return history.residual_norms[-1] < 0.05 * history.residual_norms[0]


def truth(x):
    return 1 + x[0] + x[1]


def form(u, v):
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u.dx(0) + u, v)) * ufl.dx


def middle(x):
    return (abs(x[:2] - 0.5) < 0.25).all(axis=0)


mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
model = soar.SourceProblem(mesh, region=middle, dirichlet=0.0, diffusion=1, reaction=1, robin=0)
data = soar.simulate(model, truth, noise=0.01, seed=1)
problem = model.with_data(data)
assert problem.points.shape == (48, 2) and problem.source_space.mesh is not mesh

result = soar.reconstruct(problem, progress=lambda stage, done, total: None)
assert result.error(truth) < 0.1 and not result.doubts and result.summary()["trusted"]
assert isinstance(result.source, dolfinx.fem.Function)
[hill] = result.sources
assert isinstance(hill, soar.Source) and hill.power > 0 and hill.extent > 0 and len(hill.position)
assert result.plot().axes
result.save("out", plots=False)
saved = soar.load_result("out")
assert isinstance(saved, soar.SavedResult) and len(saved.grid.points) == len(saved.source)
assert saved.summary["sources"][0]["position"] and len(saved.fit["measured"]) == 48
assert len(saved.history["residual_norm"]) and len(saved.stopping["distance"])

methods = [soar.Landweber(), soar.Nesterov(), soar.NuMethod(), soar.DRM(), soar.CGLS()]
for method in [*methods, soar.Tikhonov(), soar.SOAR(), HeavyBall()]:
    assert soar.reconstruct(problem, method, stop=Slow()).stop_reason == "slow"
for rule in (soar.Morozov(delta=0.01), soar.TotalEnergy(delta=0.01)):
    assert soar.reconstruct(problem, stop=rule, coupling=1.0).stop_reason == rule.name
for options in (
    {"formulation": "boundary", "source_space": "H1"},
    {"formulation": "kohn-vogelius", "initial": 1.0, "velocity": 0.0},
    {"lower": 0, "upper": 5, "bins": 20},
    {"linear_solver": "multigrid", "petsc_options": {"ksp_rtol": 1e-10}},
    {"fast": False, "checkpoint": soar.Checkpoint("saved", resume=False)},
):
    assert soar.reconstruct(problem, stop="none", max_iterations=40, **options).error(truth) < 0.2
single, double = soar.reconstruct_batch([problem, model.with_data(2 * data)])
assert np.isclose(double.total_power, 2 * single.total_power)
assert soar.check_operator(soar.SourceProblem(mesh, dirichlet=0.0, form=form)).passed

slab = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [20, 12]], [30, 18])
bands = [soar.Band(mua=mua, musp=1.0, weight=0.5) for mua in (0.01, 0.05)]
points = problem.points * [20, 12]
dark = soar.BioluminescenceProblem(slab, bands=bands, points=points, values=np.zeros((48, 2)))
light = soar.simulate(dark, lambda x: np.exp(-((x[0] - 12) ** 2) - (x[1] - 5) ** 2), noise=0.01)
[tumour] = soar.reconstruct(dark.with_data(light)).sources
assert np.allclose(tumour.position, (12, 5), atol=0.5) and tumour.position_uncertainty > 0
assert tumour.power_interval[0] < tumour.power < tumour.power_interval[1]

soar.write_example("example1", "example")
assert soar.reconstruct(soar.load_case("example/case.toml")).misfit < 0.05
assert load_mesh(MPI.COMM_WORLD, Path("example/mesh.msh")).mesh.topology.dim == 2

try:
    soar.reconstruct(problem, soar.SOAR(step=1e6))
except soar.SolverError:
    assert issubclass(soar.SoarWarning, Warning) and issubclass(soar.InputError, Exception)
else:
    raise AssertionError("a step that large must diverge")
