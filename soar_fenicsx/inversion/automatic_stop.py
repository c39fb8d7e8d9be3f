"""The automatic rule for a model: what it needs to know of the readings and their noise."""

import numpy as np

from soar_fenicsx.regularization.automatic import NearestToPilot
from soar_fenicsx.regularization.noise import Noise
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.model import Formulation, Model, measured
from soar_fenicsx.seam.readings import DataSet

PROBES = 2


def automatic_rule(model: Model, formulation: Formulation, start: Array) -> NearestToPilot:
    """For the correction to `start`."""
    targets = measured(model) - model.predict(start)
    signs = np.sign(model.readings.random(PROBES))
    noises = [_noise(model, data) for data in model.data]
    probes = formulation.right_side_of(signs)
    return NearestToPilot(model.derivative(start), targets, noises, signs, probes)


def _noise(model: Model, data: DataSet) -> Noise:
    columns = []
    for r in data.channels:
        jumps = sum((v - v[r.places.nearest_other]) ** 2 for v in (r.values, r.blended_flux)) / 2
        columns.append(np.column_stack([r.values, r.blended_flux, jumps]))
    values, flux, jumps = np.vstack(columns)[model.rows].T
    stated = data.noise.floor or data.channels[0].sigma is not None
    sigma = data.deviations()[model.rows] if stated else None
    # The error of linear elements falls with the square of their size. It is smooth, so unlike
    # noise it does not average out over more measurements.
    support = model.support
    resolution = 0.012 * len(data.values) ** 0.5 * support.size ** (-2 / support.dimension)
    return Noise(values, flux, jumps, sigma, data.noise.relative or 0.0, resolution, support.comm)
