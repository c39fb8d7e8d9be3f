"""How far position and power move when the data are drawn anew, and what the data cannot see."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from soar_fenicsx.inversion.refine import focus
from soar_fenicsx.inversion.sensitivity import Patch, Sensitivity
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.results.record import Source
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.support import Support

_DRAWS = 200
_LEVEL = 0.9
# The scatter of a centroid that comes from the mesh, along each axis, in widths of a node.
_MESH_ERROR = 0.08
_BLIND_SHARE = 0.1


def with_intervals(
    sensitivity: Sensitivity, source: Array, sources: list[Source], sizes: Indices, kind: Kind
) -> list[Source]:
    """Refit the neighbourhood of each source to resampled data (a wild bootstrap).

    Args:
        sizes: The number of nodes of each source.
    """
    if not sources:
        return sources
    pairs = zip(sources, sizes, strict=True)
    patches = [sensitivity.patch(np.array(s.position), max(int(size), 48), 64) for s, size in pairs]
    generator = np.random.default_rng(0)
    draws = _resampled(sensitivity, sensitivity.residual(source), kind.model_error, generator)
    # The fit needs only the part of the data that the patches can reach.
    basis = np.linalg.qr(np.hstack([patch.responses for patch in patches]))[0]
    patches = [replace(patch, responses=basis.T @ patch.responses) for patch in patches]
    fits = [focus.fit_patches(patches, data) for data in draws @ basis]
    return [
        _bracketed(found, patch, np.array([fit[index] for fit in fits]), generator)
        for index, (found, patch) in enumerate(zip(sources, patches, strict=True))
    ]


def _resampled(
    sensitivity: Sensitivity, residual: Array, model_error: float, generator: np.random.Generator
) -> Array:
    places, bands = sensitivity.places, sensitivity.bands
    knots = places[:: max(1, len(places) // 256)]
    squares = scipy.spatial.distance.cdist(knots, places, "sqeuclidean")
    bumps = np.exp(-squares / (0.4 * sensitivity.support.radius) ** 2) + 1e-100
    bumps /= np.linalg.norm(bumps, axis=0)
    field = generator.normal(size=(_DRAWS, len(knots))) @ bumps
    gains = generator.normal(size=(_DRAWS, bands.max() + 1))[:, bands]
    signs = generator.choice([-1.0, 1.0], size=(_DRAWS, len(places)))
    # Residuals count twice: as independent noise, and as errors that neighbours share.
    shared = generator.normal(size=(_DRAWS, len(knots))) @ bumps
    errors = (signs + shared) * residual + model_error * (field + gains) * sensitivity.signal
    return sensitivity.data + residual + errors


def _bracketed(
    found: Source, patch: Patch, powers: Array, generator: np.random.Generator
) -> Source:
    totals, dimension = powers.sum(axis=1), len(found.position)
    offsets = divide(powers @ (patch.positions - found.position), totals[:, None])
    width = np.median(patch.volumes) ** (1 / dimension)
    offsets += _MESH_ERROR * width * generator.normal(size=offsets.shape)
    distances = np.where(totals > 0, np.linalg.norm(offsets, axis=1), patch.reach)
    spread = float(np.quantile(abs(totals - found.power), _LEVEL))
    return replace(
        found,
        position_uncertainty=float(np.quantile(distances, _LEVEL)),
        power_interval=(max(found.power - spread, 0.0), found.power + spread),
    )


def detection_limit(sensitivity: Sensitivity, source: Array, kind: Kind) -> Array:
    """The power below which a further source at each node would go unnoticed, at best."""
    residual = sensitivity.residual(source)
    noticed = np.sqrt(
        (1 / kind.demanded - 1) * (residual @ residual + focus.floor(sensitivity, kind))
    )
    return noticed / np.maximum(sensitivity.visibility, 1e-30 * noticed)


def blind_parts(support: Support, limit: Array, total_power: float) -> dict[str, Any]:
    """Where a source with a tenth of the power found would go unnoticed."""
    power = _BLIND_SHARE * abs(total_power)
    share, by_region = support.shares(limit > power)
    worst = sorted(by_region.items(), key=lambda pair: -pair[1])
    return {"power": power, "share": share, "tissues": {n: s for n, s in worst if s >= 0.01}}
