"""Light from mice with unknown optics, against the truth: [GROUP or NAME]…

All runs take the defaults, and share one mesh and its factorizations. `drawn` is the study of the
intervals; its animals are kept in the folder SOAR_CACHE, if that is set.
"""

import json
import math
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from animals_simulated import POWER, drawn_animal
from harness import report, test_data

import soar_fenicsx as soar
from soar_fenicsx.case.schema.camera import Camera
from soar_fenicsx.case.study import Study
from soar_fenicsx.formats.camera.frames import read_frames
from soar_fenicsx.formats.camera.pinhole import Pinhole
from soar_fenicsx.formats.tables import LightTable, read_light_data, write_csv

ANIMALS, MOUSE = test_data() / "animals", test_data() / "mouse"
TRUTHS = {
    name: [(each["position"], each["power"]) for each in sources]
    for folder in (ANIMALS, MOUSE)
    for name, sources in json.loads((folder / "truth.json").read_text()).items()
}
# The seeds. Those below 40 served to choose the constants of the intervals and the doubts.
DRAWN = range(40, 80)
type Truth = list[tuple[list[float], float]]
type Animal = tuple[soar.BioluminescenceProblem, Truth]
type Case = tuple[str, str, Callable[[], Animal]]


@dataclass(frozen=True)
class Score:
    """Each true source is paired with the nearest one found, the strongest first."""

    errors: list[float]
    radii: list[float]
    power: float
    false: float
    count: int
    position_covered: bool
    power_covered: bool
    trusted: bool

    @classmethod
    def of(cls, result: soar.Result, truth: Truth) -> "Score":
        left, errors, radii, covered = list(result.sources), [], [], []
        for position, power in truth:
            found = min(left, key=lambda s: math.dist(s.position, position), default=None)
            left = [source for source in left if source is not found]
            errors.append(math.dist(found.position, position) if found else math.inf)
            radii.append((found and found.position_uncertainty) or 0.0)
            low, high = (found and found.power_interval) or (0, 0)
            covered.append(low <= power <= high)
        return cls(
            errors,
            radii,
            result.total_power / sum(power for _, power in truth),
            max((source.power for source in left), default=0) / result.total_power,
            len(result.sources),
            all(np.less_equal(errors, radii)),
            all(covered),
            not result.doubts,
        )

    def __str__(self) -> str:
        pairs = zip(self.errors, self.radii, strict=True)
        places = ", ".join(f"{error:.2f} (± {radius:.2f})" for error, radius in pairs)
        return (
            f"{self.count} found, {places} mm, power {self.power:.3f}"
            f"{'' if self.power_covered else ' (not covered)'}, false {self.false:.1%}"
        )


def study(path: Path, *overrides: str) -> Study:
    """A case on the mesh that is loaded already."""
    other = Study(path, overrides, MPI.COMM_WORLD)
    other.geometry = BASE.geometry
    return other


def table(name: str) -> LightTable:
    folder = ANIMALS if (ANIMALS / f"{name}.csv").exists() else MOUSE
    return read_light_data(folder / f"{name}.csv", 3, unit="mm")


def mapped(
    name: str, change: Callable = np.asarray, problem: soar.BioluminescenceProblem | None = None
) -> Animal:
    light, problem = table(name), problem or BASE.problems[0]
    return problem.with_data(change(light.values), points=light.points), TRUTHS[name.split("_")[0]]


def with_background(values: np.ndarray) -> np.ndarray:
    return values + 0.03 * values.max(axis=0)


def with_hot_readings(values: np.ndarray) -> np.ndarray:
    generator, values = np.random.default_rng(6), values.copy()
    places = generator.integers(values.shape, size=(6, 2))
    values[*places.T] += values.max() * generator.uniform(0.5, 10, 6)
    return values


