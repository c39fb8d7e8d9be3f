"""The bands of a bioluminescence case, from its optics and its spectrum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

from soar_fenicsx.case import schema
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.formats.meshes import find_group
from soar_fenicsx.formats.tables import OpticsRow, band_key, read_optics
from soar_fenicsx.parallel import on_root
from soar_fenicsx.pde.sampling import Values
from soar_fenicsx.physics.light import Band

# That of soft tissue in visible light.
USUAL_INDEX = 1.37


@dataclass(frozen=True)
class _Tissue:
    """μa and μs′ by band, with None for every band that is not named, and the stated indices."""

    optics: dict[str | None, tuple[float, float]]
    indices: list[float]


class Optics:
    """A case's optics, from a table, from the case file itself or from the mesh file."""

    def __init__(self, case: schema.Case, folder: Path, geometry: Geometry) -> None:
        self.model, self.geometry, given = case.model, geometry, case.model.optics
        self.tissues: dict[int, _Tissue] = {}
        if given is None:
            if geometry.cell_optics is None:
                raise InputError("model.optics is missing, and the mesh file holds no optics.")
            return
        if geometry.cell_optics is not None:
            warn("The optics in the mesh file are not used, since model.optics is given.")
        if isinstance(given, str):
            unit = case.mesh.unit or geometry.loaded.unit or "mm"
            rows = on_root(geometry.comm, lambda: read_optics(folder / given, unit=unit))
            named = self._from_rows(rows)
        else:
            named = {
                name: _inline(f"model.optics.{name}", tissue) for name, tissue in given.items()
            }
        self.tissues = geometry.by_label("model.optics", named)
        geometry.require_all("model.optics", self.tissues)

    def _from_rows(self, rows: Sequence[OpticsRow]) -> dict[str, _Tissue]:
        """Rows of tissues that the mesh lacks are only named: a table may serve many meshes."""
        by_key: dict[str | None, list[OpticsRow]] = {}
        for row in rows:
            by_key.setdefault(self._key(row), []).append(row)
        if unused := [row.name or str(row.region) for row in by_key.get(None, ())]:
            warn(
                f"model.optics: the rows of {', '.join(dict.fromkeys(unused))} are not used, since "
                "the mesh has no such region."
            )
        return {key: _tabled(own) for key, own in by_key.items() if key is not None}

    def _key(self, row: OpticsRow) -> str | None:
        """The tag of a row's region, or "default"."""
        groups, name = self.geometry.loaded.regions, (row.name or "").casefold()
        if name and name in {(group.name or "").casefold() for group in groups}:
            tag = find_group(groups, row.name or "").tag
            if row.region not in (None, tag):
                raise InputError(
                    f"model.optics: the table has '{row.name}' as region {row.region}, but in "
                    f"the mesh it is {tag}. Correct or remove the table's region column."
                )
            return str(tag)
        if group := next((group for group in groups if group.tag == row.region), None):
            if name and group.name:
                warn(
                    f"model.optics: the values of '{row.name}' serve region {row.region}, which "
                    f"the mesh calls '{group.name}'."
                )
            return str(row.region)
        return "default" if row.region is None and name in ("", "default") else None

    def spectrum(self, measured: Sequence[str] | None) -> dict[str, float]:
        """The weight of each band to be used, of those `measured` or else of all that are known."""
        known = sorted({b for t in self.tissues.values() for b in t.optics if b}, key=float)
        weights = self._weights(measured, known)
        if len(weights) > 1 and not known:
            whose = "model.optics" if self.tissues else "the mesh file"
            warn(
                f"The optics in {whose} are not given by wavelength, so one set of optics serves "
                f"the bands {', '.join(weights)} nm, which then tell nothing more about depth. "
                "Give model.optics by band."
            )
        return weights

    def _weights(self, measured: Sequence[str] | None, known: Sequence[str]) -> dict[str, float]:
        if self.model.spectrum is None:
            names = list(measured or known or [""])
            if len(names) > 1:
                raise InputError(
                    f"model.spectrum is missing: give the share of the light in each of the bands "
                    f"{', '.join(names)}, as in spectrum = {{ {names[0]} = 0.4, … }}."
                )
            return {names[0] or (known[0] if len(known) == 1 else ""): 1.0}
        with naming("model.spectrum"):
            weights = _by_band(self.model.spectrum)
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

    def refractive_index(self) -> Values:
        stated = any(tissue.indices for tissue in self.tissues.values())
        if self.model.refractive_index is not None:
            if stated or not self.tissues:
                whose = "model.optics" if stated else "the mesh file"
                warn(f"model.refractive_index takes the place of the indices in {whose}.")
            return self.geometry.coefficient("model.refractive_index", self.model.refractive_index)
        if not self.tissues and self.geometry.cell_optics is not None:
            return np.ascontiguousarray(self.geometry.cell_optics[:, 2])
        if stated and (without := self._names(lambda tissue: not tissue.indices)):
            warn(f"model.optics has no refractive index for {without}, so it is {USUAL_INDEX}.")
        if varying := self._names(lambda tissue: len(set(tissue.indices)) > 1):
            warn(f"model.optics has several refractive indices for {varying}; their mean is used.")
        return {label: mean(t.indices or [USUAL_INDEX]) for label, t in self.tissues.items()}

    def _names(self, test: Callable[[_Tissue], bool]) -> str:
        names = (self.geometry.label_names[label] for label, t in self.tissues.items() if test(t))
        return ", ".join(dict.fromkeys(names))


def _tabled(rows: Sequence[OpticsRow]) -> _Tissue:
    """One region's rows, which may call it by its tag or by its name."""
    optics: dict[str | None, tuple[float, float]] = {}
    for row in rows:
        if optics.setdefault(row.band, (row.mua, row.musp)) != (row.mua, row.musp):
            raise InputError(
                f"model.optics: the rows of '{row.name}' contradict those of its region's number. "
                "Keep one of the two."
            )
    return _Tissue(optics, [row.refractive_index for row in rows if row.refractive_index])


def _by_band(values: Mapping[str, float]) -> dict[str, float]:
    keyed: dict[str, float] = {}
    for name, value in values.items():
        if keyed.setdefault(band_key(name), value) != value:
            raise InputError(f"the band {band_key(name)} nm is given twice.")
    return keyed


def _inline(key: str, tissue: schema.Tissue) -> _Tissue:
    given = tissue.given("mua", "musp", "mus", "g")
    if set(given) not in ({"mua", "musp"}, {"mua", "mus", "g"}):
        raise InputError(f"{key} needs mua, and either musp or both mus and g.")
    with naming(key):
        tables: dict[str, Mapping[Any, float]] = {
            name: _by_band(value) if isinstance(value, dict) else {None: value}
            for name, value in given.items()
        }
    optics = {}
    for band in {band for table in tables.values() for band in table}:
        v = {name: table[b] for name, table in tables.items() for b in (None, band) if b in table}
        if not -1 < v.get("g", 0) < 1:
            raise InputError(f"{key}.g must lie between −1 and 1, but is {v['g']}.")
        if len(v) == len(tables):
            optics[band] = v["mua"], v["musp"] if "musp" in v else v["mus"] * (1 - v["g"])
        elif band is not None:
            absent = next(name for name in tables if name not in v)
            warn(f"{key} has no {absent} at {band} nm, so its other values there are not used.")
    return _Tissue(optics, [tissue.refractive_index] if tissue.refractive_index else [])
