"""Hot spots in parts, and the potential around a heart:  heat.py [parts] [torso] [speed]"""

import json
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import SOAR, Measured, in_turns, report, run, test_data

from soar_fenicsx import load_result


def solve(case: Path, *overrides: str, ranks: int = 1) -> dict:
    flags = [part for override in overrides for part in ("--set", override)]
    command = (*SOAR, "solve", case, "-o", scratch / case.parent.name, "--no-plots", "--json")
    return run(*command, *flags, cores=ranks, ranks=ranks).output


def scored(summary: dict, truth: list[dict]) -> str:
    lines = []
    for true in truth:
        misses = [
            np.linalg.norm(np.subtract(s["position"], true["position"])) for s in summary["sources"]
        ]
        found = summary["sources"][np.argmin(misses)]
        low, high = found["power_interval"]
        lines.append(
            f"{min(misses):.2f} mm (interval {found['position_uncertainty']:.2f}), "
            f"power {found['power'] / true['power']:.3f} "
            f"({low / true['power']:.2f} to {high / true['power']:.2f})"
        )
    total = summary["total_power"] / sum(true["power"] for true in truth)
    lines.append(f"total {total:.3f}, {len(summary['sources']) - len(truth)} false")
    return "; ".join([*lines, f"peak {summary['peak']['value']:.1f} °C", *summary["doubts"]])


def parts() -> None:
    for case in sorted(test_data().glob("parts/*/steady.toml")):
        truth = json.loads(case.with_name("truth.json").read_text())["steady"]
        boundaries = tomllib.loads(case.read_text())["boundary"]
        for factor in (1, 0.6, 1.4):
            stated = [
                f"boundary.{name}.convection={factor * table['convection']}"
                for name, table in boundaries.items()
                if "convection" in table
            ]
            print(
                f"{case.parent.name}, convection × {factor}:", scored(solve(case, *stated), truth)
            )


def torso() -> None:
    case = test_data() / "measured/torso/case.toml"
    cage = np.genfromtxt(case.with_name("cage.csv"), delimiter=",", names=True)
    correlations, errors, trusted = [], [], 0
    for name in solve(case)["datasets"]:
        found = np.genfromtxt(scratch / "torso" / name / "probes.csv", delimiter=",", names=True)
        correlations.append(np.corrcoef(found["u"], cage[name])[0, 1])
        errors.append(np.linalg.norm(found["u"] - cage[name]) / np.linalg.norm(cage[name]))
        trusted += load_result(scratch / "torso" / name).summary["trusted"]
    print(f"{trusted} of {len(errors)} frames trusted; worst error {max(errors):.2f}")
    report("median correlation", np.median(correlations), ">=", 0.965)
    report("median relative error", np.median(errors), "<=", 0.28)


def speed() -> None:
    def timed(case: str, *flags: str) -> Callable[[], Measured]:
        command = (*SOAR, "solve", test_data() / case, "-o", tempfile.mkdtemp(dir=scratch), *flags)
        return lambda: run(*command, "--quiet", cores=2, ranks=2)

    cases = {"mouse": "mouse/case.toml"} | {p: f"parts/{p}/steady.toml" for p in ("block", "cell")}
    mouse, *others = in_turns({name: timed(case) for name, case in cases.items()}, 3)
    report(
        "the slower part over the mouse", max(o.seconds for o in others) / mouse.seconds, "<=", 1
    )
    case = "measured/torso/case.toml"
    first = (test_data() / case).with_name("tank.csv").read_text().split(",")[3]
    one, every = in_turns(
        {
            "one frame": timed(case, "--no-plots", "--set", f"data.columns={first}"),
            "all frames": timed(case, "--no-plots"),
        },
        3,
    )
    report("all frames over one", every.seconds / one.seconds, "<=", 3)


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    for part in sys.argv[1:] or ("parts", "torso", "speed"):
        {"parts": parts, "torso": torso, "speed": speed}[part]()
