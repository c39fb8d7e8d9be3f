"""What the stage `refine` gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from soar_fenicsx.inversion.refine.fitting import Fit
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import Source


@dataclass(frozen=True, eq=False)
class Findings:
    """The answer for one data set.

    Attributes:
        source: p at this rank's nodes.
        predicted: All readings, as the answer explains them.
        history: The norms of each iterate, with those of this stage's own.
        compact: Whether the data have decided on a few compact sources.
        detection_limit: The power that would go unnoticed at each node, where that is known.
        doubts: This stage's reasons not to trust the answer.
        summary: Further entries for the summary, ready for JSON.
        wild: The readings that were set aside.
        state: u on the body with the fitted coefficients, if there are any.
        fit: If the sources are compact.
    """

    source: Array
    sources: list[Source]
    total_power: float
    predicted: Array
    history: dict[str, Array]
    reason: str
    compact: bool = False
    detection_limit: Array | None = None
    blind: dict[str, Any] | None = None
    doubts: Sequence[str] = ()
    summary: dict[str, Any] = field(default_factory=dict)
    wild: np.ndarray | None = None
    state: dict[str, Array] | None = None
    fit: Fit | None = None
