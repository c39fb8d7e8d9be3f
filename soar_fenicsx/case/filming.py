"""The frames of a case's cameras as its data sets. All is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.case.cameras import Footage, Shot, Studio
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.tables import BoundaryTable, LightTable, Series
from soar_fenicsx.parallel import on_root
from soar_fenicsx.pde.body import Body
from soar_fenicsx.regularization.operator import Array


@dataclass(frozen=True)
class Filmed[Table](Measurement[Table]):
    """With what each camera saw, for `soar check` to draw."""

    shots: Sequence[Shot] = ()


def light_frames(setup: Setup) -> list[Measurement[LightTable]]:
    footage = _footage(setup, lambda studio: studio.light(setup.case.camera))
    unit = "photons/s" if setup.case.camera[0].radiance_per_count else None
    return _each_frame(
        footage, lambda at, values, sigma: LightTable(at, footage.bands, values, sigma, unit)
    )


def thermal_frames(setup: Setup, around: Sequence[float]) -> list[Measurement[BoundaryTable]]:
    """A data set for each frame. `around` are the temperatures that the boundaries state, in °C."""
    footage = _footage(setup, lambda studio: studio.thermal(setup.case.camera, around))
    return _each_frame(
        footage, lambda at, values, sigma: BoundaryTable(at, values[:, 0], None, sigma[:, 0])
    )


def thermal_series(setup: Setup, around: Sequence[float]) -> Measurement[Series]:
    """All frames as one data set in time."""
    footage = _footage(setup, lambda studio: studio.thermal(setup.case.camera, around))
    if footage.times is None:
        raise InputError(
            "camera.times is missing. Give the times of the frames in seconds, as a list or as "
            "times = { start = 2, step = 2 }."
        )
    seen = ~np.isnan(footage.values).all(axis=(0, 2))
    values, sigma = (array[:, seen, 0].T for array in (footage.values, footage.sigma))
    series = Series(footage.points[seen], footage.times, values, sigma)
    return _filmed(footage, footage.names[0], series)


def _footage(setup: Setup, film: Callable[[Studio], Footage]) -> Footage:
    case, geometry = setup.case, setup.geometry
    if case.data.file is not None:
        raise InputError("[[camera]] stands in place of data.file. Remove one of them.")
    if case.data.quantity == "fluence":
        raise InputError("A camera sees the exitance. Remove data.quantity.")
    parts = geometry.comm.gather(Body(geometry.loaded.mesh).surface.corners) or []
    unit = case.mesh.unit or geometry.loaded.unit or "mm"
    return on_root(geometry.comm, lambda: film(Studio(setup.folder, np.concatenate(parts), unit)))


def _each_frame[Table](
    footage: Footage, table: Callable[[Array, Array, Array], Table]
) -> list[Measurement[Table]]:
    measurements: list[Measurement[Table]] = []
    for name, values, sigma in zip(footage.names, footage.values, footage.sigma, strict=True):
        if (seen := ~np.isnan(values).all(axis=1)).sum() < 2:
            raise InputError(f"{name}: every pixel on the body is saturated or has no value.")
        readings = table(footage.points[seen], values[seen], sigma[seen])
        measurements.append(_filmed(footage, name, readings))
    return measurements


def _filmed[Table](footage: Footage, name: str, table: Table) -> Filmed[Table]:
    notes = {
        "doubts": footage.doubts,
        "position_error": footage.position_error,
        "facts": {"cameras": footage.facts},
    }
    return Filmed(name, Path(name), table, notes, footage.shots)
