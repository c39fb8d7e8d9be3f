"""The automatic rule for a model: what it needs to know of the readings and their noise."""

from dataclasses import replace

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.automatic import NearestToPilot
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.model import Formulation, Model, measured
from soar_fenicsx.seam.readings import DataSet, Readings

PROBES = 2
# Coordinates that agree to this many digits of their range sort as equal, in any unit.
_DIGITS = 7


def automatic_rule(
    model: Model, formulation: Formulation, start: Array, decay: float
) -> NearestToPilot:
    """For the correction to `start`."""
    targets = measured(model) - model.predict(start)
    by_place = replace(model.readings, ids=_positions(model.data[0])[model.rows])
    signs = np.sign(by_place.random(PROBES))
    noises = [_noise(model, data) for data in model.data]
    probes = formulation.right_side_of(signs)
    weights = _weights(model, signs, probes)
    return NearestToPilot(model.derivative(start), targets, noises, signs, probes, weights, decay)


def _positions(data: DataSet) -> Indices:
    """A number for each reading that does not depend on the order of the rows."""
    starts = np.cumsum([0, *(len(readings.values) for readings in data.channels)])
    orders = [start + _order(r) for start, r in zip(starts, data.channels, strict=False)]
    return np.concatenate(orders).argsort()


def _order(readings: Readings) -> Indices:
    places = readings.places.columns().values()
    keys = [((x - x.min()) / (np.ptp(x) or 1)).round(_DIGITS) for x in places]
    return np.lexsort([readings.values, *keys])


def _weights(model: Model, signs: Array, probes: Array) -> Array | None:
    """The factor on each reading, if the formulation does no more than weight the misfit."""
    factors = probes * signs if probes.shape == signs.shape else None
    alike = factors is not None and factors.all() and (factors == factors[:, :1]).all()
    return None if reduce(model.readings.comm, not alike) or factors is None else factors[:, :1]


def _noise(model: Model, data: DataSet) -> Noise:
    flux = np.concatenate([readings.blended_flux for readings in data.channels])
    stated = data.noise.floor or data.channels[0].sigma is not None
    sigma = data.deviations()[model.rows] if stated else None
    relative, rows = data.noise.relative or 0.0, model.rows
    return Noise(data.values[rows], flux[rows], sigma, relative, model.readings.comm)
