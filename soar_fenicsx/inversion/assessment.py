"""Whether a result explains its data, and why not."""

from dataclasses import dataclass

import numpy as np

from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.regularization.operator import Array

_CAUSES = (
    "Check the permissible region, the coefficients, the units, and the sign of g2 "
    "(D ∂u/∂n along the outward normal)."
)
_LIGHT_CAUSES = "Check the optics, the unit of length, the spectrum and the permissible region."


@dataclass(frozen=True)
class Assessment:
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


def assess(
    problem: Problem,
    misfits: list[Array],
    blends: list[float],
    noise: float | None,
    amplification: float,
) -> Assessment:
    """Judge a fit.

    Args:
        misfits: Predicted minus measured values, for each channel.
        blends: How much g2 has entered them.
        noise: The root mean square of the noise, if more is known of it than the misfit.
        amplification: The source's norm over that of the most visible source with such data.
    """
    misfit = np.concatenate(misfits)
    values = np.concatenate([readings.values for readings in problem.readings])
    pairs = zip(problem.readings, blends, strict=True)
    size = np.linalg.norm(
        [
            np.linalg.norm(values),
            *(
                np.linalg.norm(readings.flux) / blend
                for readings, blend in pairs
                if blend and readings.flux is not None
            ),
        ]
    )
    relative = float(np.linalg.norm(misfit) / size)
    stated = _stated(problem, float(size))
    causes, doubts = _LIGHT_CAUSES if problem.noise.systematic else _CAUSES, []
    chance = relative * np.sqrt(3 / np.sqrt(len(misfit)))
    tolerated = max(0.2 if problem.noise.systematic else 0.05, chance, stated or 0)
    if relative > 0.9:
        doubts.append(
            f"The data show no signal that a permissible source explains ({relative:.0%} of "
            f"them are left over). They may be pure noise, or have the wrong sign. {causes}"
        )
    elif relative > tolerated and relative * _smooth_share(problem, misfits) > tolerated:
        doubts.append(
            f"The source does not explain the data: a misfit of {relative:.0%} remains, "
            f"and it is smooth, not noise. {causes}"
        )
    elif stated and not problem.noise.systematic and relative > 2 * stated + 0.005:
        doubts.append(
            f"The misfit of {relative:.2%} is well above the stated noise of {stated:.2%}. {causes}"
        )
    if amplification > 20:
        doubts.append(
            f"The source is {amplification:.0f} times as large as the data call for, and cancels "
            f"itself. The true one may lie outside the permissible region. {causes}"
        )
    inferred = relative if noise is None else noise * np.sqrt(len(misfit)) / size
    return Assessment(relative, float(inferred), stated, doubts)


def _smooth_share(problem: Problem, misfits: list[Array]) -> float:
    """Noise differs from one point to the next; what a wrong model leaves does not."""
    pairs = zip(misfits, problem.channels, strict=True)
    common = sum(misfit @ misfit[channel.sensors.nearest_other] for misfit, channel in pairs)
    return float(np.sqrt(max(common, 0) / sum(misfit @ misfit for misfit in misfits)))


def _stated(problem: Problem, size: float) -> float | None:
    noise, readings = problem.noise, problem.readings
    if not noise.floor and readings[0].sigma is None:
        return noise.relative
    return float(
        np.linalg.norm([np.linalg.norm(noise.deviation(r.values, r.sigma)) for r in readings])
        / size
    )
