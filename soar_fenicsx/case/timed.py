"""What the kinds have in common if a case has readings in time."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from soar_fenicsx.case.boundaries import boundary_arguments
from soar_fenicsx.case.schema.time import EvenTimes, Time
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats.formula import TimeFormula
from soar_fenicsx.formats.tables import Series, read_course, read_series
from soar_fenicsx.parallel import on_root
from soar_fenicsx.physics.timed import Course, TimedProblem
from soar_fenicsx.regularization.operator import Array

KEYS = ("time", "boundary", "simulate.times", "simulate.course")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".mat", ".npy", ".npz")
_MOST_TIMES = 100_000


@dataclass(frozen=True)
class _Planned(Series):
    """Readings that are yet to be simulated."""


class TimedSetup(Setup[Series]):
    celsius: ClassVar[bool] = False

    @property
    def unit(self) -> str | None:
        return self.case.unit

    def measurements(self) -> list[Measurement[Series]]:
        self.unit  # noqa: B018 (all ranks settle it, before one reads)
        return super().measurements()

    def read(self, file: Path) -> list[Measurement[Series]]:
        series = read_series(file, self.geometry.dimension, unit=self.unit, celsius=self.celsius)
        return [Measurement(file.stem, file, series)]

    def arguments(self, series: Series) -> dict[str, Any]:
        """All but the readings themselves and the coefficients."""
        table, true_course = self.case.time or Time(), self.case.simulate.course
        arguments = table.given("unknown")
        if true_course is not None and table.unknown != "course":
            raise InputError('simulate.course needs time.unknown = "course".')
        if table.course is not None:
            arguments["course"] = self._course("time.course", table.course)
        elif true_course is not None and isinstance(series, _Planned):
            arguments = {"course": self._course("simulate.course", true_course)}
        arguments |= {"points": series.points, "times": series.times, "sigma": series.sigma}
        return arguments | boundary_arguments(self.case, self.geometry) | self.common()

    def _course(self, key: str, given: float | str) -> Course:
        def read() -> Course:
            text = str(given)
            is_file = text.lower().endswith(_TABLES) or os.path.isfile(self.folder / text)  # noqa: PTH113 (a formula may be too long for a name)
            return read_course(self.folder / text) if is_file else text

        with naming(key):
            course = on_root(self.geometry.comm, read)
            return TimeFormula(course) if isinstance(course, str) else course

    def with_data(self, problem: TimedProblem, table: Series) -> TimedProblem:
        return problem.with_data(
            table.values, sigma=table.sigma, points=table.points, times=table.times
        )

    def blank(self, points: Array, flux: Array | None) -> tuple[Series, list[str]]:
        given = self.case.simulate.times
        if given is None:
            raise InputError(
                "simulate.times is missing. Give them in seconds, as a list or as "
                "times = { step = 2, end = 60 }."
            )
        times = _even(given) if isinstance(given, EvenTimes) else np.unique(given)
        headings = [f"{time:.12g} s" for time in times]
        return _Planned(points, times, np.zeros((len(points), len(times)))), headings


def _even(given: EvenTimes) -> Array:
    start = given.step if given.start is None else given.start
    count = np.floor((given.end - start) / given.step + 1e-9) + 1
    if not 1 <= count <= _MOST_TIMES:
        raise InputError(f"simulate.times must give 1 to {_MOST_TIMES:,} times, not {count:.3g}.")
    return start + given.step * np.arange(count)
