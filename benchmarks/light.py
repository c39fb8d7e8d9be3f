"""Accuracy on the Digimouse: light.py [cases] [settings] [optics] [coverage] [redbird]."""

import csv
import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import HERE, PEER_PYTHON, report, run, test_data
from scipy.spatial import KDTree

import soar_fenicsx as soar
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.seam.spots import spot

warnings.simplefilter("ignore", soar.SoarWarning)
mouse, comm, generator = test_data() / "mouse", MPI.COMM_SELF, np.random.default_rng(0)
truths = json.loads((mouse / "truth.json").read_text())
SINGLE, TRIALS = ("kidney", "brain", "abdomen"), 30
study = Study(mouse / "case.toml", (), comm)
model = study.problems[0]


def table(name: str) -> np.ndarray:
    return np.loadtxt(mouse / f"{name}.csv", delimiter=",", skiprows=1)


def judged(
    name: str, problem: soar.BioluminescenceProblem = model, **options: object
) -> tuple[float, str]:
    """The largest location error among the strongest sources, and a line on the result."""
    data, true = table(name), truths[name.split("_")[0]]
    result = soar.reconstruct(problem.with_data(data[:, 3:], points=data[:, :3]), **options)
    found, others = result.sources[: len(true)], result.sources[len(true) :]
    errors = [min(math.dist(s.position, t["position"]) for s in found) for t in true]
    false = max((s.power for s in others), default=0) / result.total_power
    power = result.total_power / sum(t["power"] for t in true)
    return max(
        errors
    ), f"{name}: {np.round(errors, 2)} mm, power {power:.3f}, strongest false source {false:.0%}"


def cases() -> None:
    for name, true in truths.items():
        data = table(f"{name}_all")
        problem = model.with_data(data[:, 3:], points=data[:, :3])
        light = soar.simulate(
            problem, sum(spot(model.support.whole, t["position"], t["power"], None) for t in true)
        )
        bright = data[:, 3:] > 0.01 * data[:, 3:].max(axis=0)
        print(
            f"  {name}: diffusion over Monte Carlo", np.median(light[bright] / data[:, 3:][bright])
        )
        for view in ("all", "top"):
            print("  " + judged(f"{name}_{view}")[1], flush=True)


def settings() -> None:
    ccbm, wide = {"formulation": "ccbm"}, {"focus": False}
    for options in (wide, ccbm, ccbm | wide):
        for name in ("brain_all", "abdomen_top"):
            print(f"  {options} {judged(name, **options)[1]}", flush=True)


def optics() -> None:
    """All tissues off by 20 % in the four ways, and each by its own random share."""
    rows, worst = list(csv.DictReader((mouse / "optics.csv").read_text().splitlines())), 0.0
    regions = np.array([int(row["region"]) for row in rows])
    corners = [np.outer([a, s], np.ones(22)) for a in (0.8, 1.2) for s in (0.8, 1.2)]
    for factors in [*corners, *generator.uniform(0.8, 1.2, (3, 2, 22))]:
        columns = {key: [row[key] for row in rows] for key in ("region", "wavelength")}
        for key, factor in zip(("mua", "musp"), factors, strict=True):
            columns[key] = factor[regions] * [float(row[key]) for row in rows]
        write_csv(folder / "optics.csv", columns)
        wrong = Study(
            mouse / "case.toml", [f"model.optics={folder / 'optics.csv'}"], comm
        ).problems[0]
        for name in SINGLE:
            error, line = judged(f"{name}_all", wrong)
            worst = max(worst, error)
            print(f"  soft tissue × {factors[:, 1].round(2)} {line}", flush=True)
    report("largest location error with wrong optics, mm", worst, "<=", 1.5)


def coverage() -> None:
    """Random places, the refined mesh, 5 to 15 % noise and a floor; half are seen from the top."""
    setup = study.setup_on(study.geometry.refined(1))
    fine = setup.problem([setup.blank(model.points, None)[0]])
    depths = KDTree(model.support.surface.all_points).query(model.support.whole.centres)[0]
    top = KDTree(table("kidney_top")[:, :3]).query(model.points)[0] < 0.5
    hits = []
    for trial in range(TRIALS):
        position = generator.choice(model.support.whole.centres[depths > 2]) + generator.uniform(
            -0.4, 0.4, 3
        )
        noise = generator.uniform(0.05, 0.15)
        light = soar.simulate(
            fine, spot(fine.support, position, 1.0, None), noise=noise, seed=trial
        )
        light += 0.002 * light.max(axis=0) * generator.standard_normal(light.shape)
        seen = top if trial % 2 else slice(None)
        found = soar.reconstruct(model.with_data(light[seen], points=model.points[seen])).sources[0]
        error, (low, high) = math.dist(found.position, position), found.power_interval or (0, 0)
        hits.append([error <= (found.position_uncertainty or 0), low <= 1 <= high])
        print(
            f"  {found.tissue}: {error:.2f} mm of ±{found.position_uncertainty or 0:.2f};",
            f"power {low:.2f} to {high:.2f}",
            flush=True,
        )
    for name, share in zip(("position", "power"), np.mean(hits, axis=0), strict=True):
        report(f"share of 90 % intervals that cover the {name}", share, ">=", 0.8)


def redbird() -> None:
    """The same load on the same mesh, at 600 nm."""
    body, rows = (
        model.support.whole,
        csv.DictReader((mouse / "optics.csv").read_text().splitlines()),
    )
    source = spot(body, truths["kidney"][0]["position"], 1.0, None)
    optics = [(float(row["mua"]), float(row["musp"])) for row in rows if row["wavelength"] == "600"]
    mesh = {"points": body.points, "cells": body.space.dofmap.list, "tissues": model.cell_labels()}
    np.savez(folder / "mouse.npz", optics=optics, load=body.mass(source[:, None]), **mesh)
    run(HERE / "light_redbird.py", folder, cores=2, python=PEER_PYTHON)
    readings, sensors = model.data.channels[0], model.channels[0].sensors
    theirs = (
        0.35
        * readings.scale
        * sensors.gather(sensors.sample(np.load(folder / "fluence.npy"))[:, 0])
    )
    ours = soar.simulate(model, source)[:, 0]
    report(
        "largest difference from redbirdpy",
        abs(ours / theirs - 1)[ours > 0.01 * ours.max()].max(),
        "<=",
        0.01,
    )


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    for part in (cases, settings, optics, coverage, redbird):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
