"""The sources of a batch, followed from one data set to the next by their positions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

type Entry = Mapping[str, Any]
type Track = dict[int, Entry]
"""A source as each data set has it, by the number of the data set."""

PICTURE = "powers.png"
# Between sessions a body shifts by up to this share of its size, 3 mm for a mouse.
_SHIFT = 0.12


def tracks(summaries: Sequence[Entry]) -> list[Track]:
    """The strongest first."""
    found: list[Track] = []
    for index, summary in enumerate(summaries):
        shift = _SHIFT * summary["mesh"]["measure"] ** (1 / summary["dimension"])
        sources, latest = summary["sources"], [track[max(track)] for track in found]
        gaps = np.reshape(
            [_gap(source, other, shift) for source in sources for other in latest],
            (len(sources), len(latest)),
        )
        pairs = zip(*scipy.optimize.linear_sum_assignment(gaps.clip(max=1)), strict=True)
        matches = {row: column for row, column in pairs if gaps[row, column] < 1}
        for row, source in enumerate(sources):
            if row in matches:
                found[matches[row]][index] = source
            else:
                found.append({index: source})
    return sorted(found, key=lambda track: -sum(abs(each["power"]) for each in track.values()))


def _gap(one: Entry, other: Entry, shift: float) -> float:
    """Their distance over the largest at which they are the same source."""
    if one["power"] * other["power"] < 0:
        return np.inf
    reach = sum(each["position_uncertainty"] or each["extent"] / 2 for each in (one, other))
    return float(np.linalg.norm(np.subtract(one["position"], other["position"])) / (shift + reach))
