"""The bands of a bioluminescence case, from its optics and its spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.case import schema
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.formats.meshes import find_group
from soar_fenicsx.formats.tables import OpticsRow, band_key, read_optics
from soar_fenicsx.parallel import on_root
from soar_fenicsx.pde.forms import Coefficient
from soar_fenicsx.physics.light import Band


@dataclass(frozen=True)
class _Tissue:
    """μa and μs′ by band, with None for every band that is not named."""

    optics: dict[str | None, tuple[float, float]]
    index: float | None


class Optics:
    """A case's optics, from a table, from the case file itself or from the mesh file."""

    def __init__(self, case: schema.Case, folder: Path, geometry: Geometry) -> None:
        self.model, self.geometry, given = case.model, geometry, case.model.optics
        self.tissues: dict[int, _Tissue] = {}
        if given is None:
            if geometry.cell_optics is None:
                raise InputError("model.optics is missing, and the mesh file holds no optics.")
            return
        if isinstance(given, str):
            rows = on_root(
                geometry.comm, lambda: read_optics(folder / given, unit=case.unit or "mm")
            )
            named = self._from_rows(rows)
        else:
            named = {
                name: _inline(f"model.optics.{name}", tissue) for name, tissue in given.items()
            }
        self.tissues = geometry.by_label("model.optics", named)
        geometry.require_all("model.optics", self.tissues)

    def _from_rows(self, rows: Sequence[OpticsRow]) -> dict[str, _Tissue]:
        """Rows of tissues that the mesh lacks are passed over: a table may serve many meshes."""
        groups, tissues = self.geometry.loaded.regions, dict[str, _Tissue]()
        names, tags = {g.name.casefold() for g in groups if g.name}, {g.tag for g in groups}
        for row in rows:
            key = "default" if row.region is None and row.name in (None, "default") else None
            if row.name and row.name.casefold() in names:
                key = str(tag := find_group(groups, row.name).tag)
                if row.region not in (None, tag):
                    raise InputError(
                        f"model.optics: the table has '{row.name}' as region {row.region}, but in "
                        f"the mesh it is {tag}. Correct or remove the table's region column."
                    )
            elif row.region in tags:
                key = str(row.region)
            if key is not None:
                tissue = tissues.setdefault(key, _Tissue({}, row.refractive_index))
                tissue.optics[row.band] = row.mua, row.musp
        return tissues

    def spectrum(self, measured: Sequence[str] | None) -> dict[str, float]:
        """The weight of each band to be used, of those `measured` or else of all that are known."""
        known = sorted({b for t in self.tissues.values() for b in t.optics if b}, key=float)
        if self.model.spectrum is None:
            names = list(measured or known or [""])
            if len(names) > 1:
                raise InputError(
                    f"model.spectrum is missing: give the share of the light in each of the bands "
                    f"{', '.join(names)}, as in spectrum = {{ {names[0]} = 0.4, … }}."
                )
            return {names[0] or (known[0] if len(known) == 1 else ""): 1.0}
        with naming("model.spectrum"):
            weights = {band_key(name): weight for name, weight in self.model.spectrum.items()}
        if (total := sum(weights.values())) > 1.02:
            warn(
                f"The shares of model.spectrum add up to {total:.3g}, so they are divided by that."
            )
            weights = {name: weight / total for name, weight in weights.items()}
        weights = {name: weight for name, weight in weights.items() if weight}
        if measured is None or (list(measured) == [""] and len(weights) == 1):
            return weights
        if not (used := {name: weights[name] for name in measured if name in weights}):
            raise InputError(
                f"model.spectrum has the bands {', '.join(weights)}, but the data have "
                f"{', '.join(measured) or 'one band without a wavelength'}."
            )
        if unused := [name for name in measured if name not in weights]:
            warn(
                f"The data at {', '.join(unused)} nm are left out: model.spectrum gives them none."
            )
        return used

    def band(self, name: str, weight: float) -> Band:
        if not self.tissues and (table := self.geometry.cell_optics) is not None:
            mua, diffusion = table[:, 0], table[:, 1]
            return Band(mua=mua, musp=1 / (3 * diffusion) - mua, weight=weight, name=name)
        pairs = {}
        for label, tissue in self.tissues.items():
            if (pair := tissue.optics.get(name, tissue.optics.get(None))) is None:
                where = f"at {name} nm" if name else "for data without a wavelength"
                raise InputError(
                    f"model.optics has no values for {self.geometry.label_names[label]} {where}."
                )
            pairs[label] = pair
        absorption, scattering = ({label: pair[i] for label, pair in pairs.items()} for i in (0, 1))
        return Band(mua=absorption, musp=scattering, weight=weight, name=name)

    def refractive_index(self) -> Coefficient:
        if self.model.refractive_index is not None:
            return self.geometry.coefficient("model.refractive_index", self.model.refractive_index)
        if not self.tissues and self.geometry.cell_optics is not None:
            return np.ascontiguousarray(self.geometry.cell_optics[:, 2])
        return {label: tissue.index or 1.37 for label, tissue in self.tissues.items()}


def _inline(key: str, tissue: schema.Tissue) -> _Tissue:
    given = tissue.given("mua", "musp", "mus", "g")
    if set(given) not in ({"mua", "musp"}, {"mua", "mus", "g"}):
        raise InputError(f"{key} needs mua, and either musp or both mus and g.")
    with naming(key):
        tables: dict[str, Mapping[str | None, float]] = {
            name: {band_key(b): x for b, x in value.items()}
            if isinstance(value, dict)
            else {None: value}
            for name, value in given.items()
        }
    optics = {}
    for band in {band for table in tables.values() for band in table}:
        v = {name: table[b] for name, table in tables.items() for b in (None, band) if b in table}
        if not -1 < v.get("g", 0) < 1:
            raise InputError(f"{key}.g must lie between −1 and 1, but is {v['g']}.")
        if len(v) == len(tables):
            optics[band] = v["mua"], v["musp"] if "musp" in v else v["mus"] * (1 - v["g"])
    return _Tissue(optics, tissue.refractive_index)
