"""From the [[camera]] tables of a case to readings on the skin. Nothing here is collective."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from soar_fenicsx.case.patterns import matching_files
from soar_fenicsx.case.schema.camera import Camera, Clock, Files
from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.formats import units
from soar_fenicsx.formats.camera.frames import Frames, read_frames, require_shape
from soar_fenicsx.formats.camera.landmarks import read_landmarks
from soar_fenicsx.formats.camera.pinhole import Pinhole, Pose
from soar_fenicsx.formats.camera.sight import Sight
from soar_fenicsx.formats.camera.temperature import celsius, likely_unit
from soar_fenicsx.formats.camera.views import View, light_view, thermal_view
from soar_fenicsx.formats.tables import band_key
from soar_fenicsx.regularization.operator import Array

_POSE = ("position", "look_at", "up", "pixel_size")
_TIME = re.compile(r"(\d+(?:[.,]\d+)?) ?(ms|s|min|h)$")


@dataclass(frozen=True)
class Shot:
    """One camera's view, with a name and perhaps a time in seconds for each of its frames.

    Attributes:
        factors: From the view's values to the readings, by band.
        unit: That of the frames' values.
    """

    name: str
    view: View
    factors: Mapping[str, float]
    unit: str
    frames: list[str]
    times: Array | None = None

    @property
    def shown_in(self) -> str:
        """The unit of the view's pictures."""
        return self.unit if self.unit == "counts" else "°C"


@dataclass(frozen=True)
class Footage:
    """The readings of all cameras.

    Attributes:
        values: Shape (frame, point, band); NaN where a camera has none.
        sigma: Their standard deviations.
        times: Those of the frames in seconds, ascending, if the cameras have any.
    """

    shots: list[Shot]
    points: Array
    bands: tuple[str, ...]
    values: Array
    sigma: Array
    times: Array | None

    @property
    def names(self) -> list[str]:
        """What to call each frame as a data set of its own."""
        return self.shots[0].frames if self.times is None else [f"{t:g}s" for t in self.times]

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(
            f"In {shot.name}, {' and '.join(shot.view.doubts)}. Check its pose: `soar check` "
            "draws the outline over the frames."
            for shot in self.shots
            if shot.view.doubts
        )

    @property
    def position_error(self) -> float:
        """How far the points may lie from their true places."""
        return max(shot.view.error for shot in self.shots)

    @property
    def facts(self) -> list[dict[str, Any]]:
        return [
            {"name": shot.name, "unit": shot.unit, "frames": len(shot.frames)}
            | {"pixels": int(shot.view.used.sum()), "left_out": dict(shot.view.left_out)}
            | {"pose_error": shot.view.error}
            for shot in self.shots
        ]


@dataclass(frozen=True)
class Studio:
    """The folder of a case, and its mesh's unit and boundary triangles (count, 3, 3)."""

    folder: Path
    skin: Array
    unit: str

    def light(self, cameras: Sequence[Camera]) -> Footage:
        """The exitance, in photons/s for each square of the mesh's unit."""
        calibrated = [camera.radiance_per_count is not None for camera in cameras]
        if not any(calibrated):
            warn("No camera has radiance_per_count, so powers are in arbitrary units.")
        elif not all(calibrated):
            raise InputError(
                f"camera {calibrated.index(False) + 1}: radiance_per_count is missing, which the "
                "other cameras have."
            )
        return self._footage(cameras, self._light)

    def thermal(self, cameras: Sequence[Camera], around: Sequence[float]) -> Footage:
        """Temperatures in °C. Those `around` the body tell the unit of frames that name none."""
        return self._footage(cameras, lambda camera, name: self._thermal(camera, name, around))

    def _footage(self, cameras: Sequence[Camera], shoot: Callable[[Camera, str], Shot]) -> Footage:
        if self.skin.shape[-1] != 3:
            raise InputError("[[camera]] needs a 3D mesh.")
        shots = []
        for number, camera in enumerate(cameras, 1):
            with naming(name := f"camera {number} ({_first_file(camera.images)})"):
                shots.append(shoot(camera, name))
            if count := shots[-1].view.left_out["saturated"]:
                warn(f"{name}: {count:,} saturated pixels are left out.")
        return _joined(shots)

    def _light(self, camera: Camera, name: str) -> Shot:
        _refuse(camera, ("unit", "times"), "thermal frames")
        images = _banded("images", camera.images)
        files = {band: self._files(named) for band, named in images.items()}
        stacks = {band: read_frames(paths) for band, paths in files.items()}
        (first, paths), *_ = files.items()
        for band, stack in stacks.items():
            require_shape(str(files[band][0]), stack.shape, str(paths[0]), stacks[first].shape)
            if len(stack.values) != len(stacks[first].values):
                raise InputError(f"the bands {first} and {band} differ in their number of frames.")
        darks = [self._dark(_of_band("dark", camera.dark, band), stacks[band]) for band in stacks]
        sight = self._sight(camera, stacks[first])
        view = light_view(sight, [s.values for s in stacks.values()], darks, self.unit)
        # A Lambertian skin sends out π times its radiance.
        exitance = math.pi * units.factor(self.unit, "cm") ** 2
        factors = {
            band: exitance * _of_band("radiance_per_count", camera.radiance_per_count or 1, band)
            for band in stacks
        }
        return Shot(name, view, factors, "counts", _frame_names(paths, stacks[first]))

    def _thermal(self, camera: Camera, name: str, around: Sequence[float]) -> Shot:
        _refuse(camera, ("radiance_per_count",), 'light; thermal counts take unit = "0.01 K"')
        images = camera.images
        paths = self._files(*images.values() if isinstance(images, dict) else [images])
        stack = read_frames(paths)
        dark = self._dark(_of_band("dark", camera.dark, ""), stack)
        values = stack.values if dark is None else stack.values - dark.astype(np.float32)
        unit = camera.unit or likely_unit(values[0], stack.unit, around)
        view = thermal_view(self._sight(camera, stack), celsius(values, unit), self.unit)
        names = _frame_names(paths, stack)
        return Shot(name, view, {"": 1.0}, unit, names, _times(camera, names))

    def _files(self, *named: Files) -> list[Path]:
        names = [name for each in named for name in ([each] if isinstance(each, str) else each)]
        return [path for name in names for path in matching_files("images", name, self.folder)]

    def _dark(self, dark: float | str | None, frames: Frames) -> Array | None:
        if not isinstance(dark, str):
            return None if dark is None else np.array(dark, float)
        stack = read_frames(matching_files("dark", dark, self.folder))
        require_shape(dark, stack.shape, "a frame", frames.shape)
        return np.median(stack.values, axis=0).astype(float)

    def _sight(self, camera: Camera, frames: Frames) -> Sight:
        pose = camera.given(*_POSE)
        if camera.landmarks is not None:
            if pose:
                raise InputError(f"landmarks stand in place of a pose. Remove {', '.join(pose)}.")
            marks = read_landmarks(self.folder / camera.landmarks, frames.shape, self.unit)
            return Sight(marks.pose(self.skin), self.skin)
        if missing := [key for key in _POSE if key not in pose]:
            raise InputError(f"{missing[0]} is missing. Give {', '.join(_POSE)}; or landmarks.")
        return Sight(Pose.exact(Pinhole.aimed(**pose, shape=frames.shape)), self.skin)


