"""demos/tank.py on the measured targets, with all electrodes and without the first four."""

import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import HERE, report, run, test_data

sys.dont_write_bytecode = True
DATA = test_data() / "measured/eit"
NAMES = sorted(file.stem for file in DATA.glob("*.png"))


def scores(dropped: int, scratch: Path) -> dict[str, float]:
    """The demo is given the tables alone."""
    for file in DATA.glob("*.csv"):
        shutil.copyfile(file, scratch / file.name)
    rows, columns = (
        np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)[:, 1 : 1 + dropped].any(axis=1)
        for name in ("injections", "measurements")
    )
    for file in (scratch / f"{name}.csv" for name in NAMES):
        heading, table = file.read_text().split()[0], np.loadtxt(file, delimiter=",", skiprows=1)
        table[:, 1:][rows[:, None] | columns] = np.nan
        np.savetxt(file, table, "%.8g", ",", header=heading, comments="")
    spent = run(HERE.parent / "demos/tank.py", scratch, "-o", scratch, cores=2)
    score = runpy.run_path(str(DATA / "score.py"))
    found = {
        name: score["ktc_score"](
            *(score["read_labels"](f / f"{name}.png") for f in (DATA, scratch))
        )
        for name in NAMES
    }
    print(f"{dropped} dropped, {spent}:", *(f"{name} {value:.2f}" for name, value in found.items()))
    return found


with tempfile.TemporaryDirectory() as folder:
    whole, partial = (scores(dropped, Path(folder)) for dropped in (0, 4))
for group, target in (("training", 3.5), ("level1", 2.75)):
    report(group, sum(whole[name] for name in NAMES if name.startswith(group)), ">=", target)
report("mean without electrodes 1 to 4", float(np.mean([*partial.values()])), ">=", 0.8)
