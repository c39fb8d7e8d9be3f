"""The Digimouse under other settings, and its forward model:  light.py [settings] [redbird]"""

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

import soar_fenicsx as soar
from soar_fenicsx.seam.spots import spot

warnings.simplefilter("ignore", soar.SoarWarning)
mouse = test_data() / "mouse"
truths = json.loads((mouse / "truth.json").read_text())
model = soar.load_case(mouse / "case.toml", comm=MPI.COMM_SELF)


def table(name: str) -> np.ndarray:
    return np.loadtxt(mouse / f"{name}.csv", delimiter=",", skiprows=1)


def judged(name: str, **options: object) -> str:
    data, true = table(name), truths[name.split("_")[0]]
    result = soar.reconstruct(model.with_data(data[:, 3:], points=data[:, :3]), **options)
    found, others = result.sources[: len(true)], result.sources[len(true) :]
    errors = [min(math.dist(s.position, t["position"]) for s in found) for t in true]
    false = max((s.power for s in others), default=0) / result.total_power
    power = result.total_power / sum(t["power"] for t in true)
    return f"{name}: {np.round(errors, 2)} mm, power {power:.3f}, false source {false:.0%}"


def settings() -> None:
    ccbm, wide = {"formulation": "ccbm"}, {"focus": False}
    for options in (wide, ccbm, ccbm | wide):
        for name in ("brain_all", "abdomen_top"):
            print(f"  {options} {judged(name, **options)}", flush=True)


def redbird() -> None:
    """The same load on the same mesh, at 600 nm."""
    body, rows = (
        model.support.whole,
        csv.DictReader((mouse / "optics.csv").read_text().splitlines()),
    )
    source = spot(body, truths["kidney"][0]["position"], 1.0, None)
    optics = [(float(row["mua"]), float(row["musp"])) for row in rows if row["wavelength"] == "600"]
    mesh = {"points": body.points, "cells": body.space.dofmap.list, "tissues": model.support.labels}
    np.savez(folder / "mouse.npz", optics=optics, load=body.mass(source[:, None]), **mesh)
    run(HERE / "light_redbird.py", folder, cores=2, python=PEER_PYTHON)
    readings, sensors = model.data.channels[0], model.channels[0].sensors
    theirs = (
        0.35
        * readings.scale
        * sensors.gather(sensors.sample(np.load(folder / "fluence.npy"))[:, 0])
    )
    ours = soar.simulate(model.with_data(0.0, points=sensors.points), source)[:, 0]
    report(
        "largest difference from redbirdpy",
        abs(ours / theirs - 1)[ours > 0.01 * ours.max()].max(),
        "<=",
        0.01,
    )


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    for part in (settings, redbird):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
