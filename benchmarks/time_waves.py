"""The photoacoustic phantom of SOAR_TEST_DATA:  ours [ITERATIONS] | steps LENGTH | plain ITERATIONS

The plain way is Gmsh, scikit-fem, and a leapfrog loop in SciPy inside LSQR.
`steps` times three iterations on a record that is so many times as long.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import scipy
from harness import test_data

FOLDER, RADIUS, SIZE, PERMITTED = test_data() / "waves", 13, 0.15, 8.5


def scorer(nodes: np.ndarray) -> Callable[[np.ndarray], float]:
    truth = np.loadtxt(FOLDER / "truth.csv", delimiter=",", skiprows=1)
    mesh = scipy.spatial.Delaunay(nodes)

    def error(source: np.ndarray) -> float:
        found = scipy.interpolate.LinearNDInterpolator(mesh, source, 0)(truth[:, :2])
        return float(np.linalg.norm(found - truth[:, 2]) / np.linalg.norm(truth[:, 2]))

    return error


def ours(iterations: int = 0) -> dict[str, float]:
    import soar_fenicsx as soar

    fixed = {"method": soar.CGLS(), "stop": "none", "max_iterations": iterations, "fast": False}
    result = soar.reconstruct(soar.load_case(FOLDER / "case.toml"), **fixed if iterations else {})
    error = scorer(result.source.function_space.tabulate_dof_coordinates()[:, :2])
    return {"error": error(result.source.x.array), "seconds": result.timings["solve"]}


def steps(length: int) -> dict[str, float]:
    import soar_fenicsx as soar

    problem = soar.load_case(FOLDER / "case.toml")
    times = np.linspace(0, length * problem.times[-1], length * len(problem.times))
    traces = np.random.default_rng(0).normal(size=(len(problem.points), len(times)))
    longer = problem.with_data(traces, times=times)
    result = soar.reconstruct(longer, soar.CGLS(), stop="none", max_iterations=3, fast=False)
    return {"steps": result.settings["time_steps"], "seconds": result.timings["solve"]}


def plain(iterations: int) -> dict[str, float]:
    import gmsh
    import skfem
    from skfem.models import laplace, unit_load

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", SIZE)
    gmsh.model.occ.addDisk(0, 0, 0, RADIUS, RADIUS)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    points = gmsh.model.mesh.getNodes()[1].reshape(-1, 3)[:, :2]
    cells = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3) - 1
    basis = skfem.Basis(skfem.MeshTri(points.T, cells.T), skfem.ElementTriP1())
    # In mm and µs, with two steps to a sample.
    table, step = np.loadtxt(FOLDER / "traces.csv", delimiter=",", skiprows=1), 0.05
    squares, rim = np.sum(points**2, axis=1), unit_load.assemble(basis.boundary())
    speed = 1.5 + 0.08 * np.exp(-((squares / 49) ** 3))
    mass, damping = unit_load.assemble(basis) / speed**2, step / 2 * rim / speed
    stiffness = laplace.assemble(basis) + scipy.sparse.diags(rim / (2 * RADIUS))
    onward = (scipy.sparse.diags(2 * mass) - step**2 * stiffness).tocsr()
    gain, memory = 1 / (mass + damping), mass - damping
    sensors, traces = basis.probes(table[:, :2].T).tocsr(), table[:, 2:].T
    inner = squares < PERMITTED**2

    def forward(source: np.ndarray) -> np.ndarray:
        now = np.zeros(len(points))
        now[inner] = source
        before, samples = onward @ now / (2 * mass), []
        for _ in traces:
            samples.append(sensors @ now)
            for _ in range(2):
                now, before = gain * (onward @ now - memory * before), now
        return np.ravel(samples)

    def adjoint(samples: np.ndarray) -> np.ndarray:
        now, before = np.zeros((2, len(points)))
        for sample in samples.reshape(traces.shape)[::-1]:
            for _ in range(2):
                now, before = onward @ (scaled := gain * now) + before, -memory * scaled
            now += sensors.T @ sample
        return (now + onward @ (before / (2 * mass)))[inner]

    shape, error = (traces.size, inner.sum()), scorer(points[inner])
    operator = scipy.sparse.linalg.LinearOperator(shape, forward, adjoint, dtype=float)
    start = time.perf_counter()
    found = scipy.sparse.linalg.lsqr(operator, traces.ravel(), iter_lim=iterations)[0]
    return {"seconds": time.perf_counter() - start, "error": error(found)}


warnings.simplefilter("ignore")
mode, *numbers = sys.argv[1:]
print(json.dumps({"ours": ours, "steps": steps, "plain": plain}[mode](*map(int, numbers))))
