"""kind = "heat"."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from soar_fenicsx.case import schema
from soar_fenicsx.case.boundaries import boundary_arguments
from soar_fenicsx.case.filming import thermal_frames
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.formats.tables import BoundaryTable, read_frames, read_temperatures
from soar_fenicsx.pde.tensors import Tensor
from soar_fenicsx.physics.heat import HEAT, HeatProblem
from soar_fenicsx.regularization.operator import Array

# A mesh that states no unit and spans more than this is far likelier in millimetres than in metres.
_LARGEST_IN_METRES = 5


def metric_unit(setup: Setup) -> str:
    """The unit of a mesh whose coefficients are in SI units."""
    if setup.case.unit:
        return setup.case.unit
    if (span := setup.geometry.span) > _LARGEST_IN_METRES:
        raise InputError(
            f'mesh.unit is missing. The mesh spans {span:.4g}: is that "mm", "cm" or "m"?'
        )
    warn(f'The mesh is taken to span {span:.3g} metres. Set mesh.unit = "m" if that is so.')
    return "m"


def conductivity_of(setup: Setup) -> Tensor:
    if (conductivity := setup.case.model.conductivity) is None:
        raise InputError("model.conductivity is missing: it is in W/(m K).")
    return setup.geometry.tensor("model.conductivity", conductivity)


def stated_temperatures(case: schema.Case) -> list[float]:
    stated = [v for table in case.boundary.values() for v in (table.ambient, table.temperature)]
    return [value for value in stated if isinstance(value, float | int)]


class HeatSetup(Setup[BoundaryTable]):
    kind = HEAT
    keys = (
        *("model.conductivity", "boundary", "camera", "data.columns", "data.reference"),
        *("uncertainty.conductivity", "uncertainty.convection", "uncertainty.emissivity"),
    )

    @cached_property
    def unit(self) -> str:
        return metric_unit(self)

    def measurements(self) -> list[Measurement[BoundaryTable]]:
        self.unit  # noqa: B018 (all ranks settle it, before one reads)
        if not self.case.camera:
            return super().measurements()
        return thermal_frames(self, stated_temperatures(self.case))

    def read(self, file: Path) -> list[Measurement[BoundaryTable]]:
        dimension, columns = self.geometry.dimension, self.case.data.columns
        if columns is None:
            return [
                Measurement(file.stem, file, read_temperatures(file, dimension, unit=self.unit))
            ]
        return self.by_frame(
            file, read_frames(file, dimension, columns, unit=self.unit, celsius=True)
        )

    def problem(self, tables: Sequence[BoundaryTable]) -> HeatProblem:
        table = tables[0]
        return HeatProblem(
            self.geometry.loaded.mesh,
            temperatures=table.g1,
            flux=table.g2,
            sigma=table.sigma,
            points=table.points,
            unit=self.unit,
            conductivity=conductivity_of(self),
            **boundary_arguments(self.case, self.geometry),
            **self.common(),
        )

    def with_data(self, problem: HeatProblem, table: BoundaryTable) -> HeatProblem:
        return problem.with_data(table.g1, table.g2, sigma=table.sigma, points=table.points)

    def blank(self, points: Array, flux: Array | None) -> tuple[BoundaryTable, list[str]]:
        return BoundaryTable(points, np.zeros(len(points)), None, None), ["Temperature [°C]"]
