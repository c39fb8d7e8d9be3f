"""Run a whole process on a fixed set of cores, and measure its time and its memory."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

HERE = Path(__file__).parent
SOAR = ("-m", "soar_fenicsx")
# NGSolve and DOLFINx each bring their own libraries, so the peers may have their own environment.
PEER_PYTHON = os.environ.get("SOAR_PEER_PYTHON", sys.executable)


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    largest: float
    output: Any

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def run(
    *arguments: object, cores: int, ranks: int = 1, python: str = sys.executable, **variables: str
) -> Measured:
    """Memory is the peak of all processes and of the largest rank. JSON output is parsed."""
    mpirun = shutil.which("mpirun", path=Path(python).parent) or "mpirun"
    command = [*([mpirun, "-n", str(ranks)] if ranks > 1 else []), python, *map(str, arguments)]
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    # An installed package has its bytecode, and a checkout should be measured alike.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    with tempfile.TemporaryFile("w+") as output:
        start, peak, largest = time.perf_counter(), 0, 0
        process = psutil.Popen(["taskset", "-c", allowed, *command], stdout=output, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [member.memory_info().rss for member in family]
                ranks_own = compress(sizes, (not _is_renderer(member) for member in family))
                peak, largest = max(peak, sum(sizes)), max(largest, *ranks_own)
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        text = output.read()
    with suppress(ValueError):
        text = json.loads(text)
    return Measured(seconds, peak / 1e9, largest / 1e9, text)


def _is_renderer(process: psutil.Process) -> bool:
    return any(word.endswith("render_with_pyvista.py") for word in process.cmdline())


def in_turns(contenders: Mapping[str, Callable[[], Measured]], rounds: int) -> list[Measured]:
    """The median run of each. They take turns, since a shared machine's speed drifts."""
    turns = [[contender() for contender in contenders.values()] for _ in range(rounds)]
    medians = []
    for name, runs in zip(contenders, zip(*turns, strict=True), strict=True):
        ordered = sorted(runs, key=lambda measured: measured.seconds)
        medians.append(median := ordered[rounds // 2])
        span = f"{ordered[0].seconds:.1f} to {ordered[-1].seconds:.1f} s"
        print(f"  {name}: {median} ({span}) {median.output}", flush=True)
    return medians


def report(what: str, value: float, relation: str, target: float) -> None:
    met = value >= target if relation == ">=" else value <= target
    print(
        f"{'met   ' if met else 'MISSED'} {what}: {value:.3g} (target {relation} {target:g})",
        flush=True,
    )


def test_data() -> Path:
    if "SOAR_TEST_DATA" not in os.environ:
        sys.exit("Set SOAR_TEST_DATA to the folder that holds mouse/.")
    return Path(os.environ["SOAR_TEST_DATA"])
