"""kind = "elliptic"."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from soar_fenicsx.case.boundaries import boundary_arguments
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.errors import naming
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.tables import BoundaryTable, read_boundary_data, read_frames
from soar_fenicsx.physics.elliptic import ELLIPTIC, SourceProblem
from soar_fenicsx.regularization.operator import Array


class EllipticSetup(Setup[BoundaryTable]):
    kind = ELLIPTIC
    keys = (
        *("model.diffusion", "model.reaction", "model.robin", "simulate.neumann"),
        *("boundary", "data.columns", "data.reference"),
    )
    stated: ClassVar[Mapping[str, Any]] = {"diffusion": 1.0, "reaction": 1.0, "robin": 0.0}

    def read(self, file: Path) -> list[Measurement[BoundaryTable]]:
        dimension, columns, unit = self.geometry.dimension, self.case.data.columns, self.case.unit
        if columns is None:
            return [Measurement(file.stem, file, read_boundary_data(file, dimension, unit=unit))]
        return self.by_frame(file, read_frames(file, dimension, columns, unit=unit))

    def problem(self, tables: Sequence[BoundaryTable]) -> SourceProblem:
        arguments = self.common() | boundary_arguments(self.case, self.geometry)
        arguments |= coefficient_arguments(self) | _data(tables[0])
        return SourceProblem(self.geometry.loaded.mesh, **arguments)

    def with_data(self, problem: SourceProblem, table: BoundaryTable) -> SourceProblem:
        return problem.with_data(**_data(table))

    def blank(self, points: Array, flux: Array | None) -> tuple[BoundaryTable, list[str]]:
        return BoundaryTable(points, np.zeros(len(points)), flux, None), ["g1"]


def coefficient_arguments(setup: Setup) -> dict[str, Any]:
    model, geometry = setup.case.model, setup.geometry
    arguments: dict[str, Any] = {}
    for name, quantity in model.given("diffusion", "reaction").items():
        arguments[name] = geometry.tensor(f"model.{name}", quantity)
    if isinstance(model.robin, dict):
        arguments["robin"] = geometry.by_label("model.robin", model.robin, "boundary")
        arguments["facet_tags"] = geometry.facet_tags()
    elif model.robin is not None:
        with naming("model.robin"):
            robin = model.robin
            arguments["robin"] = Formula(robin) if isinstance(robin, str) else robin
    return arguments


def _data(table: BoundaryTable) -> dict[str, Any]:
    return {
        "dirichlet": table.g1,
        "neumann": table.g2,
        "sigma": table.sigma,
        "points": table.points,
    }
