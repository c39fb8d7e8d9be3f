"""The few sources and the coefficients that explain a data set best.

The search runs on the model's cheap responses. Between its rounds the model attends to what was
found, and the readings are screened anew, until that changes nothing.
"""

from dataclasses import dataclass, replace
from itertools import combinations

from mpi4py import MPI

import numpy as np

from soar_fenicsx.inversion.refine.covariance import Covariance, smooth_modes
from soar_fenicsx.inversion.refine.descent import settle, uncramped
from soar_fenicsx.inversion.refine.fitting import Fit, Task
from soar_fenicsx.inversion.refine.search import MOST_SOURCES, PRICE, matched, richer, simpler
from soar_fenicsx.inversion.refine.spots import loads
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, divide
from soar_fenicsx.seam.compact import Errors, Responses, Table
from soar_fenicsx.seam.readings import DataSet
from soar_fenicsx.seam.screening import Screened, screen
from soar_fenicsx.seam.support import Support

# Rounds in all, and with the same sources. Those settle in two or three if the model is sound.
_MOST_ROUNDS, _PATIENCE = 3 * MOST_SOURCES, 6
# After so many rounds that took sources away again, the search is going in circles.
_MOST_REGRETS = 3
# A round that lowers χ² by less than this has stayed where the model was accurate.
_IDLE = 10.0
# The model attends to moves of each source by this many spacings, and to this change of its width.
_MOVE, _SWELL = 0.1, 0.3
# Wrong coefficients show most in faint bins, so at first those below this share of the peak fade.
_FIRST_FLOOR = 0.02
# Until the coefficients can move, a source must gain this for each bin: 40 % of the squared misfit.
_FIRST_GAIN = 0.5
# A Gaussian of this width, in radii of the body, fills a good part of it: it stands for a field.
_WIDESPREAD = 0.25
# Two Gaussians within this many times the sum of their widths run into each other.
_TOUCHING = 1.5


@dataclass(frozen=True)
class Explanation:
    """A fit, and how it stands.

    Attributes:
        rivals: The best fits with a source fewer and a source more, where those were tried.
        readings: What it predicts for each, with the offsets.
        offsets: That of each channel.
        circled: Whether sources were added and taken away again and again.
        earlier: The fit before the last round, unless the rounds came to an end by themselves.
    """

    fit: Fit
    rivals: list[Fit]
    readings: Array
    offsets: Array
    screened: Screened
    circled: bool
    earlier: Fit | None

    @property
    def compact(self) -> bool:
        fit = self.fit
        peak = reduce(fit.task.support.comm, fit.density.max(initial=0), MPI.MAX)
        return bool(fit.spots and peak <= 1.001 * fit.task.upper and not _is_diffuse(fit))


def explain(
    model: Responses,
    table: Table,
    support: Support,
    data: DataSet,
    errors: Errors,
    hills: Array,
    upper: float,
) -> Explanation:
    fit = _main_sources(_nothing(model, table, support, data, errors, upper), hills)
    since_change = regrets = 0
    for remaining in reversed(range(_MOST_ROUNDS)):
        start, screened = _renewed(fit, data, errors)
        fitted = uncramped(settle(start))
        moved = start.cost - fitted.cost > _IDLE
        (fit, poorer), fuller = simpler(fitted := matched(fitted)), None
        # While the coefficients move, their error would ask for sources. But so does a missing one.
        lacking = fit.task.covariance.model_error > errors.tolerated / 2 and since_change
        regrets += fit is not fitted
        searching = remaining and regrets < _MOST_REGRETS and not _is_diffuse(fit)
        if fit is fitted and searching and (lacking or not moved):
            fit, fuller = richer(fit, hills)
        since_change = since_change + 1 if fit is fitted else 0
        if since_change == _PATIENCE or (since_change and not moved):
            break
    offsets = fit.task.covariance.offsets(fit.residual)
    readings = fit.response.readings(fit.loads, fit.amplitudes)
    readings += offsets[fit.task.covariance.channels][table.labels]
    rivals = [rival for rival in (poorer, fuller) if rival]
    earlier = None if since_change and not moved else start
    return Explanation(fit, rivals, readings, offsets, screened, regrets >= _MOST_REGRETS, earlier)


