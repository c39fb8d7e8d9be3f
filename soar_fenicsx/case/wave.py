"""kind = "wave"."""

from collections.abc import Sequence
from functools import cached_property

from soar_fenicsx.case.heat import metric_unit
from soar_fenicsx.case.timed import KEYS, TimedSetup
from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import Series
from soar_fenicsx.physics.wave import WAVE, WaveProblem


class WaveSetup(TimedSetup):
    kind = WAVE
    keys = (*KEYS, "model.speed")

    @cached_property
    def unit(self) -> str:
        return metric_unit(self)

    def problem(self, tables: Sequence[Series]) -> WaveProblem:
        if (speed := self.case.model.speed) is None:
            raise InputError("model.speed is missing: it is in m/s.")
        return WaveProblem(
            self.geometry.loaded.mesh,
            pressures=tables[0].values,
            speed=self.geometry.coefficient("model.speed", speed),
            unit=self.unit,
            **self.arguments(tables[0]),
        )
