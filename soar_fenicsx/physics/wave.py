"""Find an initial pressure, or a source of sound, from traces in time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.formats import units
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.conditions import Boundaries, conditions_on
from soar_fenicsx.pde.sampling import Region, Values, cell_values, check_sign, check_tags
from soar_fenicsx.pde.time.waves import Waves, highest_frequency
from soar_fenicsx.physics.timed import Course, TimedProblem
from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.readings import NoiseModel

WAVE = Kind(
    name="wave",
    options={"formulation": "boundary", "source_space": "H1"},
    advice="Check the speed, the boundaries, the time of the pulse, the units, and that the mesh "
    "is fine enough.",
    tolerated_misfit=0.15,  # what the dispersion of ten nodes to a wavelength leaves
    negligible_misfit=0.025,  # as for any mesh
    plateau=None,
    binned=False,
)
# The shortest wave that matters is that above which the traces have 5 % of their energy.
_BULK = 0.95
# With fewer nodes to it, its phase drifts within some ten wavelengths. A new mesh gets more.
_FEWEST_NODES, _ADVISED_NODES = 7, 10
# The length in the H1 norm, in radians of that wave. It then passes with 80 %, and noise at four
# times its frequency with 20 %.
_SMOOTHING = 0.5
# Fewer samples than these show no spectrum.
_FEWEST_SAMPLES = 16


class WaveProblem(TimedProblem):
    """Find u at t = 0 in ü = c² Δu, from rest; or p in ü − c² Δu = p(x) · course(t).

    Args:
        mesh: Triangles or tetrahedra, with about ten nodes to the shortest wavelength.
        pressures: A row for each point and a column for each time; NaN or masked in gaps.
        points: The sensors, on the boundary or inside; the same on every rank.
        times: In seconds, rising.
        speed: c in m/s: a number, numbers by cell tag, a function of x, or a Function.
        boundaries: A `BoundaryCondition`, or one for each part, with `absorbing=True` or, for a
            free surface, `value=0`. A part without one is rigid.
        unknown: "initial", or "source", which is the default if a course is given.
        course: A formula in t, or a function of an array of times.
        unit: The mesh's unit of length.
        region: Ω0; the whole mesh by default.
        noise: The standard deviation as a fraction of each reading, if known.
        noise_floor: One on top of that, as a fraction of the largest reading.
        sigma: Instead of these, the standard deviation itself.
        cell_tags: For a speed by tag, and to say which region a source lies in.
        facet_tags: For `boundaries`.
        region_names: Names of the cell tags.
    """

    kind = WAVE
    quantity = "pressure"

    def __init__(
        self,
        mesh: Mesh,
        *,
        pressures: ArrayLike,
        points: ArrayLike,
        times: ArrayLike,
        speed: Values,
        boundaries: Boundaries | None = None,
        unknown: Literal["initial", "source"] | None = None,
        course: Course | None = None,
        unit: str = "m",
        region: Region | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: ArrayLike | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        default: Literal["initial", "source"] = "initial" if course is None else "source"
        self._take_unknown(unknown or default, course, ("initial", "source"))
        super().__init__(mesh, region, cell_tags, region_names)
        body, surface = self.support.whole, self.support.surface
        check_tags("facet_tags", facet_tags, body, body.dimension - 1)
        with naming("unit"):
            self.unit, metres = unit, units.factor(unit, "m")
        speeds = check_sign(
            "speed", cell_values("speed", speed, body, cell_tags), body.comm, or_zero=False
        )
        conditions = conditions_on(surface, boundaries, facet_tags, 0 * surface.areas, waves=True)
        stated = (conditions.robin, conditions.inflow, np.nan_to_num(conditions.values))
        if reduce(body.comm, any(values.any() for values in stated)):
            raise InputError(
                "A wave's boundary is absorbing (absorbing = true), free (value = 0) or rigid "
                "(flux = 0, or no condition)."
            )
        self._waves = Waves(surface, speeds / metres, conditions)
        self._set_up(self._waves, NoiseModel(noise, noise_floor, additive=True))
        self._measure(pressures, sigma, points, times)

    def _measure(
        self, values: ArrayLike, sigma: ArrayLike | None, points: ArrayLike, times: ArrayLike
    ) -> None:
        super()._measure(values, sigma, points, times)
        self._waves.steps(self.times[-1])
        edge, crossing = self._waves.coarseness()
        if self.moved.max() > edge:
            warn(
                f"Sensors lie up to {self.moved.max():.3g} {self.unit} outside the mesh, and are "
                "moved onto its boundary. That shifts their traces in time: enlarge the mesh."
            )
        traces = np.ma.filled(self._as_given([self.data.values]), np.nan)
        shown = len(self.times) >= _FEWEST_SAMPLES and self.data.has_signal
        frequency = highest_frequency(self.times, traces, _BULK) if shown else 0.0
        nodes = 1 / (frequency * crossing) if frequency else _ADVISED_NODES
        self.recording = replace(self.recording, smoothing=_SMOOTHING * nodes * edge / (2 * np.pi))
        if nodes < _FEWEST_NODES:
            warn(
                f"The mesh is too coarse for the traces: they reach {frequency:.3g} Hz, which "
                f"leaves {nodes:.1f} nodes to a wavelength. Its size is {edge:.2g} {self.unit}, "
                f"and they need about {edge * nodes / _ADVISED_NODES:.2g} {self.unit}."
            )

    def traits(self) -> list[tuple[Space, Array]]:
        return [*super().traits(), (self.support.whole.l2, self._waves.damping[:, None])]
