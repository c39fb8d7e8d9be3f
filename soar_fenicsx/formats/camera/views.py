"""From one camera's frames to readings on the skin: of light, or of temperature."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera import outline
from soar_fenicsx.formats.camera.pinhole import Floats, Mask
from soar_fenicsx.formats.camera.pixels import Noise, saturated, without_spikes
from soar_fenicsx.formats.camera.sight import Sight

# More of the light than this beside the body is no glare of the lens.
_MOST_STRAY = 0.02


@dataclass(frozen=True)
class View:
    """The readings of one camera.

    Attributes:
        points: Shape (count, 3).
        values: Shape (frame, count, band); NaN where there is none.
        sigma: Their standard deviations.
        error: How far the points may lie from their true places.
        doubts: Signs of a wrong pose.
        left_out: The number of pixels, for each reason.
        pictures: For each band, the image in which the pose was checked.
        covered: The pixels that see the mesh.
        used: Those that went into a reading.
    """

    points: Floats
    values: Floats
    sigma: Floats
    error: float
    doubts: tuple[str, ...]
    left_out: Mapping[str, int]
    pictures: Floats
    covered: Mask
    used: Mask


@dataclass(frozen=True)
class _Exposure:
    """A frame of light above its dark level, with spikes smoothed over."""

    signal: Floats
    noise: Noise
    spikes: Mask
    full: Mask


def light_view(
    sight: Sight, counts: list[np.ndarray], darks: list[Floats | None], unit: str
) -> View:
    """Counts above the dark level, from a stack of frames and a dark frame for each band."""
    beside = sight.beside(2)
    stacks = [
        [_exposure(frame, dark, beside) for frame in stack]
        for stack, dark in zip(counts, darks, strict=True)
    ]
    pictures = np.array([np.mean([e.signal for e in stack], axis=0) for stack in stacks])
    every = [exposure for stack in stacks for exposure in stack]
    total = np.nan_to_num(pictures).mean(axis=0)
    noise = float(np.linalg.norm([exposure.noise.floor for exposure in every])) / len(every)
    sight = sight.aligned(total, noise)
    margin = outline.blur(total, sight.covered)
    patches, registration = sight.patches(margin), sight.registration(total, noise, unit)
    values = np.array(
        [[patches.means(np.where(e.full, np.nan, e.signal)) for e in stack] for stack in stacks]
    )
    sigma = [
        [e.noise.deviation(means) / patches.size for e, means in zip(*band, strict=True)]
        for band in zip(stacks, values, strict=True)
    ]
    doubts = (_stray_light(total, noise, sight.beside(margin + 1)), registration.doubt)
    return View(
        patches.points,
        values.transpose(1, 2, 0),
        np.transpose(sigma, (1, 2, 0)),
        registration.error,
        tuple(filter(None, doubts)),
        {
            "saturated": sum(int(exposure.full.sum()) for exposure in every),
            "cosmic_rays": sum(int(exposure.spikes.sum()) for exposure in every),
        },
        pictures,
        sight.covered,
        patches.pixels(sight.camera.shape),
    )


def _exposure(frame: np.ndarray, dark: Floats | None, beside: Mask) -> _Exposure:
    if dark is None and not beside.any():
        raise InputError("dark is missing, and no pixel lies beside the body to show it.")
    signal = frame.astype(np.float64) - (np.nanmedian(frame[beside]) if dark is None else dark)
    noise = Noise.of_counts(signal, beside)
    signal, spikes = without_spikes(signal, noise)
    if dark is not None and dark.ndim:  # A ray that hit the dark frame leaves a pit.
        pits = signal < np.nanmedian(signal).clip(max=0) - 10 * noise.floor
        if pits.any():
            signal[pits] = scipy.ndimage.median_filter(np.nan_to_num(signal), 3)[pits]
        spikes |= pits
    return _Exposure(signal, noise, spikes, saturated(frame) & ~spikes)


def _stray_light(image: Floats, noise: float, beside: Mask) -> str | None:
    """An even glow is left to the fit of the background."""
    if not beside.any():
        return None
    smooth = scipy.ndimage.uniform_filter(image - np.median(image[beside]), 3)
    # Six standard deviations of a mean of nine pixels.
    light = np.where(smooth > 2 * noise, smooth, 0)
    if (stray := light[beside].sum()) <= max(_MOST_STRAY * light.sum(), 100 * noise):
        return None
    return f"{stray / light.sum():.0%} of the light falls off the body"


def thermal_view(sight: Sight, celsius: np.ndarray, unit: str) -> View:
    """From a stack of frames. The pose is checked in their mean."""
    picture = celsius.mean(axis=0, dtype=np.float64)
    if np.isnan(picture[sight.covered]).all():
        raise InputError("no pixel that sees the mesh has a value in every frame.")
    sample = celsius[:: len(celsius) // 8 + 1].astype(np.float64)
    inner = outline.inset(sight.covered) > min(4, outline.inset(sight.covered).max() - 1)
    noise = float(np.median([Noise.uniform(frame, inner).floor for frame in sample]))
    # A background that was blanked out still shows where the body ends.
    filled = np.nan_to_num(picture, nan=2 * np.nanmin(picture) - np.nanmax(picture))
    sight = sight.aligned(filled, noise)
    registration = sight.registration(filled, noise, unit)
    patches = sight.patches(outline.blur(picture, sight.covered))
    used = patches.pixels(sight.camera.shape)
    values, left_out = [], {"saturated": 0, "dead": 0}
    for frame in celsius:
        full = saturated(np.where(used, frame, np.nanmin(frame)))
        frame, dead = _without_dead_pixels(frame.astype(np.float64), Noise(noise))
        values.append(patches.means(np.where(full & ~dead, np.nan, frame))[:, None])
        left_out["saturated"] += int((full & ~dead & used).sum())
        left_out["dead"] += int((dead & used).sum())
    return View(
        patches.points,
        np.array(values),
        np.full(np.shape(values), noise / patches.size),
        registration.error,
        tuple(filter(None, [registration.doubt])),
        left_out,
        picture[None],
        sight.covered,
        used,
    )


def _without_dead_pixels(frame: Floats, noise: Noise) -> tuple[Floats, Mask]:
    """Those of a bolometer read far too hot or too cold."""
    frame, hot = without_spikes(frame, noise)
    frame, cold = without_spikes(-frame, noise)
    return -frame, hot | cold
