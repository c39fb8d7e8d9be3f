"""Reasons not to trust compact sources, or not to take them for the answer at all."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from soar_fenicsx.inversion.refine.explain import Explanation
from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.inversion.refine.lumps import Lump, lumps
from soar_fenicsx.inversion.refine.search import score
from soar_fenicsx.results.record import Source

# Of 50 coefficients drawn from their priors, one is this many deviations off once in 300 fits.
_FAR = 4.0
# The like for all of them together.
_UNLIKELY = 1e-4
# A model's own error pushes the coefficients that the data hardly see, so each counts as half seen.
_LEAST_SEEN = 0.5
# More wild readings than this share are no accidents.
_MOST_WILD = 0.03
# A source matters to the answer from this share of the power.
_MATTERS = 0.1
# It is not located if its interval reaches this share of the body's radius, or this factor.
_VAGUE_POSITION, _VAGUE_POWER = 0.2, 2.0
# Other noise changes the difference between two scores by about twice the root of the price.
_NARROW_LEAD = 10.0


def model_doubts(found: Explanation, advice: str) -> Iterator[str]:
    """Signs that the model does not describe these data, whatever the source."""
    covariance, wild = found.fit.task.covariance, found.screened.wild
    if found.fit.spots and covariance.model_error > covariance.errors.tolerated:
        yield (
            f"The sources leave a pattern in the data, of about {covariance.model_error:.0%} of "
            f"the signal, that is not noise. {advice}"
        )
    if name := _far_coefficient(found.fit):
        index = list(found.fit.task.model.spreads).index(name)
        factor = np.exp(found.fit.deviates[index] * found.fit.task.spreads[index])
        yield (
            f"The data need coefficients far from the stated ones, such as {name} times "
            f"{factor:.2g}. {advice} If they are that uncertain, raise `uncertainty`."
        )
    if wild.mean() > _MOST_WILD:
        yield (
            f"{wild.sum():,} of {len(wild):,} readings are far off their neighbours, and were set "
            "aside. Check that each value belongs to its point."
        )


def _far_coefficient(fit: Fit) -> str | None:
    """The worst, if one or all are unlikely. A fit moves each only as far as the data see it."""
    seen = 1 - fit.deviate_spreads**2
    if not len(seen):
        return None
    scores = abs(fit.deviates) / np.sqrt(np.maximum(seen, _LEAST_SEEN))
    chance = scipy.special.chdtrc(max(seen.sum(), 1), fit.deviates @ fit.deviates)
    far = scores.max() > _FAR or chance < _UNLIKELY
    return list(fit.task.model.spreads)[scores.argmax()] if far else None


def answer_doubts(found: Explanation, sources: Sequence[Source]) -> Iterator[str]:
    """Signs that slightly different data would give another answer."""
    fit, more = found.fit, "Measure on more of the surface, or narrow the permissible region."
    for number, source in enumerate(sources, 1):
        radius, (low, high) = source.position_uncertainty or 0, source.power_interval or (1, 1)
        vague = radius > _VAGUE_POSITION * fit.task.support.radius or high > _VAGUE_POWER**2 * low
        if vague and high > _MATTERS * fit.powers.sum():
            yield (
                f"The data hardly fix source {number}: other noise could move it by {radius:.2g}, "
                f"and its power from {low:.2g} to {high:.2g}. {more}"
            )
    if found.circled or (found.earlier and not _within(found.earlier, sources)):
        yield f"The sources kept moving as they were fitted. {more}"
    for rival in found.rivals:
        if score(rival) < score(fit) + _NARROW_LEAD and _differs(rival, sources):
            yield (
                f"The data are explained about as well by {len(lumps(rival))} source(s) as by "
                f"{len(sources)}, so other noise could change their number. {more}"
            )
            break


def _within(other: Fit, sources: Sequence[Source]) -> bool:
    """Whether another fit has the same sources, to within their intervals."""
    theirs = lumps(other)

    def holds(source: Source, lump: Lump) -> bool:
        low, high = source.power_interval or (0, 0)
        near = math.dist(source.position, lump.position) < (source.position_uncertainty or 0)
        return near and low < lump.power < high

    return len(theirs) == len(sources) and all(any(holds(s, t) for t in theirs) for s in sources)


def _differs(rival: Fit, sources: Sequence[Source]) -> bool:
    """Whether the rival has another number of sources that matter."""
    least = _MATTERS * sum(source.power for source in sources)
    return sum(each.power > least for each in lumps(rival)) != sum(s.power > least for s in sources)
