"""`soar solve` on the Digimouse against SciPy, and the cost of a camera image: [SOURCE]…"""

import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import HERE, SOAR, Measured, report, run, test_data
from scipy.spatial import KDTree

from soar_fenicsx.formats.tables import write_csv

mouse = test_data() / "mouse"
truths = json.loads((mouse / "truth.json").read_text())


def accuracy(measured: Measured, name: str) -> tuple[float, float]:
    [truth], found = truths[name], measured.output
    distance = math.dist(found["sources"][0]["position"], truth["position"])
    return round(distance, 3), round(found["total_power"] / truth["power"], 3)


def solve(data: Path) -> Measured:
    arguments = (
        mouse / "case.toml",
        "--set",
        f"data.file={data.resolve()}",
        "-o",
        folder / "out",
        "--json",
    )
    return run(*SOAR, "solve", *arguments, cores=2, ranks=2)


def camera_image(data: Path, pixels: int) -> Path:
    """The same light, at many points scattered between neighbouring ones."""
    table, generator = np.loadtxt(data, delimiter=",", skiprows=1), np.random.default_rng(0)
    neighbours = KDTree(table[:, :3]).query(table[:, :3], k=3)[1][
        generator.integers(len(table), size=pixels)
    ]
    image = np.einsum("pk,pkc->pc", generator.dirichlet([1, 1, 1], pixels), table[neighbours])
    names = data.read_text().partition("\n")[0].split(",")
    write_csv(folder / "image.csv", dict(zip(names, image.round(3).T, strict=True)))
    return folder / "image.csv"


with tempfile.TemporaryDirectory() as scratch:
    folder, times, errors, memory = Path(scratch), [], [], 0.0
    run(*SOAR, "check", mouse / "case.toml", "--quiet", cores=2)  # fills the form cache
    for name in sys.argv[1:] or ("kidney", "brain", "abdomen"):
        ours = solve(mouse / f"{name}_all.csv")
        theirs = run(HERE / "mouse_plain.py", mouse, f"{name}_all.csv", cores=2)
        print(
            f"  {name} (mm, power): ours {ours} {accuracy(ours, name)};",
            f"SciPy {theirs} {accuracy(theirs, name)}",
            flush=True,
        )
        times.append((ours.seconds, theirs.seconds))
        errors.append((accuracy(ours, name)[0], accuracy(theirs, name)[0]))
        memory = max(memory, ours.gigabytes)
    image = solve(camera_image(mouse / f"{name}_all.csv", 250_000))
    print(f"  250,000 points: {image} {accuracy(image, name)}")

report("times faster, with pictures", np.sum(times, axis=0)[1] / np.sum(times, axis=0)[0], ">=", 5)
report(
    "mean location error over the baseline's",
    np.sum(errors, axis=0)[0] / np.sum(errors, axis=0)[1],
    "<=",
    1,
)
report("gigabytes", memory, "<=", 4)
report("time of 250,000 points over that of the patches", image.seconds / ours.seconds, "<=", 1.3)
