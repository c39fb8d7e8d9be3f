"""The state u of an answer, its peak, and how far that depends on a source's width."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from soar_fenicsx.inversion.refine.findings import Findings
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.model import Model
from soar_fenicsx.seam.spots import narrowest_width, spot
from soar_fenicsx.seam.state import Stateful
from soar_fenicsx.seam.support import Support

# In narrowest widths. Surface data hardly tell these apart.
_WIDTHS = (1, 2, 4)


@dataclass(frozen=True, eq=False)
class BodyState:
    """u on the nodes of `body`, by name, and the entry `peak` of the summary."""

    body: Support
    arrays: dict[str, Array]
    peak: dict[str, Any]


def states(model: Model, findings: Sequence[Findings]) -> Sequence[BodyState | None]:
    """With the fitted coefficients where there are any, and else with the stated ones."""
    if not isinstance(model, Stateful):
        return [None] * len(findings)
    fitted = [found.state for found in findings]
    stated = {} if all(fitted) else model.state(np.column_stack([f.source for f in findings]))
    answers = []
    for column, (found, arrays) in enumerate(zip(findings, fitted, strict=True)):
        arrays = arrays or {name: block[:, column] for name, block in stated.items()}
        peaks = {name: _highest(model.body, array) for name, array in arrays.items()}
        name = max(peaks, key=lambda name: peaks[name][0])
        peak = {"array": name, "value": peaks[name][0], "position": peaks[name][1]}
        # The model's own state has one course for all sources.
        if found.fit and found.sources and not found.fit.task.model.course:
            peak["by_width"] = _by_width(model, model.support, found, column, name, arrays[name])
        answers.append(BodyState(model.body, arrays, peak))
    return answers


def _highest(body: Support, values: Array) -> tuple[float, list[float]]:
    own = [(float(values.max()), body.points[values.argmax()].tolist())] if len(values) else []
    return max(peak for peaks in body.comm.allgather(own) for peak in peaks)


def _by_width(
    model: Stateful, support: Support, found: Findings, column: int, name: str, values: Array
) -> list[dict[str, float]]:
    """The peak if the same powers were spread as Gaussians of other standard deviations."""
    least = max(narrowest_width(support, np.array(each.position))[0] for each in found.sources)
    sources = [
        sum(
            spot(support, each.position, each.power, times * least, anywhere=True)
            for each in found.sources
        )
        for times in _WIDTHS
    ]
    block = model.state(np.column_stack([found.source, *sources]), column)[name]
    return [
        {"width": times * least, "value": _highest(model.body, values + other - block[:, 0])[0]}
        for times, other in zip(_WIDTHS, block.T[1:], strict=True)
    ]
