"""A fit in numbers, with 90 % intervals from the covariance of all its unknowns."""

import math
from typing import Any

import numpy as np

from soar_fenicsx.inversion.refine.explain import Explanation
from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.inversion.refine.lumps import Lump, lumps
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Source
from soar_fenicsx.seam.readings import DataSet

# The level of an interval, and its half-width in standard deviations.
_LEVEL, HALF_WIDTH = 0.9, 1.645
# The scatter of a position that comes from the mesh, along each axis, in spacings of its nodes.
_MESH_ERROR = 0.07


def sources(fit: Fit, data: DataSet) -> list[Source]:
    return [_source(lump, data) for lump in lumps(fit)]


def _source(lump: Lump, data: DataSet) -> Source:
    """A residual shows only those errors of the model that no source imitates.

    As large a one is allowed for that looks like more power, or like a move: a signal changes by
    about its own size as its source moves by the distance to the readings.
    """
    task, position, power = lump.fit.task, lump.position, lump.power
    (of_position, of_amplitudes), hidden = lump.covariances(), task.covariance.model_error
    depth = min(np.linalg.norm(r.places.points - position, axis=1).min() for r in data.channels)
    spacing = lump.mean([spot.spacing for spot in lump.fit.spots])
    variances = (
        np.linalg.eigvalsh(of_position) + math.hypot(_MESH_ERROR * spacing, hidden * depth) ** 2
    )
    spread = np.sqrt(task.course.weights @ of_amplitudes @ task.course.weights) / power
    return Source(
        position=tuple(position.tolist()),
        power=power,
        extent=lump.extent,
        tissue=task.support.region_at(position),
        position_uncertainty=float(np.hypot(_radius(variances), data.position_error)),
        power_interval=_interval(power, math.hypot(spread, hidden, task.covariance.errors.power)),
    )


def _radius(variances: Array) -> float:
    """That of the ball which holds a normal vector at the level."""
    squares = np.random.default_rng(0).chisquare(1, (4000, len(variances)))
    return float(np.sqrt(np.quantile(squares @ variances, _LEVEL)))


def _interval(value: float, spread: float) -> tuple[float, float]:
    """From the standard deviation of its logarithm."""
    factor = float(np.exp(min(HALF_WIDTH * spread, 20)))
    return value / factor, value * factor


def summary(found: Explanation, data: DataSet) -> dict[str, Any]:
    """The uncertain coefficients, the constant in each channel, and the readings set aside."""
    fit, spreads = found.fit, found.fit.task.spreads
    factors = np.exp(fit.deviates * spreads).tolist()
    rows = zip(fit.task.model.spreads.items(), factors, fit.deviate_spreads, strict=True)
    entries: dict[str, Any] = {
        "fitted": {
            name: {"factor": factor, "interval": _interval(factor, prior * left), "prior": prior}
            for (name, prior), factor, left in rows
            if prior
        },
        "set_aside": int(found.screened.wild.sum()),
    }
    if fit.task.covariance.errors.offsets:
        pairs = zip(data.channels, found.offsets, strict=True)
        entries["background"] = {r.band: float(np.mean(r.scale) * level) for r, level in pairs}
    return entries
