"""kind = "heat" or "elliptic", with [time]."""

from collections.abc import Sequence
from functools import cached_property

from soar_fenicsx.case.elliptic import EllipticSetup, coefficient_arguments
from soar_fenicsx.case.filming import thermal_series
from soar_fenicsx.case.heat import conductivity_of, metric_unit, stated_temperatures
from soar_fenicsx.case.setup import Measurement
from soar_fenicsx.case.timed import KEYS, TimedSetup
from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import Series
from soar_fenicsx.physics.transient import (
    PARABOLIC,
    SPREADS,
    TRANSIENT_HEAT,
    ParabolicProblem,
    TransientHeatProblem,
)


class TransientHeatSetup(TimedSetup):
    kind = TRANSIENT_HEAT
    keys = (
        *(*KEYS, "model.conductivity", "model.heat_capacity", "camera"),
        *(f"uncertainty.{name}" for name in SPREADS),
    )
    celsius = True

    @cached_property
    def unit(self) -> str:
        return metric_unit(self)

    def measurements(self) -> list[Measurement[Series]]:
        if not self.case.camera:
            return super().measurements()
        self.unit  # noqa: B018 (all ranks settle it, before one reads)
        return [thermal_series(self, stated_temperatures(self.case))]

    def problem(self, tables: Sequence[Series]) -> TransientHeatProblem:
        if (capacity := self.case.model.heat_capacity) is None:
            raise InputError("model.heat_capacity is missing: it is per volume, in J/(m³ K).")
        return TransientHeatProblem(
            self.geometry.loaded.mesh,
            temperatures=tables[0].values,
            conductivity=conductivity_of(self),
            heat_capacity=self.geometry.coefficient("model.heat_capacity", capacity),
            unit=self.unit,
            **self.arguments(tables[0]),
        )


class ParabolicSetup(TimedSetup):
    kind = PARABOLIC
    keys = (*KEYS, "model.diffusion", "model.reaction", "model.robin", "model.heat_capacity")
    stated = {**EllipticSetup.stated, "heat_capacity": 1.0}  # noqa: RUF012

    def problem(self, tables: Sequence[Series]) -> ParabolicProblem:
        arguments = self.arguments(tables[0]) | coefficient_arguments(self)
        if (capacity := self.case.model.heat_capacity) is not None:
            arguments["capacity"] = self.geometry.coefficient("model.heat_capacity", capacity)
        return ParabolicProblem(self.geometry.loaded.mesh, values=tables[0].values, **arguments)
