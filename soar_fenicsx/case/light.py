"""kind = "bioluminescence"."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from soar_fenicsx.case.filming import light_frames
from soar_fenicsx.case.optics import Optics
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.formats.tables import LightTable, read_light_data
from soar_fenicsx.physics.light import LIGHT, BioluminescenceProblem
from soar_fenicsx.regularization.operator import Array


class LightSetup(Setup[LightTable]):
    kind = LIGHT
    keys = (
        *("model.optics", "model.spectrum", "model.refractive_index", "model.convention"),
        *("model.boundary_coefficient", "data.quantity", "camera"),
        *("uncertainty.mua", "uncertainty.musp", "uncertainty.gain"),
    )

    @cached_property
    def _optics(self) -> Optics:
        return Optics(self.case, self.folder, self.geometry)

    def measurements(self) -> list[Measurement[LightTable]]:
        return light_frames(self) if self.case.camera else super().measurements()

    def read(self, file: Path) -> list[Measurement[LightTable]]:
        table = read_light_data(file, self.geometry.dimension, unit=self.case.unit)
        return [Measurement(file.stem, file, table)]

    def problem(self, tables: Sequence[LightTable]) -> BioluminescenceProblem:
        optics, measured = self._optics, [band for table in tables for band in table.bands]
        self._spectrum = optics.spectrum(list(dict.fromkeys(measured)))
        return BioluminescenceProblem(
            self.geometry.loaded.mesh,
            bands=[optics.band(name, weight) for name, weight in self._spectrum.items()],
            refractive_index=optics.refractive_index(),
            unit=self.case.mesh.unit or self.geometry.loaded.unit or "mm",
            **self.case.model.given("convention", "boundary_coefficient"),
            **self._data(tables[0]),
            **self.common(),
        )

    def with_data(
        self, problem: BioluminescenceProblem, table: LightTable
    ) -> BioluminescenceProblem:
        return problem.with_data(**self._data(table))

    def blank(self, points: Array, flux: Array | None) -> tuple[LightTable, list[str]]:
        bands = tuple(self._optics.spectrum(None))
        table = LightTable(points, bands, np.zeros((len(points), len(bands))), None)
        return table, [f"{band}nm" if band else "value" for band in bands]

    def _data(self, table: LightTable) -> dict[str, Any]:
        names = list(self._spectrum) if table.bands == ("",) else table.bands

        def arranged(columns: Array) -> Array:
            known, missing = (
                dict(zip(names, columns.T, strict=False)),
                np.full(len(columns), np.nan),
            )
            return np.column_stack([known.get(name, missing) for name in self._spectrum])

        sigma = None if table.sigma is None else arranged(table.sigma)
        return {"values": arranged(table.values), "sigma": sigma, "points": table.points}