def added(strong: str, faint: str) -> Animal:
    """At 100 : 1. A table lacks the patches that no photon reached."""
    tables = table(f"{strong}_all"), table(f"{faint}_all")
    points, rows = np.unique(np.vstack([t.points for t in tables]), axis=0, return_inverse=True)
    values = np.zeros((len(points), 4))
    np.add.at(values, rows, np.vstack([tables[0].values, tables[1].values / 100]))
    truth = [*TRUTHS[strong], *((place, power / 100) for place, power in TRUTHS[faint])]
    return BASE.problems[0].with_data(values, points=points), truth


def as_muscle(name: str) -> Animal:
    rows = [line.split(",") for line in (MOUSE / "optics.csv").read_text().splitlines()]
    muscle = {row[2]: row[3:] for row in rows if "muscle" in row[1]}
    lines = [",".join([*row[:3], *muscle.get(row[2], row[3:])]) for row in rows]
    (SCRATCH / "muscle.csv").write_text("\n".join(lines))
    if not MUSCLE:
        MUSCLE.extend(study(ANIMALS / "case.toml", f"model.optics={SCRATCH}/muscle.csv").problems)
    return mapped(name, problem=MUSCLE[0])


def filmed(name: str, change: Callable[[Camera], Camera] = lambda camera: camera) -> Animal:
    case = study(ANIMALS / f"{name}_camera.toml")
    case.case = case.case.model_copy(update={"camera": list(map(change, case.case.camera))})
    [frames] = case.measurements
    light = frames.table
    problem = BASE.problems[0].with_data(light.values, sigma=light.sigma, points=light.points)
    problem.data = replace(problem.data, **frames.notes)
    return problem, TRUTHS[name]


def by_landmarks(camera: Camera) -> Camera:
    """Eight marks on the skin in place of the pose, each with an error of half a pixel."""
    file = ANIMALS / next(iter(camera.images.values()))
    pose, generator = camera.given("position", "look_at", "up", "pixel_size"), GENERATOR
    pinhole = Pinhole.aimed(**pose, shape=read_frames([file]).shape)
    depth = pinhole.depth(BASE.problems[0].support.surface.corners)
    seen = pinhole.points(depth, ~np.isnan(depth))
    marks = np.array([generator.choice(part) for part in np.array_split(seen, 8)])
    pixels = pinhole.project(marks)[0] + generator.normal(0, 0.5, (len(marks), 2))
    columns = dict(zip(("x", "y", "z", "column", "row"), [*marks.T, *pixels.T], strict=True))
    write_csv(path := SCRATCH / f"{file.stem}.csv", columns)
    keys = camera.model_dump(exclude_unset=True, exclude=set(pose))
    return type(camera)(**keys, landmarks=str(path))


def shifted(by: list[float], camera: Camera) -> Camera:
    moved = {key: np.add(getattr(camera, key), by).tolist() for key in ("position", "look_at")}
    return camera.model_copy(update=moved)


def drawn(index: int) -> Animal:
    """Every second animal is seen only from the side that is nearer to its source."""
    problem = BASE.problems[0]
    position, points, upward, values = drawn_animal(problem.support, index)
    seen = (upward * np.sign(position[2] - 10) > 0.2) | (index % 2 == 0)
    return problem.with_data(values[seen], points=points[seen]), [(position, POWER)]