def _first_file(images: Files | Mapping[str, Files]) -> str:
    files = next(iter(images.values())) if isinstance(images, Mapping) else images
    return Path(files if isinstance(files, str) else files[0]).name


def _refuse(camera: Camera, keys: Sequence[str], purpose: str) -> None:
    if given := camera.given(*keys):
        raise InputError(f"{next(iter(given))} is for {purpose}.")


def _banded(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {"": value}
    with naming(key):
        bands = {band_key(band): entry for band, entry in value.items()}
        if len(bands) < len(value):
            raise InputError("a band is named twice.")
    return bands


def _of_band(key: str, value: Any, band: str) -> Any:
    entries = _banded(key, value)
    if band not in entries and "" not in entries:
        raise InputError(f"{key} has no value for {f'{band} nm' if band else 'these frames'}.")
    return entries.get(band, entries.get(""))


def _frame_names(paths: list[Path], stack: Frames) -> list[str]:
    if len(paths) == len(stack.values):
        return [path.stem for path in paths]
    return [f"{paths[0].stem}_{number}" for number in range(1, len(stack.values) + 1)]


def _times(camera: Camera, names: list[str]) -> Array | None:
    """From `times`, or from keys of `images` or names of files that end like "2.5s"."""
    if isinstance(camera.times, Clock):
        return camera.times.start + camera.times.step * np.arange(len(names))
    times = camera.times
    if times is None:
        labels = list(camera.images) if isinstance(camera.images, dict) else names
        found = [match for label in labels if (match := _TIME.search(label))]
        if len(found) < len(labels) and isinstance(camera.images, dict):
            raise InputError('thermal images have no bands. Name a file, or each by a time: "2 s".')
        if len(found) < len(labels):
            return None
        times = [units.convert(float(m[1].replace(",", ".")), m[2], "s") for m in found]
    if len(times) != len(names) or len(set(times)) < len(times):
        raise InputError(f"there are {len(names)} frames, but {len(set(times))} distinct times.")
    return np.array(times, float)


def _joined(shots: list[Shot]) -> Footage:
    """Cameras may differ in their bands and their times."""
    clocks = [shot.times for shot in shots if shot.times is not None]
    times = np.unique(np.concatenate(clocks)) if len(clocks) == len(shots) else None
    bands = tuple(dict.fromkeys(band for shot in shots for band in shot.factors))
    if times is None and len({len(shot.frames) for shot in shots}) > 1:
        counts = ", ".join(f"{shot.name} has {len(shot.frames)}" for shot in shots)
        raise InputError(f"Cameras without times need equally many frames: {counts}.")
    if "" in bands and len(bands) > 1:
        raise InputError("Some cameras name the bands of their images, and others do not.")

    def spread(shot: Shot, array: Array) -> Array:
        count = len(array if times is None else times)
        frames = np.arange(count) if times is None else np.searchsorted(times, shot.times)  # type: ignore[arg-type]
        table = np.full((count, array.shape[1], len(bands)), np.nan)
        for index, (band, factor) in enumerate(shot.factors.items()):
            table[frames, :, bands.index(band)] = factor * array[..., index]
        return table

    return Footage(
        shots,
        np.concatenate([shot.view.points for shot in shots]),
        bands,
        np.hstack([spread(shot, shot.view.values) for shot in shots]),
        np.hstack([spread(shot, shot.view.sigma) for shot in shots]),
        times,
    )
