"""The fourth stage: whether an answer explains its data, and why not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from soar_fenicsx.inversion.field import SourceField
from soar_fenicsx.inversion.refine.findings import Findings
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.readings import DataSet

# Fitting pure noise removes up to a tenth of it.
_NO_SIGNAL = 0.9
# The smooth share of m white values stays below √(this/√m): three standard deviations.
_CHANCE = 3
# A stated noise may be off by this factor, and the mesh adds up to this misfit to it.
_NOISE_MARGIN, _MESH_MISFIT = 2, 0.005
# Sources that surface data determine are a few times the most visible one, not this many.
_MOST_AMPLIFIED = 20


@dataclass(frozen=True)
class Verdict:
    """Root-mean-square sizes, each relative to that of the measured values.

    Attributes:
        misfit: Of predicted minus measured values.
        inferred: Of the noise, as the misfit shows it.
        stated: Of the noise, as stated or assumed.
        doubts: Reasons not to trust the source.
    """

    misfit: float
    inferred: float
    stated: float | None
    doubts: list[str]


def judge(data: DataSet, field: SourceField, found: Findings, kind: Kind) -> Verdict:
    data = _without_wild(data, found)
    misfit = found.predicted - data.values
    size = float(np.linalg.norm([data.values, np.hstack([r.blended_flux for r in data.channels])]))
    relative, stated = float(np.linalg.norm(misfit)) / size, _stated(data, size)
    inferred = field.choice.noise * len(misfit) ** 0.5 / size if field.choice else relative
    causes = [*_misfit_doubts(data, misfit, relative, stated, kind), *_size_doubts(field)]
    doubts = [*data.doubts, *_limit_doubts(field), *(f"{each} {kind.advice}" for each in causes)]
    doubts += [*(field.choice.doubts if field.choice else ()), *field.doubts, *found.doubts]
    return Verdict(relative, inferred, stated, doubts)


def _without_wild(data: DataSet, found: Findings) -> DataSet:
    if found.wild is None:
        return data
    values = data.split(np.where(found.wild, found.predicted, data.values))
    pairs = zip(data.channels, values, strict=True)
    return replace(data, channels=[replace(readings, values=own) for readings, own in pairs])


def _misfit_doubts(
    data: DataSet, misfit: Array, relative: float, stated: float | None, kind: Kind
) -> Iterator[str]:
    chance = relative * np.sqrt(_CHANCE / np.sqrt(len(misfit)))
    tolerated = max(kind.tolerated_misfit, chance, stated or 0)
    if relative > _NO_SIGNAL:
        yield (
            f"The data show no signal that a permissible source explains ({relative:.0%} of "
            "them are left over). They may be pure noise, or have the wrong sign."
        )
    elif relative > tolerated and relative * _smooth_share(data, misfit) > tolerated:
        yield (
            f"The source does not explain the data: a misfit of {relative:.0%} remains, "
            "and it is smooth, not noise."
        )
    elif stated and not data.noise.systematic and relative > _NOISE_MARGIN * stated + _MESH_MISFIT:
        yield f"The misfit of {relative:.2%} is well above the stated noise of {stated:.2%}."


def _size_doubts(field: SourceField) -> Iterator[str]:
    if field.amplification > _MOST_AMPLIFIED:
        yield (
            f"The source is {field.amplification:.0f} times as large as the data call for, and "
            "cancels itself. The true one may lie outside the permissible region."
        )


def _limit_doubts(field: SourceField) -> Iterator[str]:
    if not field.cut_short:
        return
    advice, norms = "Raise max_iterations.", field.history["residual_norm"]
    if threshold := getattr(field.stop, "threshold", None):
        advice = (
            f"The residual norm is {norms[-1]:.3g}, and the threshold c0·tau·delta "
            f"{threshold:.3g}. Raise max_iterations, or tau if the threshold is below the noise; "
            'or set stop = "auto".'
        )
    yield f"The iteration reached its limit of {len(norms) - 1} steps. {advice}"


def _smooth_share(data: DataSet, misfit: Array) -> float:
    """Noise differs from one point to the next; what a wrong model leaves does not."""
    pairs = zip(data.split(misfit), data.channels, strict=True)
    common = sum(part @ part[readings.places.nearest_other] for part, readings in pairs)
    return float(np.sqrt(max(common, 0) / (misfit @ misfit)))


def _stated(data: DataSet, size: float) -> float | None:
    noise, channels = data.noise, data.channels
    if not noise.floor and channels[0].sigma is None:
        return noise.relative
    return (
        float(np.linalg.norm(np.hstack([noise.deviation(r.values, r.sigma) for r in channels])))
        / size
    )
