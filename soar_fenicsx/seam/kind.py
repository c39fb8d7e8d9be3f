"""The defaults of a kind of problem. Each physics states its own; no stage asks for its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Kind:
    """What the stages take from a kind.

    Attributes:
        name: For the summary.
        options: Its defaults of the options of `reconstruct`.
        advice: What to check if a result is in doubt.
        tolerated_misfit: The smooth misfit, relative to the data, that a sound model may leave.
        negligible_misfit: The share of the signal that is not worth explaining.
        plateau: A bounded run stops once it gains less than this share of the squared misfit.
            With None it goes on to the misfit at which SOAR would stop without bounds.
        demanded: The share of the squared misfit that a further compact source may leave.
        model_error: The smooth error of the model that intervals allow for.
    """

    name: str
    options: Mapping[str, Any]
    advice: str
    tolerated_misfit: float
    negligible_misfit: float
    plateau: float | None
    demanded: float
    model_error: float
