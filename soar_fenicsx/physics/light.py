"""Find a light source in tissue from the light on its surface."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, require_positive, warn
from soar_fenicsx.inversion.data import NoiseModel, Readings, checked_points
from soar_fenicsx.inversion.problem import Problem, Region
from soar_fenicsx.parallel import reduce, together
from soar_fenicsx.pde.binning import bin_means, grid_bins
from soar_fenicsx.pde.equation import Channel, Equation
from soar_fenicsx.pde.forms import Coefficient, cell_values
from soar_fenicsx.pde.placement import place
from soar_fenicsx.pde.sensors import Sensors
from soar_fenicsx.physics.reflection import Convention, boundary_coefficient
from soar_fenicsx.regularization.operator import Array

Unit = Literal["mm", "cm", "m"]
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_MOST_POINTS = 20_000


@dataclass(frozen=True, kw_only=True)
class Band:
    """The optics at one wavelength, in the inverse of the mesh's unit of length.

    Attributes:
        mua: The absorption coefficient μa.
        musp: The reduced scattering coefficient μs′.
        weight: The share of the source's power that it emits in this band.
        name: What to call the band in results.
    """

    mua: Coefficient
    musp: Coefficient
    weight: float = 1.0
    name: str = ""


class BioluminescenceProblem(Problem):
    """Find p ≥ 0 in −∇·(D∇Φ) + μa Φ = w p with Φ + 2 A D ∂Φ/∂n = 0, from several bands at once.

    Args:
        mesh: Triangles or tetrahedra.
        bands: The optics and the weight w of each band. D = 1/(3 (μa + μs′)).
        points: Where the light was measured, shape (count, dimension), the same on every rank.
        values: The light, shape (count, bands); NaN where it is missing.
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
    """

    kind = "bioluminescence"
    defaults: ClassVar[dict[str, Any]] = {
        "formulation": "boundary",
        "lower": 0.0,
        "depth_weighting": True,
        "focus": True,
    }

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
        refractive_index: Coefficient = 1.37,
        convention: Convention = "haskell",
        boundary_coefficient: float | None = None,
        unit: Unit = "mm",
        region: Region | None = None,
        cell_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        if quantity not in ("exitance", "fluence") or unit not in MILLIMETRES or not bands:
            raise InputError(
                'quantity must be "exitance" or "fluence", unit "mm", "cm" or "m", and there must '
                "be a band."
            )
        require_positive(boundary_coefficient=boundary_coefficient)
        self.noise = NoiseModel(noise, noise_floor, systematic=True)
        self.quantity, self.unit = quantity, unit
        super().__init__(mesh, region, cell_tags, region_names)
        robin = 0.5 / (boundary_coefficient or self._coefficient(refractive_index, convention))
        self._names = [
            band.name or (str(n) if len(bands) > 1 else "") for n, band in enumerate(bands, 1)
        ]
        self._equations = self._diffusion_equations(bands, robin)
        self._layouts: dict[tuple[bytes, bytes], tuple[Sensors, Array, dict[int, Channel]]] = {}
        self._measure(points, values, sigma)

    def with_data(
        self, values: ArrayLike, *, sigma: ArrayLike | None = None, points: ArrayLike | None = None
    ) -> Self:
        """The problem with other images, by default at the same points; they share the set-up."""
        other = copy.copy(self)
        other._measure(self.points if points is None else points, values, sigma)
        return other

    def as_given(self, columns: list[Array]) -> Array:
        table = np.full((self._pixels.max() + 1, len(self._equations)), np.nan)
        for (index, kept), column in zip(self._kept, columns, strict=True):
            table[kept, index] = column
        return table[self._pixels]

    def _coefficient(self, index: Coefficient, convention: Convention) -> Array:
        values = cell_values(
            "refractive_index", index, self.body.cells, self.cell_tags, or_zero=False
        )
        with together(self.body.comm):
            return boundary_coefficient(values, convention)

    def _diffusion_equations(self, bands: Sequence[Band], robin: Array | float) -> list[Equation]:
        equations, cells = [], self.body.cells
        absorbing, scattering = np.zeros(len(cells.dofmap.list), dtype=bool), []
        for band in bands:
            require_positive(weight=band.weight)
            mua = cell_values("mua", band.mua, cells, self.cell_tags, or_zero=True)
            musp = cell_values("musp", band.musp, cells, self.cell_tags, or_zero=False)
            absorbing |= mua > 0.25 * musp
            scattering.append([musp.sum(), len(musp)])
            diffusion = 1 / (3 * (mua + musp))
            equations.append(
                Equation(
                    self.surface,
                    diffusion=diffusion,
                    reaction=mua,
                    robin=robin,
                    strength=band.weight,
                )
            )
        total, count = reduce(self.body.comm, scattering).sum(axis=0)
        self._warn_of_optics(absorbing, total / count)
        return equations

    def _warn_of_optics(self, absorbing: np.ndarray, musp: float) -> None:
        own = np.unique(self.cell_labels()[absorbing])
        if tags := np.unique(np.concatenate(self.body.comm.allgather(own))).tolist():
            names = ", ".join(self.region_names.get(tag, f"region {tag}") for tag in tags)
            warn(
                f"μa is not small beside μs′ (over a quarter of it) in {names}. The diffusion "
                "model is less accurate for sources in or behind such tissue."
            )
        if not 3 < (depth := musp * self.body.radius) < 1000:
            warn(
                f"The body's radius is {depth:.2g} scattering lengths "
                f"(μs′ ≈ {musp:.3g}/{self.unit}), "
                "which is unlike tissue. Are mesh and optics in the same unit of length?"
            )

    def _measure(self, points: ArrayLike, values: ArrayLike, sigma: ArrayLike | None) -> None:
        self.points = points = checked_points(points, self.body.dimension)
        light = _table("values", values, len(points), len(self._equations))
        errors = None if sigma is None else _table("sigma", sigma, *light.shape)
        if errors is not None and not (errors[~np.isnan(light)] >= 0).all():
            raise InputError("sigma must be zero or positive wherever there is a value.")
        self._pixels = np.arange(len(points))
        if len(points) > _MOST_POINTS:
            self._pixels = grid_bins(points, self.surface.spacing)
            points, light, errors = _coarsened(self._pixels, points, light, errors)
        self._kept: list[tuple[int, np.ndarray]] = []
        location, near = place(self.surface, points)
        self.moved, self.channels, self.readings = location.distances[near], [], []
        for index, (equation, name) in enumerate(zip(self._equations, self._names, strict=True)):
            kept = near & ~np.isnan(light[:, index])
            if kept.sum() < 2 or (np.nan_to_num(light).any() and not light[kept, index].any()):
                warn(f"Band {name or 1} holds no light, and is left out.")
                continue
            self._kept.append((index, kept))
            layout = (points.tobytes(), kept.tobytes())
            if layout not in self._layouts:
                sensors = Sensors(self.surface, points[kept], location.subset(kept))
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
            self.readings.append(
                Readings(light[kept, index] / scale, None, deviations, scale, name)
            )
        if not self.channels:
            raise InputError("There is no signal: no band holds a measured value.")


def _table(name: str, values: ArrayLike, count: int, bands: int) -> Array:
    table = np.asarray(values, dtype=np.float64)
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