def cases() -> Iterator[Case]:
    for view in ("all", "top"):
        for name in (f"a{number}_{view}" for number in range(1, 5)):
            yield view, name, partial(mapped, name)
    for name in ("a1", "a2"):
        yield "camera", f"{name}_camera", partial(filmed, name)
        yield "camera", f"{name}_landmarks", partial(filmed, name, by_landmarks)
    for name in ("kidney_all", "brain_top", "abdomen_top"):
        yield "spoilt", f"{name}_background", partial(mapped, name, with_background)
        yield "spoilt", f"{name}_hot", partial(mapped, name, with_hot_readings)
    yield "close", "close3_all", partial(mapped, "close3_all")
    for pair in (("kidney", "brain"), ("brain", "abdomen")):
        yield "faint", "+".join(pair), partial(added, *pair)
    for name in ("kidney_all", "brain_all", "abdomen_all"):
        yield "single", name, partial(mapped, name)
    yield "pair", "pair_all", partial(mapped, "pair_all")
    for name, order in (("kidney_all", [3, 1, 2, 0]), ("a2_top", [0, 1, 3, 2])):
        yield "wrong", f"{name}_swapped", partial(mapped, name, lambda v, order=order: v[:, order])
    for name, by in (("a1", [3, 0, 0]), ("a2", [0, 3, 0])):
        yield "wrong", f"{name}_shifted", partial(filmed, name, partial(shifted, by))
    for name in ("kidney_all", "abdomen_top", "brain_top"):
        yield "wrong", f"{name}_muscle", partial(as_muscle, name)
    for index in DRAWN:
        yield "drawn", f"drawn{index}", partial(drawn, index)


def judge(scores: dict[str, list[Score]]) -> None:
    def check(
        groups: str,
        what: str,
        measure: Callable[[Score], float],
        limit: float,
        over: Callable = np.max,
        relation: str = "<=",
    ) -> None:
        if own := [score for group in groups.split() for score in scores.get(group, [])]:
            report(f"{groups}: {what}", over([measure(score) for score in own]), relation, limit)

    def error(score: Score) -> float:
        return max(score.errors)

    def excess(score: Score) -> float:
        return abs(score.power - 1)

    check("all", "median mm", error, 0.25, np.median)
    check("top", "median mm", error, 0.4, np.median)
    check("all top", "worst mm", error, 0.8)
    check("all top", "median error of the power", excess, 0.1, np.median)
    for group in ("camera", "spoilt"):
        check(group, "worst mm", error, 0.5)
        check(group, "worst error of the power", excess, 0.25)
    check("all top", "largest false source", lambda score: score.false, 0.02)
    check("camera spoilt close", "largest false source", lambda score: score.false, 0)
    check("all top camera spoilt", "not trusted", lambda score: not score.trusted, 0, np.sum)
    for group, limit in (("close", 0.5), ("faint", 1), ("single", 0.3), ("pair", 0.5)):
        check(group, "worst mm", error, limit)
    check("single pair", "worst error of the power", excess, 0.1)
    check("drawn", "positions covered", lambda score: score.position_covered, 0.8, np.mean, ">=")
    check("drawn", "powers covered", lambda score: score.power_covered, 0.8, np.mean, ">=")
    check("drawn", "trusted", lambda score: score.trusted, 0.8, np.mean, ">=")
    check("drawn", "median mm", error, 0.4, np.median)
    check("drawn", "median radius in mm", lambda score: score.radii[0] or math.inf, 1, np.median)

    def misleads(score: Score) -> bool:
        return score.trusted and not (score.position_covered and score.power_covered)

    check("wrong", "trusted, but outside an interval", misleads, 0, np.sum)


def main(wanted: list[str]) -> None:
    scores: dict[str, list[Score]] = {}
    for group, name, make in cases():
        if not wanted or group in wanted or name in wanted:
            problem, truth = make()
            start, result = time.process_time(), soar.reconstruct(problem)
            scores.setdefault(group, []).append(score := Score.of(result, truth))
            seconds = f"{time.process_time() - start:.1f} s"
            print(f"  {name}: {score}, {seconds}", *result.doubts, sep="\n      ", flush=True)
    judge(scores)


warnings.simplefilter("ignore", soar.SoarWarning)
BASE, MUSCLE = Study(ANIMALS / "case.toml", (), MPI.COMM_WORLD), []
GENERATOR, SCRATCH = np.random.default_rng(0), Path((scratch := tempfile.TemporaryDirectory()).name)
if __name__ == "__main__":
    main(sys.argv[1:])
