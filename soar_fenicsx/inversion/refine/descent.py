"""Damped Gauss–Newton steps from a first guess to the best fit near it."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from soar_fenicsx.inversion.refine.fitting import Fit, inverse
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import divide

# A fall of χ² below this is a move of a quarter of a standard deviation.
_SETTLED, _MOST_STEPS = 0.06, 25


def settle(fit: Fit, enough: float = _SETTLED) -> Fit:
    """The best fit near a first guess, to within a cost of `enough`."""
    fit = replace(fit, spots=[spot.respaced() for spot in fit.spots])
    for _ in range(2 if len(fit.task.course.roughness) else 1):
        fit = _descend(_stiffened(fit), enough)
    return fit


def _descend(fit: Fit, enough: float) -> Fit:
    damping = 0.0
    for _ in range(_MOST_STEPS):
        trial, promise = fit.stepped(damping)
        if promise < enough:
            break
        if (fall := fit.cost - trial.cost) <= 0:
            damping = 8 * damping + 2 * promise
            continue
        fit, damping = trial, damping / 4
        if fall < enough:
            break
    return fit


def _stiffened(fit: Fit) -> Fit:
    """With the stiffness of each course that the evidence favours (MacKay's iteration)."""
    roughness = fit.task.course.roughness
    if not len(roughness) or not fit.spots:
        return fit
    count, penalty = len(fit.spots), roughness.T @ roughness
    gram, blocks = fit.design.T @ fit.design, np.split(np.arange(fit.design.shape[1]), count)
    scales = np.array([np.trace(gram[np.ix_(b, b)]) for b in blocks]) / np.trace(penalty)
    wanted = fit.design.T @ fit.task.covariance.whiten(fit.task.bins - fit.response.background)
    weights = 1e-2 * scales
    for _ in range(20):
        spread = inverse(gram + np.kron(np.diag(weights), penalty))
        courses = (spread @ wanted).reshape(count, -1)
        spent = weights * np.array([np.sum(spread[np.ix_(b, b)] * penalty) for b in blocks])
        squares = np.sum((courses @ roughness.T) ** 2, axis=1)
        weights = divide(len(roughness) - spent, squares).clip(1e-10 * scales, 1e6 * scales)
    return replace(fit, stiffness=np.sqrt(weights))


def uncramped(fit: Fit) -> Fit:
    """With its spots widened until the source keeps below its upper bound, if it can."""
    support, upper = fit.task.support, fit.task.upper
    for _ in range(_MOST_STEPS if upper < np.inf else 0):
        density = fit.density
        peaks = [density[s.nodes][s.shares > 0].max(initial=0) for s in fit.spots]
        cores = [(s.shares / support.volumes[s.nodes]).max(initial=0) for s in fit.spots]
        peaks, cores = reduce(support.comm, np.array([peaks, cores * fit.powers]), MPI.MAX) / upper
        if not (cramped := (peaks > 1) & (cores > 0.4)).any():
            break
        factors = 1.01 * peaks ** (1 / support.dimension)
        rows = zip(fit.spots, cramped, factors, strict=True)
        fit = settle(replace(fit, spots=[s.widened(f) if own else s for s, own, f in rows]))
    return fit
