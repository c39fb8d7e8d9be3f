"""Whole commands, from the user's files to the result, and against the first release.

Name the parts to run: ball, mouse, million, three_million, ranks. The default is all.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cube_case
import files
import numpy as np
import scipy
from harness import HERE, SOAR, Measured, in_turns, report, run, test_data

from soar_fenicsx import load_result

FIRST_RELEASE = "e36122e"


@cache
def first_release() -> Path:
    (folder := scratch / FIRST_RELEASE).mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=HERE.parent)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


def solving(
    case: Path, out: str, *settings: str, pictures: bool = False, old: bool = False, ranks: int = 2
) -> Callable[[], Measured]:
    flags = [part for setting in settings for part in ("--set", setting)]
    flags += ["--quiet"] if pictures else ["--quiet", "--no-plots"]
    command = ("-P", *SOAR, "solve", case, "-o", scratch / out, *flags)
    package = str(first_release() if old else HERE.parent)
    return lambda: run(*command, cores=2, ranks=ranks, PYTHONPATH=package)


def summary(out: str) -> dict:
    return json.loads((scratch / out / "summary.json").read_text())


def gap(out: str, points: np.ndarray, source: np.ndarray) -> float:
    saved = load_result(scratch / out)
    theirs = source[scipy.spatial.KDTree(points).query(saved.grid.points)[1]]
    return float(np.linalg.norm(saved.source - theirs) / np.linalg.norm(theirs))


def ball() -> None:
    case, step = files.ball(scratch / "ball"), cube_case.STEP / 3
    method = {"coupling": 1, "step": step, "start_time": 3 * step, "stop": "none"}
    method |= {"damping": f"{cube_case.DAMPING}/t", "max_iterations": cube_case.ITERATIONS}
    settings = [f"solver.{key}={value}" for key, value in method.items()]
    script = (HERE / "ball_plain.py", case.parent, step)
    contenders = {"plain": lambda: run(*script, cores=2, ranks=2, OMP_NUM_THREADS="1")}
    contenders |= {
        name: solving(case, name, *settings, old=name == "old") for name in ("new", "old")
    }
    plain, new, old = in_turns(contenders, 3)
    theirs = np.load(case.with_name("plain.npy"))
    report("difference of the sources", gap("new", theirs[:, :3], theirs[:, 3]), "<=", 1e-5)
    print(f"       the first release, times faster: {plain.seconds / old.seconds:.3g}")
    report("times faster than the plain script", plain.seconds / new.seconds, ">=", 25)


def mouse() -> None:
    case = test_data() / "mouse/case.toml"
    exact = [f"uncertainty.{name}=0" for name in ("mua", "musp", "gain")]
    animals = [str(case.with_name(f"{name}_all.csv")) for name in ("kidney", "brain", "abdomen")]
    unknown = test_data() / "animals/case.toml"
    contenders = {
        "old": solving(case, "old", pictures=True, old=True),
        "exact": solving(case, "exact", *exact, pictures=True),
        "fitted": solving(case, "fitted", pictures=True),
        "three": solving(case, "three", f"data.file={json.dumps(animals)}", pictures=True),
        "first": solving(unknown, "first", f"data.file={unknown.parent}/a1_all.csv", pictures=True),
        "four": solving(unknown, "four", f"data.file={unknown.parent}/a?_all.csv", pictures=True),
    }
    old, known, fitted, three, first, four = (each.seconds for each in in_turns(contenders, 5))
    places = np.array([summary(n)["sources"][0]["position"] for n in ("old", "exact", "fitted")])
    report("mm between the answers", np.linalg.norm(places - places[0], axis=1).max(), "<=", 0.3)
    report("exact optics, times faster than the first release", old / known, ">=", 2.5)
    report("fitted optics, likewise", old / fitted, ">=", 1.5)
    report("a further one of three over the first", (three - fitted) / 2 / fitted, "<=", 0.5)
    report("likewise of four with unknown optics", (four - first) / 3 / first, "<=", 0.5)


@cache
def cube(cells: int) -> Path:
    return files.cube(scratch / f"cube{cells}", cells)


def million() -> None:
    old, new = in_turns({n: solving(cube(100), n, old=n == "old") for n in ("old", "new")}, 3)
    theirs = load_result(scratch / "old")
    # The two stop by different rules.
    report("difference of the sources", gap("new", theirs.grid.points, theirs.source), "<=", 0.02)
    report("times faster than the first release", old.seconds / new.seconds, ">=", 2)
    report("share of its memory", new.gigabytes / old.gigabytes, "<=", 1)


def three_million() -> None:
    one, three = in_turns({f"{n}³": solving(cube(n), f"{n}") for n in (100, 144)}, 3)
    powers = [summary(out)["total_power"] for out in ("100", "144")]
    report("difference of the powers", abs(powers[1] / powers[0] - 1), "<=", 0.01)
    report("gigabytes", three.gigabytes, "<=", 16)
    report("time over a million's", three.seconds / one.seconds, "<=", 3.5)


def ranks() -> None:
    idle = solving(cube(4), "idle", pictures=True, ranks=1)().largest
    above, iterations = {}, {}
    for count in (1, 2, 4, 8):
        measured = solving(cube(100), f"on{count}", pictures=True, ranks=count)()
        above[count] = measured.largest - idle
        iterations[count] = summary(f"on{count}")["settings"]["linear_iterations"]
        print(f"  {count}: {measured}; {above[count]:.2f} GB, {iterations[count]} iterations")
    report("the largest of 8 ranks over one", above[8] / above[1], "<=", 0.2)
    report("solver iterations on 8 over one", iterations[8] / iterations[1], "<=", 1.2)


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    for part in (ball, mouse, million, three_million, ranks):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
