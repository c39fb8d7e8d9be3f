"""How far position and power move when the data are drawn anew, and what the data cannot see."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from soar_fenicsx.inversion import focus
from soar_fenicsx.inversion.problem import Problem
from soar_fenicsx.inversion.sensitivity import Patch, Sensitivity
from soar_fenicsx.inversion.sources import Source
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Indices, divide

_DRAWS = 200
_LEVEL = 0.9
# The few per cent by which a model misses: a smooth field over the surface, and a gain per band.
_MODEL_ERROR = 0.03
# The scatter of a centroid that comes from the mesh, along each axis, in widths of a node.
_MESH_ERROR = 0.08
_BLIND_SHARE = 0.1


def with_intervals(
    sensitivity: Sensitivity, source: Array, sources: list[Source], sizes: Indices, radius: float
) -> list[Source]:
    """Refit the neighbourhood of each source to resampled data (a wild bootstrap).

    Args:
        sizes: The number of nodes of each source.
        radius: The body's.
    """
    if not sources:
        return sources
    pairs = zip(sources, sizes, strict=True)
    patches = [sensitivity.patch(np.array(s.position), max(int(size), 48), 64) for s, size in pairs]
    generator = np.random.default_rng(0)
    draws = _resampled(sensitivity, sensitivity.residual(source), radius, generator)
    # The fit needs only the part of the data that the patches can reach.
    basis = np.linalg.qr(np.hstack([patch.responses for patch in patches]))[0]
    patches = [replace(patch, responses=basis.T @ patch.responses) for patch in patches]
    fits = [focus.fit_patches(patches, data) for data in draws @ basis]
    return [
        _bracketed(found, patch, np.array([fit[index] for fit in fits]), generator)
        for index, (found, patch) in enumerate(zip(sources, patches, strict=True))
    ]


def _resampled(
    sensitivity: Sensitivity, residual: Array, radius: float, generator: np.random.Generator
) -> Array:
    places, bands = sensitivity.places, sensitivity.bands
    knots = places[:: max(1, len(places) // 256)]
    squares = scipy.spatial.distance.cdist(knots, places, "sqeuclidean")
    bumps = np.exp(-squares / (0.4 * radius) ** 2) + 1e-100
    bumps /= np.linalg.norm(bumps, axis=0)
    field = generator.normal(size=(_DRAWS, len(knots))) @ bumps
    gains = generator.normal(size=(_DRAWS, bands.max() + 1))[:, bands]
    signs = generator.choice([-1.0, 1.0], size=(_DRAWS, len(places)))
    # Residuals count twice: as independent noise, and as errors that neighbours share.
    shared = generator.normal(size=(_DRAWS, len(knots))) @ bumps
    errors = (signs + shared) * residual + _MODEL_ERROR * (field + gains) * sensitivity.signal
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


def detection_limit(sensitivity: Sensitivity, source: Array) -> Array:
    """The power below which a further source at each node would go unnoticed, at best."""
    residual = sensitivity.residual(source)
    noticed = np.sqrt((1 / focus.DEMANDED - 1) * (residual @ residual + focus.floor(sensitivity)))
    return noticed / np.maximum(sensitivity.visibility, 1e-30 * noticed)


def blind_parts(problem: Problem, limit: Array, total_power: float) -> dict[str, Any]:
    """Where a source with a tenth of the power found would go unnoticed."""
    domain = problem.region.domain
    power = _BLIND_SHARE * abs(total_power)
    nodes = domain.cell_nodes
    corners = domain.local_points[nodes]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    blind = volumes * (domain.with_ghosts(limit) > power)[nodes].mean(axis=1)
    labels = problem.cell_labels()[problem.region.cells]
    tags = np.unique(np.concatenate(domain.comm.allgather(np.unique(labels))))
    index = np.searchsorted(tags, labels)
    hidden, whole = (
        reduce(domain.comm, np.bincount(index, v, len(tags))) for v in (blind, volumes)
    )
    shares = zip(tags.tolist(), (hidden / whole).tolist(), strict=True)
    return {
        "power": power,
        "share": float(hidden.sum() / whole.sum()),
        "tissues": {
            problem.region_names.get(tag, str(tag)): share
            for tag, share in sorted(shares, key=lambda pair: -pair[1])
            if share >= 0.01 and problem.cell_tags is not None
        },
    }
