"""The values of a radiometric frame as temperatures."""

import re
from collections.abc import Sequence

import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.formats import units

_DEGREES = ("°C", "K")
# FLIR's cameras count in hundredths, twenty-fifths or tenths of a kelvin; others from 0 °C.
_COUNTS = ("0.01 K", "0.04 K", "0.1 K", "0.01 °C", "0.1 °C")
# In kelvin: a frame's cold end is at most this far below the coldest that the case states.
_COLDER = 30.0
# And it is above the warmest by at most: a room's variation, a warm part, or a glowing one.
_WARMER = (3.0, 60.0, 1500.0)
_ROOM = 22.0


def celsius(values: np.ndarray, unit: str) -> np.ndarray:
    """From a unit such as "K", "°F" or "0.01 K". Single precision resolves 0.0001 K."""
    step, degree = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)?\s*(.*)", unit, re.DOTALL).groups()  # type: ignore[union-attr]
    if not units.measures(degree, "K") or not float(step or 1):
        raise InputError(f'unit cannot be "{unit}". Write it as "°C", "K", "°F" or "0.01 K".')
    return units.convert(values.astype(np.float32) * float(step or 1), degree, "°C")


def likely_unit(frame: np.ndarray, stated: str | None, around: Sequence[float]) -> str:
    """The one usual scale on which the coldest parts of a frame are near the case's temperatures.

    Args:
        stated: The degree that the file names.
        around: The temperatures of the surroundings, in °C.
    """
    whole = bool((np.nan_to_num(frame) % 1 == 0).all())
    if stated and (not whole or stated == "°F"):
        return stated
    scales = [unit for unit in _DEGREES + _COUNTS * whole if unit.endswith(stated or "")]
    cold = np.nanquantile(frame, [0.05])
    readings = {unit: float(celsius(cold, unit)[0]) for unit in scales}
    low, high = min(around, default=_ROOM), max(around, default=_ROOM)
    for warmer in _WARMER:
        below = low - min(warmer, _COLDER)
        fitting = [unit for unit, value in readings.items() if below <= value <= high + warmer]
        if len(fitting) == 1:
            if warmer > _WARMER[0] and fitting != ["°C"]:
                warn(f'Frames are read with unit = "{fitting[0]}". State it if that is wrong.')
            return fitting[0]
        if fitting:
            break
    options = ", ".join(f'{readings[unit]:.1f} °C with "{unit}"' for unit in fitting or scales)
    raise InputError(
        f"the frames do not show their unit: their colder pixels read {cold[0]:g}, which is "
        f'{options}. State it, as in unit = "{(fitting or scales)[0]}".'
    )