def _is_diffuse(fit: Fit) -> bool:
    """Whether the spots only piece together a field: wide ones, a chain of them, or too many."""
    spots = fit.spots
    wide = np.array([spot.width > _WIDESPREAD * fit.task.support.radius for spot in spots], bool)
    touching = sum(
        np.linalg.norm(a.position - b.position) < _TOUCHING * (a.width + b.width)
        for a, b in combinations(spots, 2)
    )
    widespread = fit.powers[wide].sum() > fit.powers.sum() / 2
    return bool(widespread or touching > 1 or len(spots) == MOST_SOURCES)


def _nothing(
    model: Responses, table: Table, support: Support, data: DataSet, errors: Errors, upper: float
) -> Fit:
    """No source yet, so that all of the signal is error."""
    none, nowhere = np.zeros(len(model.spreads)), loads(support, [])
    silence = np.zeros((0, len(model.course.weights) if model.course else 1))
    model.attend(none, nowhere, silence, np.full(len(table.counts), 1e-3 * abs(data.values).max()))
    screened = screen(data, model.at(none).readings(nowhere, silence), at_first=True)
    bins, channels = table.means(screened.values), np.zeros(len(table.counts), dtype=np.int64)
    counts = [len(readings.values) for readings in data.channels]
    channels[table.labels] = np.repeat(np.arange(len(counts)), counts)
    places = table.means(np.vstack([readings.places.points for readings in data.channels]))
    covariance = Covariance(
        replace(errors, floor=max(errors.floor, _FIRST_FLOOR)),
        table.means(screened.variances) / table.counts,
        abs(bins - model.at(none).background),
        channels,
        # What a mesh gets wrong at a sensor it gets wrong at all times, so that never averages out.
        np.hstack([smooth_modes(places, support.radius), table.repeats()]),
        np.array([1, errors.rough**-2, 1, 1]),
    )
    visibility = table.visibility(covariance.deviations)
    task = Task(support, model, table, bins, covariance, visibility, upper)
    return matched(Fit(task, [], none, np.zeros(0)))


def _main_sources(fit: Fit, hills: Array) -> Fit:
    """Those that stand out even with the stated coefficients."""
    price = PRICE
    while (found := richer(fit, hills, price)[0]) is not fit:
        fit, price = matched(settle(found, 1.0)), max(PRICE, _FIRST_GAIN * len(fit.residual))
    return fit


def _renewed(fit: Fit, data: DataSet, errors: Errors) -> tuple[Fit, Screened]:
    """With a model that has attended to it, and readings that were screened against it."""
    _attend(fit)
    fit = replace(fit)  # which forgets the responses
    screened = screen(data, fit.response.readings(fit.loads, fit.amplitudes))
    return matched(_reweighed(fit, screened, errors)), screened


def _attend(fit: Fit) -> None:
    task, each = fit.task, fit.task.support.dimension + 2
    blocks = [
        power
        * np.column_stack([s.shares, _MOVE * s.spacing * s.by_position, _SWELL * s.by_log_width])
        for s, power in zip(fit.spots, fit.powers, strict=True)
    ]
    amplitudes = np.zeros((each * len(fit.spots), fit.amplitudes.shape[1]))
    amplitudes[::each] = divide(fit.amplitudes, fit.powers[:, None])
    shapes, logs = loads(task.support, fit.spots, blocks), fit.deviates * task.spreads
    task.model.attend(logs, shapes, amplitudes, task.covariance.deviations)


def _reweighed(fit: Fit, screened: Screened, errors: Errors) -> Fit:
    """Errors follow the predicted signal: weights from noisy data would bias the powers low."""
    task, table = fit.task, fit.task.table
    bins, covariance = table.means(screened.values), task.covariance
    offsets = covariance.offsets(fit.residual)[covariance.channels]
    signal = np.maximum(abs(fit.signal), abs(bins - offsets - fit.response.background) / 2)
    noise = table.means(screened.variances) / table.counts
    levels = covariance.levels * [1, 1, (covariance.errors.floor / errors.floor) ** 2, 1]
    covariance = Covariance(errors, noise, signal, covariance.channels, covariance.modes, levels)
    return replace(fit, task=replace(task, bins=bins, covariance=covariance))
