"""Large cubes against the plain script and RegPy, and their scaling.

Name the parts to run: plain, peer, scale, complex_build. The default is all.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import HERE, PEER_PYTHON, Measured, in_turns, report, run

SMALL, LARGE = 48, 100
PEERS = ("ngsolve local", "ngsolve h1amg", "skfem bicgstab", "ngsolve sparsecholesky")


def ours(cells: int, *mode: object, ranks: int = 2, python: str = sys.executable) -> Measured:
    script = HERE / "cube_ours.py"
    return run(script, cells, folder, *mode, cores=ranks, ranks=ranks, python=python)


def regpy(operator: str, error: float) -> Measured:
    arguments = (HERE / "cube_regpy.py", SMALL, folder, error, *operator.split())
    return run(*arguments, cores=2, python=PEER_PYTHON, OPENBLAS_NUM_THREADS="1")


def source(name: str) -> np.ndarray:
    return np.load(folder / f"{name}.npy")


def gap(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def plain() -> None:
    script = partial(run, HERE / "cube_plain.py", SMALL, folder, cores=2, ranks=2)
    [theirs] = in_turns({"plain script": partial(script, OMP_NUM_THREADS="1")}, 1)
    [fixed] = in_turns({"SOAR": partial(ours, SMALL, "fixed")}, 5)
    report("difference of the sources", gap(source("fixed"), source("plain")), "<=", 1e-6)
    report("times faster than the plain script", theirs.seconds / fixed.seconds, ">=", 10)
    report("share of its memory", fixed.gigabytes / theirs.gigabytes, "<=", 1 / 3)
    inside = sum(fixed.output[key] for key in ("mesh", "assembly", "linear_solvers"))
    report("share outside mesh, assembly and solves", 1 - inside / fixed.seconds, "<=", 0.2)


def peer() -> None:
    """Each operator runs once. The fastest then takes turns with ours."""
    error = ours(SMALL, "fixed").output["error"]
    contenders = {f"RegPy on {name}": partial(regpy, name, error) for name in PEERS}
    first, fastest = min(zip(in_turns(contenders, 1), contenders, strict=True))
    theirs, cgls, fixed = in_turns(
        {
            fastest: contenders[fastest],
            "CGLS": partial(ours, SMALL, "cgls", first.output["iterations"]),
            "SOAR": partial(ours, SMALL, "fixed"),
        },
        11,
    )
    report("difference of CGLS and CGNE", gap(source("cgls"), source("regpy")), "<=", 1e-4)
    report("error of CGLS", cgls.output["error"], "<=", error)
    report("CGLS, times faster than RegPy", theirs.seconds / cgls.seconds, ">=", 3)
    report("200 SOAR iterations, times faster than RegPy", theirs.seconds / fixed.seconds, ">=", 3)


def scale() -> None:
    ours(LARGE, "data")
    [alone] = in_turns({"100³, one rank": partial(ours, LARGE, "auto", ranks=1)}, 1)
    serial = source("auto")
    small, large = in_turns({f"{n}³": partial(ours, n, "auto") for n in (SMALL, LARGE)}, 3)
    report("difference of one and two ranks", gap(source("auto"), serial), "<=", 1e-5)
    report("gigabytes of the large cube", large.gigabytes, "<=", 8)
    report("its time over the small cube's", large.seconds / small.seconds, "<=", 12)
    report("two ranks, times faster than one", alone.seconds / large.seconds, ">=", 1.6)


def complex_build() -> None:
    if not (python := os.environ.get("SOAR_COMPLEX_PYTHON")):
        print("Set SOAR_COMPLEX_PYTHON to compare with a complex build.")
        return
    for route in ("direct", "multigrid"):
        solve = partial(ours, SMALL, "fixed", route)
        [real] = in_turns({f"real, {route}": solve}, 3)
        expected = source("fixed")
        [native] = in_turns({f"complex, {route}": partial(solve, python=python)}, 3)
        report("difference of the builds", gap(source("fixed"), expected), "<=", 1e-6)
        print(f"       complex, times faster: {real.seconds / native.seconds:.3g}")


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    ours(SMALL, "data")
    for part in (plain, peer, scale, complex_build):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
