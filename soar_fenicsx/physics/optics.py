"""Optics that differ from the stated ones as those of real animals do.

The logarithm of μa has a part for the whole animal, a part for each tissue, and a tilt across the
bands; that of μs′ has the first two. Each band also has a gain, for the spectrum and the filters.
One more factor is that of μa in D = 1/(3 (μa + μs′)), which transport theory puts at 0.2 to 0.6.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.pieces import Pieces, Regions, whole
from soar_fenicsx.pde.projection import Dependence
from soar_fenicsx.regularization.operator import Array

# A judgement of how far animals differ from tables of optics, and filters from their data sheets.
SPREADS = {"mua": 0.4, "musp": 0.2, "gain": 0.03}
# The spreads of a tissue's μa, of the tilt, and of a tissue's μs′, over those of the whole animal.
_TISSUE_MUA, _TILT, _TISSUE_MUSP = 0.625, 0.25, 0.5
# That of the factor of μa in D, likewise: by default, 0.2 is two standard deviations away.
_IN_DIFFUSION = 2.0
# With more labels than this, the smallest tissues share their factors.
_MOST_TISSUES = 32


@dataclass(frozen=True, eq=False)
class UncertainOptics:
    """Shared by all problems that `with_data` makes. The pieces are assembled on first use.

    Attributes:
        mua: For each band, on the local cells.
        musp: Likewise.
        robin: 1/(2A) on the facets of the skin.
        bands: Their names.
        uncertainty: A spread for each key of `SPREADS`.
    """

    body: Body
    mua: Sequence[Array]
    musp: Sequence[Array]
    robin: Array
    bands: Sequence[str]
    uncertainty: Mapping[str, float]

    @cached_property
    def _tissues(self) -> tuple[list[str], np.ndarray]:
        """Their names, and the one of each owned cell."""
        body, labels = self.body, self.body.labels[: self.body.whole.owned_cells]
        tags = np.unique(np.concatenate(body.comm.allgather(np.unique(labels))))
        index = np.searchsorted(tags, labels)
        order = np.argsort(-reduce(body.comm, np.bincount(index, None, len(tags))), kind="stable")
        names = [body.name(tag) for tag in tags[order].tolist()]
        if len(names) > _MOST_TISSUES:
            names[_MOST_TISSUES - 1 :] = ["the other tissues"]
        names = [f"{name} ({n})" if name in names[:n] else name for n, name in enumerate(names)]
        return names, np.minimum(np.argsort(order), _MOST_TISSUES - 1)[index]

    @cached_property
    def spreads(self) -> dict[str, float]:
        mua, musp, gain = (self.uncertainty[key] for key in SPREADS)
        tissues = self._tissues[0]
        # One tissue is the whole animal, and one band has no tilt.
        varied, tilted = len(tissues) > 1, len(self.bands) > 1
        return {
            "mua": mua,
            "musp": musp,
            "mua tilt": _TILT * mua * tilted,
            "share of mua in D": _IN_DIFFUSION * mua,
            **{f"mua in {name}": _TISSUE_MUA * mua * varied for name in tissues},
            **{f"musp in {name}": _TISSUE_MUSP * musp * varied for name in tissues},
            **{f"gain {name}".strip(): gain for name in _distinct(self.bands)},
        }

    @cached_property
    def dependences(self) -> list[Dependence]:
        """For each band: the stiffness of each tissue, the mass of each, and the skin's term."""
        domain, (names, labels) = self.body.whole, self._tissues
        regions, skin = (
            Regions(domain, labels, len(names)),
            whole(self.body.surface.mass(self.robin)),
        )
        dependences = []
        for band, optics in enumerate(zip(self.mua, self.musp, strict=True)):
            mua, musp = (values[: len(labels)] for values in optics)
            parts = [*regions.stiffness(1 / (3 * (mua + musp))), *regions.mass(mua), skin]
            sums = [np.bincount(labels, values, len(names)) for values in (mua, mua + musp)]
            absorbed = np.divide(*reduce(domain.comm, sums))
            factors = partial(_factors, band, _tilts(self.bands)[band], absorbed)
            dependences.append(Dependence(pieces=Pieces(domain, parts), factors=factors))
        return dependences


def _factors(band: int, tilt: float, absorbed: Array, logs: np.ndarray) -> np.ndarray:
    """`absorbed` is each tissue's μa/(μa + μs′)."""
    count = len(absorbed)
    parts = np.split(logs, np.cumsum([1, 1, 1, 1, count, count]), -1)
    mua, musp, slope, share, muas, musps, gains = parts
    absorption, scattering = np.exp(mua + tilt * slope + muas), np.exp(musp + musps)
    diffusion = 1 / (np.exp(share) * absorbed * absorption + (1 - absorbed) * scattering)
    gain = np.exp(gains[..., band : band + 1])
    return np.concatenate([diffusion, absorption, np.ones_like(gain), gain], axis=-1)


def _tilts(bands: Sequence[str]) -> Array:
    """From −1 to 1, by wavelength if the names tell it, and else in their order."""
    numeric = all(name.replace(".", "", 1).isdecimal() for name in bands)
    places = np.array([float(name) for name in bands] if numeric else range(len(bands)))
    return 2 * (places - places.min()) / (np.ptp(places) or 1) - 1


def _distinct(names: Sequence[str]) -> list[str]:
    return [f"{name} ({n + 1})" if name in names[:n] else name for n, name in enumerate(names)]
