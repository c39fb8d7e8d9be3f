"""Sources in time against their truth:  time_accuracy.py [parts] [slabs] [waves] [phantoms]"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy
from harness import report, test_data
from time_slabs import Slab, Sources

import soar_fenicsx as soar
from soar_fenicsx.regularization.operator import Array


def score(name: str, problem: soar.TransientHeatProblem, truth: Sources) -> None:
    start, result = time.process_time(), soar.reconstruct(problem)
    seconds, course = time.process_time() - start, result.course
    print(f"{name}: {len(result.sources) - len(truth)} false, {seconds:.0f} s", *result.doubts)
    for position, power in truth:
        misses = [np.linalg.norm(np.subtract(s.position, position)) for s in result.sources]
        index, true = int(np.argmin(misses)), power(course["time"])
        found, lower, upper, seen = (
            course[f"{column}_{index + 1}"] for column in ("power", "lower", "upper", "seen")
        )
        print(
            f"  {min(misses):.2f} mm (interval {result.sources[index].position_uncertainty:.2f}),",
            f"power {found.sum() / true.sum():.3f},",
            f"course {np.linalg.norm(seen * (found - true)) / np.linalg.norm(seen * true):.3f},",
            f"seen at {seen.sum()} of {len(seen)} times up to {max(seen * course['time']):g} s,",
            f"{np.mean((lower <= true) & (true <= upper)):.0%} within the intervals",
            flush=True,
        )


def through(times: Sequence[float], powers: Sequence[float]) -> Callable:
    return partial(np.interp, xp=times, fp=powers)


def parts() -> None:
    for folder in sorted(test_data().glob("parts/*/")):
        truth = json.loads((folder / "truth.json").read_text())
        for name, course in (("switched_on", ([0], [1])), ("varying", truth["course"].values())):
            times, factors = map(np.array, course)
            sources = [(s["position"], through(times, s["power"] * factors)) for s in truth[name]]
            score(f"{folder.name}, {name}", soar.load_case(folder / f"{name}.toml"), sources)


def slabs() -> None:
    """The true convection is 1.4 times the stated one; conductivity and capacity are 3 % off."""

    def run(
        name: str,
        slab: Slab,
        size: float,
        points: Array,
        times: Array,
        truth: Sources,
        gaps: float = 0.0,
        **more: str,
    ) -> None:
        conductivity = tuple(0.97 * k for k in slab.conductivity)
        true = slab.but(
            conductivity=conductivity, capacity=1.03 * slab.capacity, convection=14, width=0.8
        )
        values = true.temperatures(points, times, truth, noise=0.04)
        values[np.random.default_rng(1).random(values.shape) < gaps] = np.nan
        score(name, slab.problem(size, points, times, values, **more), truth)

    plastic = Slab((50, 36, 6), (0.6, 0.6, 0.6), 1.8e6, 10)
    spots = [((14, 12, 2.5), 0.12), ((24, 15, 4), 0.05), ((38, 26, 1.5), 0.2)]
    truth = [(position, through([0], [power])) for position, power in spots]
    run("plastic, three sources", plastic, 2, plastic.top(2), np.geomspace(3, 120, 20), truth, 0.02)

    laminate = Slab((60, 40, 8), (12, 12, 0.8), 2e6, 10)
    short = through([8, 10, 22, 24, 44, 46, 56, 58], [0, 3, 3, 0, 0, 2, 2, 0])
    truth, times = [((41.3, 14.2, 3.9), short)], np.arange(0.5, 70.1, 0.5)
    run("laminate, a short", laminate, 2, laminate.top(2.5), times, truth, unknown="course")

    steel = Slab((60, 40, 16), (15, 15, 15), 3.9e6, 10)
    first, second = through([0, 20, 40], [0, 6, 0]), through([25, 30], [0, 4])
    truth, times = [((20, 22, 7), first), ((38, 15, 10), second)], np.arange(1.5, 61, 1.5)
    run("steel, two courses", steel, 2.7, steel.top(2.5), times, truth, unknown="course")
    couples = np.array([(x, y, z) for x in (10, 30, 50) for y in (10, 30) for z in (2, 16)])
    truth, times = [((24, 17, 9), through([0], [5]))], np.arange(0.2, 90, 0.2)
    run("steel, twelve thermocouples", steel, 2.7, couples, times, truth)


def waves() -> None:
    result = soar.reconstruct(soar.load_case(test_data() / "waves/case.toml"))
    truth = np.loadtxt(test_data() / "waves/truth.csv", delimiter=",", skiprows=1)
    nodes = result.source.function_space.tabulate_dof_coordinates()[:, :2]
    found = scipy.interpolate.griddata(nodes, result.source.x.array, truth[:, :2], fill_value=0)
    error = np.linalg.norm(found - truth[:, 2]) / np.linalg.norm(truth[:, 2])
    report(f"error, stopped by {result.stop_reason}", error, "<=", 0.12)


def phantoms() -> None:
    """Their traces are those of a periodic square, by FFT."""

    def off(x: np.ndarray, *centre: float) -> np.ndarray:
        return np.hypot(x[0] - centre[0], x[1] - centre[1])

    def disk(x: np.ndarray, radius: float, *centre: float) -> np.ndarray:
        return (1 - np.tanh((off(x, *centre) - radius) / 0.04)) / 2

    shapes = {
        "two disks": lambda x: disk(x, 0.2, 0.2, 0.1) + 0.6 * disk(x, 0.12, -0.3, -0.2),
        "a ring": lambda x: np.exp(-((off(x, 0.05, 0) - 0.35) ** 2) / 0.0032),
        "both signs": lambda x: np.exp(-12 * off(x, 0.1, 0) ** 2) - disk(x, 0.05, -0.3, 0.3) / 2,
    }
    grid, k = np.fft.fftfreq(256, 1 / 5), 2 * np.pi * np.fft.fftfreq(256, 5 / 256)
    angles, times = 2 * np.pi * np.arange(64) / 64, 0.0117 * np.arange(140)
    points = 0.77 * np.column_stack([np.cos(angles), np.sin(angles)])
    along, across = np.exp(1j * points.T[:, :, None] * k)
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[-1.2, -1.2], [1.2, 1.2]], [180, 180])
    for name, shape in shapes.items():
        spectrum = np.fft.fft2(shape(np.meshgrid(grid, grid, indexing="ij"))) / 256**2
        later = (spectrum * np.cos(np.hypot(k[:, None], k) * t) for t in times)
        exact = np.transpose([np.sum(along @ each * across, axis=1).real for each in later])
        for noise in (0.03, 0.1):
            problem = soar.WaveProblem(
                mesh,
                pressures=np.random.default_rng(0).normal(exact, noise * exact.max()),
                points=points,
                times=times,
                speed=1,
                boundaries=soar.BoundaryCondition(absorbing=True),
                region=lambda x: off(x, 0, 0) < 0.66,
            )
            result = soar.reconstruct(problem)
            print(f"{name}, noise {noise:.0%}: error {result.error(shape):.3f}", *result.doubts)


warnings.simplefilter("default", soar.SoarWarning)
for part in sys.argv[1:] or ("parts", "slabs", "waves", "phantoms"):
    {"parts": parts, "slabs": slabs, "waves": waves, "phantoms": phantoms}[part]()
