"""The defaults of a kind of problem. Each physics states its own; no stage asks for its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from soar_fenicsx.regularization.posterior import SOURCE_DECAY
from soar_fenicsx.seam.compact import Errors

# What linear elements leave on a usual mesh, if the equation itself is right.
MESH_ERRORS = Errors(smooth=0.003, rough=0.001, floor=1e-4, power=0.005, tolerated=0.05)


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
        unknown: The word for p. Only a "source" has hills, and parts that the data cannot see.
        binned: Whether a few hundred bins hold all that the readings say, so that a bounded run
            may use them.
        compact: Whether only compact sources are an answer, so that `focus` must be on.
        errors: Those of a sound model, by which compact sources are judged.
        decay: The automatic stop expects p's singular components to fall with this power of the
            singular values.
    """

    name: str
    options: Mapping[str, Any]
    advice: str
    tolerated_misfit: float
    negligible_misfit: float
    plateau: float | None
    unknown: str = "source"
    binned: bool = True
    compact: bool = False
    errors: Errors = MESH_ERRORS
    decay: float = SOURCE_DECAY
