"""What the kinds of a case file have in common. Each turns its keys and its files into problems."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from soar_fenicsx.case import schema
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.case.reading import data_files, names_many_files
from soar_fenicsx.errors import naming
from soar_fenicsx.formats.tables import BoundaryTable, Frames
from soar_fenicsx.parallel import on_root
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind


@dataclass(frozen=True)
class Measurement[Table]:
    """One data set of a case.

    Attributes:
        name: For its folder in a batch.
        file: Where it was read.
        notes: Further attributes of its `DataSet`.
    """

    name: str
    file: Path
    table: Table
    notes: Mapping[str, Any] = field(default_factory=dict)


class Setup[Table](ABC):
    """A case on a mesh. All is collective.

    Attributes:
        keys: The keys and tables that it takes, of those that not every kind does.
        stated: The keys of [model] that a summary shows even if the case leaves them out.
    """

    kind: ClassVar[Kind]
    keys: ClassVar[Sequence[str]]
    stated: ClassVar[Mapping[str, Any]] = {}

    def __init__(self, case: schema.Case, folder: Path, geometry: Geometry) -> None:
        self.case, self.folder, self.geometry = case, folder, geometry

    def measurements(self) -> list[Measurement[Table]]:
        def read() -> list[Measurement[Table]]:
            return [each for file in data_files(self.case, self.folder) for each in self.read(file)]

        return on_root(self.geometry.comm, read)

    def by_frame(self, file: Path, frames: Frames) -> list[Measurement[BoundaryTable]]:
        prefix = f"{file.stem}_" if names_many_files(self.case, self.folder) else ""
        return [Measurement(prefix + n, file, frames.table(i)) for i, n in enumerate(frames.names)]

    def problems(self, measurements: Sequence[Measurement[Table]]) -> list[BodyProblem]:
        """They share their set-up."""
        problems = [self.problem([each.table for each in measurements])]
        for each in measurements[1:]:
            with naming(str(each.file) if each.name == each.file.stem else each.name):
                problems.append(self.with_data(problems[0], each.table))
        for problem, each in zip(problems, measurements, strict=True):
            problem.data = replace(problem.data, **each.notes)
            problem.order = getattr(each.table, "order", None)
            problem.power_unit = getattr(each.table, "power_unit", problem.power_unit)
        return problems

    def common(self) -> dict[str, Any]:
        """The arguments that problems of all kinds take."""
        spreads = self.case.uncertainty.model_dump(exclude_none=True)
        return {
            **({"uncertainty": spreads} if spreads else {}),
            "region": self.geometry.permissible,
            "cell_tags": self.geometry.cell_tags(),
            "region_names": self.geometry.label_names,
            **self.case.data.given("noise", "noise_floor", "quantity", "reference"),
        }

    @abstractmethod
    def read(self, file: Path) -> list[Measurement[Table]]:
        """The data sets of a file. Only rank 0 is asked."""

    @abstractmethod
    def problem(self, tables: Sequence[Table]) -> BodyProblem:
        """The problem of the first table, which can also take the others."""

    @abstractmethod
    def with_data(self, problem: Any, table: Table) -> BodyProblem: ...

    @abstractmethod
    def blank(self, points: Array, flux: Array | None) -> tuple[Table, list[str]]:
        """A table of zeros to simulate for, and the headings of its values."""
