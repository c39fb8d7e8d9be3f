"""Find a light source in tissue from the light on its surface."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, require_positive, suggest, warn
from soar_fenicsx.formats.meshes.arrays import MILLIMETRES
from soar_fenicsx.parallel import reduce, require_agreement, together
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.placement import place
from soar_fenicsx.pde.projection import Dependence
from soar_fenicsx.pde.sampling import Region, Values, cell_values, check_sign, facet_values, numeric
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.pde.uncertain import UncertainModel, checked_spreads
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.physics.optics import SPREADS, UncertainOptics
from soar_fenicsx.physics.reflection import Convention, boundary_coefficient
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.binning import bin_means, grid_bins
from soar_fenicsx.seam.compact import Errors
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.model import Model, Work
from soar_fenicsx.seam.readings import DataSet, NoiseModel, Readings

_MOST_POINTS = 20_000

LIGHT = Kind(
    name="bioluminescence",
    options={"formulation": "boundary", "lower": 0.0, "depth_weighting": True, "focus": True},
    advice="Check the optics, the unit of length, the spectrum and the permissible region.",
    tolerated_misfit=0.2,  # what optics that are 20 % off leave
    negligible_misfit=0.025,  # the gap between diffusion and Monte Carlo transport
    plateau=0.15,  # later steps only sharpen the hills
    # How Monte Carlo light differs from diffusion with the same optics; a wrong model leaves more.
    errors=Errors(
        smooth=0.02, rough=0.01, floor=1e-4, power=0.03, tolerated=0.15, robust=True, offsets=True
    ),
)
# Fitted optics take up much of that difference, above all in the faint light far from a source.
# Where they are held, faint false sources would, unless the errors allow for it.
_HELD = replace(LIGHT, errors=replace(LIGHT.errors, smooth=0.04, floor=6e-3, tolerated=0.1))


@dataclass(frozen=True, kw_only=True)
class Band:
    """The optics at one wavelength, in the inverse of the mesh's unit of length.

    Attributes:
        mua: The absorption coefficient μa.
        musp: The reduced scattering coefficient μs′.
        weight: The share of the source's power that it emits in this band.
        name: What to call the band in results.
    """

    mua: Values
    musp: Values
    weight: float = 1.0
    name: str = ""


class BioluminescenceProblem(BodyProblem):
    """Find p ≥ 0 in −∇·(D∇Φ) + μa Φ = w p with Φ + 2 A D ∂Φ/∂n = 0, from several bands at once.

    Args:
        mesh: Triangles or tetrahedra.
        bands: The optics and the weight w of each band. D = 1/(3 (μa + μs′)).
        points: Where the light was measured, shape (count, dimension), the same on every rank.
        values: The light, shape (count, bands); NaN or masked where it is missing. Powers are
            named photons/s, as if it were in photons/s for each square of the unit of length.
        quantity: Whether that is the exitance Φ/(2A) or the fluence Φ.
        sigma: Standard deviations of the values; they add to the noise model.
        noise: The relative error of data and model.
        noise_floor: Their error in the dark, as a fraction of each band's peak.
        refractive_index: Of the tissue at the surface, relative to the surroundings.
        convention: How A follows from it.
        boundary_coefficient: A itself, instead.
        unit: The mesh's unit of length.
        region: Ω0; the whole body by default.
        cell_tags: The tissues.
        region_names: Their names.
        uncertainty: Standard deviations of the logarithms of "mua" (0.4), "musp" (0.2) and each
            band's "gain" (0.03), which are fitted with compact sources. Zero means exact.
    """

    kind = LIGHT
    power_unit = "photons/s"

    def __init__(
        self,
        mesh: Mesh,
        *,
        bands: Sequence[Band],
        points: ArrayLike,
        values: ArrayLike,
        quantity: Literal["exitance", "fluence"] = "exitance",
        sigma: ArrayLike | None = None,
        noise: float = 0.05,
        noise_floor: float = 0.01,
        refractive_index: Values = 1.37,
        convention: Convention = "haskell",
        boundary_coefficient: float | None = None,
        unit: str = "mm",
        region: Region | None = None,
        cell_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
        uncertainty: Mapping[str, float] | None = None,
    ) -> None:
        if quantity not in ("exitance", "fluence") or not bands:
            raise InputError('quantity must be "exitance" or "fluence", and there must be a band.')
        if unit not in MILLIMETRES:
            raise InputError(f"Unknown unit {unit!r}. {suggest(str(unit), MILLIMETRES)}")
        require_positive(boundary_coefficient=boundary_coefficient)
        self._noise = NoiseModel(noise, noise_floor, systematic=True)
        self.quantity, self.unit = quantity, unit
        super().__init__(mesh, region, cell_tags, region_names)
        skin = self._coefficient(refractive_index, convention)
        robin = 0.5 / (np.full_like(skin, boundary_coefficient) if boundary_coefficient else skin)
        self._names = [
            band.name or (str(n) if len(bands) > 1 else "") for n, band in enumerate(bands, 1)
        ]
        mua, musp = zip(*map(self._optics_of, bands), strict=True)
        self._warn_of_optics(mua, musp)
        spreads = checked_spreads(uncertainty, SPREADS)
        self.kind = LIGHT if spreads["mua"] and spreads["musp"] else _HELD
        self._optics = UncertainOptics(self.support, mua, musp, robin, self._names, spreads)
        diffuse = partial(Equation, self.support.surface, robin=robin)
        self._equations = [
            diffuse(diffusion=1 / (3 * (a + s)), reaction=a, strength=band.weight)
            for a, s, band in zip(mua, musp, bands, strict=True)
        ]
        self._layouts: dict[tuple[bytes, bytes], tuple[Sensors, Array, dict[int, Channel]]] = {}
        self._measure(points, values, sigma)

    def with_data(
        self, values: ArrayLike, *, sigma: ArrayLike | None = None, points: ArrayLike | None = None
    ) -> Self:
        """The problem with other images, by default at the same points; they share the set-up."""
        other = copy.copy(self)
        other._measure(self.points if points is None else points, values, sigma)
        return other

    def model(self, batch: Sequence[Self], work: Work) -> Model:
        optics, data = self._optics, [each.data for each in batch]
        if not any(optics.uncertainty.values()):
            return super().model(batch, work)

        def coefficients() -> tuple[Mapping[str, float], list[Dependence]]:
            return optics.spreads, [optics.dependences[index] for index, _ in self._kept]

        return UncertainModel(self.support, self.channels, data, work, coefficients)

    def _as_given(self, columns: list[Array]) -> Array:
        table = np.full((self._pixels.max() + 1, len(self._equations)), np.nan)
        for (index, kept), column in zip(self._kept, columns, strict=True):
            table[kept, index] = column
        return table[self._pixels]

    def _coefficient(self, index: Values, convention: Convention) -> Array:
        body = self.support
        if isinstance(index, Mapping):  # By tissue, and not by facet.
            index = cell_values("refractive_index", index, body.whole, body.cell_tags)
        values = facet_values("refractive_index", index, body.surface, None)
        with together(body.comm):
            return boundary_coefficient(values, convention)

    def _optics_of(self, band: Band) -> tuple[Array, Array]:
        if not isinstance(band, Band):
            raise InputError(f"bands must be a list of Band, but holds {band!r:.60}.")
        require_positive(weight=band.weight)
        body = self.support
        mua = cell_values("mua", band.mua, body.whole, body.cell_tags)
        musp = cell_values("musp", band.musp, body.whole, body.cell_tags)
        check_sign("mua", mua, body.comm, or_zero=True)
        check_sign("musp", musp, body.comm, or_zero=False)
        return mua, musp

    def _warn_of_optics(self, mua: Sequence[Array], scattering: Sequence[Array]) -> None:
        absorbing = (np.array(mua) > 0.25 * np.array(scattering)).any(axis=0)
        musp = np.divide(*reduce(self.support.comm, [np.sum(scattering), np.size(scattering)]))
        own = np.unique(self.support.labels[absorbing])
        if tags := np.unique(np.concatenate(self.support.comm.allgather(own))).tolist():
            names = ", ".join(self.support.region_names.get(tag, f"region {tag}") for tag in tags)
            warn(
                f"μa is not small beside μs′ (over a quarter of it) in {names}. The diffusion "
                "model is less accurate for sources in or behind such tissue."
            )
        if not 3 < (depth := musp * self.support.radius) < 1000:
            warn(
                f"The body's radius is {depth:.2g} scattering lengths "
                f"(μs′ ≈ {musp:.3g}/{self.unit}), "
                "which is unlike tissue. Are mesh and optics in the same unit of length?"
            )

    def _measure(self, points: ArrayLike, values: ArrayLike, sigma: ArrayLike | None) -> None:
        points, comm = self._take_points(points), self.support.comm
        light = _table("values", values, len(points), len(self._equations), comm)
        errors = (
            None
            if sigma is None
            else _table("sigma", sigma, len(points), len(self._equations), comm)
        )
        if errors is not None and not (errors[~np.isnan(light)] >= 0).all():
            raise InputError("sigma must be zero or positive wherever there is a value.")
        self._pixels = np.arange(len(points))
        if len(points) > _MOST_POINTS:
            self._pixels = grid_bins(points, self.support.surface.spacing)
            points, light, errors = _coarsened(self._pixels, points, light, errors)
        self._kept: list[tuple[int, np.ndarray]] = []
        location, near = place(self.support.surface, points)
        self.moved, self.channels, readings = location.distances[near], [], []
        for index, (equation, name) in enumerate(zip(self._equations, self._names, strict=True)):
            kept = near & ~np.isnan(light[:, index])
            if kept.sum() < 2 or (np.nan_to_num(light).any() and not light[kept, index].any()):
                warn(f"Band {name or 1} holds no light, and is left out.")
                continue
            self._kept.append((index, kept))
            layout = (points.tobytes(), kept.tobytes())
            if layout not in self._layouts:
                sensors = Sensors(self.support.surface, points[kept], location.subset(kept))
                scale = (
                    equation.robin_at(sensors)
                    if self.quantity == "exitance"
                    else np.ones(kept.sum())
                )
                self._layouts[layout] = sensors, scale, {}
            sensors, scale, channels = self._layouts[layout]
            self.channels.append(
                channels.setdefault(index, Channel(equation, sensors, has_flux=False))
            )
            deviations = None if errors is None else errors[kept, index] / scale
            readings.append(
                Readings(sensors.places, light[kept, index] / scale, None, deviations, scale, name)
            )
        if not self.channels:
            raise InputError("There is no signal: no band holds a measured value.")
        self.data = DataSet(readings, self._noise)


def _table(name: str, values: ArrayLike, count: int, bands: int, comm: MPI.Comm) -> Array:
    with together(comm):
        table = numeric(name, values)
    require_agreement(comm, name, table)
    if not table.ndim:
        table = np.full((count, bands), table)
    table = table[:, None] if table.ndim == 1 else table
    if table.shape != (count, bands):
        raise InputError(f"{name} must have the shape ({count}, {bands}), not {table.shape}.")
    if np.isinf(table).any():
        raise InputError(f"{name} holds an infinite value.")
    return table


def _coarsened(
    labels: np.ndarray, points: Array, light: Array, errors: Array | None
) -> tuple[Array, Array, Array | None]:
    """A camera's pixels, averaged to the size of the mesh's facets."""

    def means(table: Array) -> Array:
        return np.column_stack([bin_means(labels, column) for column in table.T])

    if errors is not None:
        counts = means(1.0 * ~np.isnan(light)) * np.bincount(labels)[:, None]
        errors = np.sqrt(means(np.where(np.isnan(light), np.nan, errors**2)) / counts.clip(1))
    return means(points), means(light), errors
