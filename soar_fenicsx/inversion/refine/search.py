"""How many sources there are: add, split, merge and drop them while the evidence rises."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from mpi4py import MPI

import numpy as np

from soar_fenicsx.inversion.refine.descent import settle
from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.inversion.refine.lumps import joined
from soar_fenicsx.inversion.refine.spots import Spot, loads, spot_at
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, divide

# What a source must gain in −2 log likelihood. Noise alone gains up to about 20 at the best of some
# thousand distinct places; the rest allows for errors that are not normal.
PRICE = 30.0
# Below this share of the total power, each factor of ten costs that once more.
_FAINT = 0.01
# A model's error next to a source looks like a split. So two sources pay up to this share of the
# price more, as the cosine of their signals rises through that range. Simulated mice chose both.
_TWIN_PRICE, _TWINS = 0.7, (0.3, 0.6)
# More sources than this are a field.
MOST_SOURCES = 8
# A change is fitted in full only if its linearization gains this share of the price. That falls
# short of the true gain, since the errors are still large enough to cover what is missing.
_PROMISING = 0.3
# Not tried: to merge sources whose signals have a lower cosine than this, and to drop one whose
# squared signal is this many times the price.
_ALIKE, _NEEDED = 0.3, 30
# A trial is fitted to within this cost.
_ROUGHLY = 1.0
# Candidates from the residual: how many, and how far apart, in radii of the body.
_CANDIDATES, _APART = 4, 0.25


def matched(fit: Fit) -> Fit:
    """With errors of the size that its residual shows."""
    bins, unknowns = len(fit.residual), len(fit.spots) * (fit.task.support.dimension + 1)
    residual = fit.residual * np.sqrt(bins / max(bins - unknowns, 1))
    return replace(fit, task=replace(fit.task, covariance=fit.task.covariance.matched(residual)))


def score(fit: Fit, price: float = PRICE) -> float:
    """−2 log evidence, up to a constant. A course pays again for the freedom that it uses."""
    count = _surcharge(fit.powers / (fit.powers.sum() or 1.0)).sum()
    count += np.interp(np.triu(fit.likeness * ~joined(fit)), _TWINS, (0, _TWIN_PRICE)).sum()
    complexity = price * count + fit.roughness_cost
    return fit.cost + fit.task.covariance.log_determinant + complexity


def _surcharge(shares: Array) -> Array:
    """A very faint source just below the surface can pass for any local error of the model."""
    return 1 + np.log10(_FAINT / shares.clip(1e-3 * _FAINT, _FAINT))


def richer(fit: Fit, proposals: Array, price: float = PRICE) -> tuple[Fit, Fit | None]:
    """The fit with one source more, if that is better; and the best trial that was not."""
    unknowns = (len(fit.spots) + 1) * (fit.task.support.dimension + 2)
    if len(fit.spots) == MOST_SOURCES or (fit.spots and 1.5 * unknowns > len(fit.residual)):
        return fit, None
    additions, splits = (
        sorted(each, key=lambda pair: -pair[0])
        for each in (_additions(fit, proposals), _splits(fit))
    )
    least = _PROMISING * price if fit.spots else 0.0
    # A split is always among them: what a source that is not round leaves looks like another.
    changes = [*additions[:2], *splits[:1]]
    return _best(fit, [spots for gain, spots in changes if gain > least], price)


def simpler(fit: Fit) -> tuple[Fit, Fit | None]:
    """The fit without the sources that it does not need; and the best trial with yet fewer."""
    while True:
        fit = _pruned(fit)
        found, rival = _best(fit, [*_merged(fit), *_without_weakest(fit)], PRICE)
        if found is fit:
            return fit, rival
        fit = found


def _pruned(fit: Fit) -> Fit:
    """Without the sources that have no power."""
    return fit if fit.powers.all() else fit.among(np.flatnonzero(fit.powers))


def _best(fit: Fit, changes: list[list[Spot]], price: float) -> tuple[Fit, Fit | None]:
    """The best trial, if it is better; or else the fit, and the best trial."""
    trials = [matched(_pruned(settle(fit.with_spots(spots), _ROUGHLY))) for spots in changes]

    def cost(trial: Fit) -> float:
        # One that has lost a source on the way may be no more than the same fit, a step further.
        return score(trial, price) + _PROMISING * price * (len(trial.spots) == len(fit.spots))

    if trials and cost(best := min(trials, key=cost)) < score(fit, price):
        return best, None
    return fit, min(trials, key=score, default=None)


def _unexplained(fit: Fit, bins: Array) -> Array:
    """The part of some columns that no change of the present unknowns could imitate."""
    columns = np.zeros((len(fit.misses), bins.shape[1]))
    columns[: len(bins)] = fit.task.covariance.whiten(bins)
    return columns - fit.jacobian @ (fit.posterior @ (fit.jacobian.T @ columns))


def _additions(fit: Fit, proposals: Array) -> Iterator[tuple[float, list[Spot]]]:
    task = fit.task
    spots = [spot_at(task.support, position) for position in (*proposals, *_asked_for(fit))]
    responses = fit.response.respond(loads(task.support, spots))
    # A course is tried as a whole, and in each half and quarter of its steps.
    steps = np.arange(responses.shape[2]) * 4 // responses.shape[2]
    windows = np.column_stack([steps >= 0, steps < 2, steps >= 2, *(steps == n for n in range(4))])
    for index, spot in enumerate(spots):
        columns = _unexplained(fit, responses[:, index] @ np.unique(windows, axis=1))
        slopes = np.maximum(fit.misses @ columns, 0)
        powers = divide(slopes, np.sum(columns**2, axis=0))
        gains = slopes * powers / _surcharge(divide(powers, powers + fit.powers.sum()))
        yield float(gains.max()), [*fit.spots, spot]


def _asked_for(fit: Fit) -> Iterator[Array]:
    """The nodes whose responses look most like the residual."""
    task, support = fit.task, fit.task.support
    likeness = divide(task.table.correlate(task.covariance.solve(fit.residual)), task.visibility)
    for _ in range(_CANDIDATES):
        if (highest := reduce(support.comm, likeness.max(initial=0), MPI.MAX)) <= 0:
            return
        best = np.vstack(support.comm.allgather(support.points[likeness >= highest * (1 - 1e-9)]))
        yield (point := best[np.lexsort(best.T)[0]])
        likeness[np.linalg.norm(support.points - point, axis=1) < _APART * support.radius] = 0


def _splits(fit: Fit) -> Iterator[tuple[float, list[Spot]]]:
    """Each spot as two, along the axis in which the residual would stretch it."""
    task, dimension = fit.task, fit.task.support.dimension
    upper = np.triu_indices(dimension)
    for index, spot in enumerate(fit.spots):
        responses = fit.response.respond(loads(task.support, [spot], [spot.stretches()]))
        columns = _unexplained(fit, responses @ fit.amplitudes[index])
        slopes = np.zeros((dimension, dimension))
        slopes[upper] = fit.misses @ columns
        axis = np.linalg.eigh(slopes, UPLO="U")[1][:, -1]
        column = columns @ (np.outer(axis, axis) * (2 - np.eye(dimension)))[upper]
        gain = divide(np.maximum(fit.misses @ column, 0) ** 2, column @ column)
        step = max(spot.spacing, spot.width) * axis * np.sign(axis.sum())
        halves = [
            spot_at(task.support, spot.position + sign * step, spot.width / 2) for sign in (1, -1)
        ]
        yield float(gain), [*fit.spots[:index], *fit.spots[index + 1 :], *halves]


def _merged(fit: Fit) -> Iterator[list[Spot]]:
    """The two spots whose responses are most alike, as one of the same second moment."""
    if len(fit.spots) < 2:
        return
    pair = max(combinations(range(len(fit.spots)), 2), key=lambda pair: fit.likeness[pair])
    if fit.likeness[pair] < _ALIKE:
        return
    spots, shares = [fit.spots[index] for index in pair], fit.powers[list(pair)] + 1e-300
    centre = np.average([spot.position for spot in spots], axis=0, weights=shares)
    squares = [s.width**2 + np.mean((s.position - centre) ** 2) for s in spots]
    merged = spot_at(fit.task.support, centre, float(np.sqrt(np.average(squares, weights=shares))))
    yield [*(spot for spot in fit.spots if spot not in spots), merged]


def _without_weakest(fit: Fit) -> Iterator[list[Spot]]:
    squares = np.sum(fit.signals**2, axis=0)
    if squares.min(initial=np.inf) < _NEEDED * PRICE:
        yield [spot for index, spot in enumerate(fit.spots) if index != squares.argmin()]
