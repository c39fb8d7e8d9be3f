"""What the data cannot see."""

from typing import Any

import numpy as np

from soar_fenicsx.inversion.refine.fitting import Task
from soar_fenicsx.inversion.refine.search import PRICE
from soar_fenicsx.inversion.sensitivity import Sensitivity
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.support import Support

# A field has no model of its errors. A source shows beside it if it adds this share to the square
# of its misfit.
_NOTICED = 2 / 3
# A source with less than this share of the power found would not change what the answer means.
_BLIND_SHARE = 0.1


def limit_beside_field(sensitivity: Sensitivity, source: Array, kind: Kind) -> Array:
    """The power below which a further source at each node would go unnoticed, at best."""
    misfit = np.append(sensitivity.residual(source), kind.negligible_misfit * sensitivity.signal)
    return _limit(_NOTICED * float(misfit @ misfit), sensitivity.visibility)


def limit_beside_spots(task: Task) -> Array:
    """Likewise: the power at which it could pay its price."""
    return _limit(PRICE, task.table.visibility(task.covariance.deviations))


def _limit(square: float, visibility: Array) -> Array:
    return np.sqrt(square) / np.maximum(visibility, 1e-30 * np.sqrt(square))


def blind_parts(support: Support, limit: Array, total_power: float) -> dict[str, Any]:
    """Where a source with a tenth of the power found would go unnoticed."""
    power = _BLIND_SHARE * abs(total_power)
    share, by_region = support.shares(limit > power)
    worst = sorted(by_region.items(), key=lambda pair: -pair[1])
    return {"power": power, "share": share, "tissues": {n: s for n, s in worst if s >= 0.01}}
