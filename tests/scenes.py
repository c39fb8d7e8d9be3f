"""Bodies as triangles, and frames of them traced from their equations, not from those triangles."""

import functools

import numpy as np
import scipy

SHAPE = (120, 160)
RADII = np.array([24.0, 12.0, 9.0])
BLOCK = np.array([[-20.0, -14.0, -6.0], [20.0, 14.0, 0.0]])
ABOVE = {"position": [0, 0, 200], "look_at": [0, 0, 0], "up": [0, 1, 0], "pixel_size": 0.4}


def hull(points):
    return points[scipy.spatial.ConvexHull(points).simplices]


@functools.cache
def egg():
    height, angle = np.linspace(-1, 1, 3000), np.arange(3000) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - height**2)
    return hull(RADII * np.column_stack([height, ring * np.cos(angle), ring * np.sin(angle)]))


def box(corners=BLOCK):
    return hull(np.array(np.meshgrid(*np.transpose(corners))).reshape(3, -1).T)


def rays(position, look_at, up, pixel_size, shape=SHAPE):
    """From the camera to each pixel's place in the plane of `look_at`."""
    ahead = np.subtract(look_at, position)
    right = np.cross(ahead, up) / np.linalg.norm(np.cross(ahead, up))
    top = np.cross(right, ahead) / np.linalg.norm(ahead)
    rows, columns = (pixel_size * (np.arange(side) - (side - 1) / 2) for side in shape)
    return ahead + columns[:, None] * right - rows[:, None, None] * top


def on_egg(**pose):
    """The point that each pixel sees, or NaN."""
    start, step = np.divide(pose["position"], RADII), rays(**pose) / RADII
    a, b = np.vecdot(step, step), step @ start
    with np.errstate(invalid="ignore"):
        reach = (-b - np.sqrt(b**2 - a * (start @ start - 1))) / a
    return RADII * (start + reach[..., None] * step)


def on_box(corners=BLOCK, **pose):
    step = rays(**pose)
    with np.errstate(divide="ignore"):
        walls = np.sort((np.asarray(corners) - pose["position"])[:, None, None] / step, axis=0)
    enter, leave = walls[0].max(axis=-1), walls[1].min(axis=-1)
    return pose["position"] + np.where(enter <= leave, enter, np.nan)[..., None] * step


def glow(points, source=(6, 2, 1), reach=4.0):
    distance = np.linalg.norm(points - source, axis=-1)
    return np.nan_to_num(4e5 * np.exp(-distance / reach) / distance)


def exposed(signal, gain=1.0, seed=0):
    """With photon noise, a dark level of 500 and a read noise of 4."""
    random = np.random.default_rng(seed)
    counts = gain * random.poisson(signal / gain) + random.normal(500, 4, signal.shape)
    return np.rint(counts).clip(0, 65535).astype(np.uint16)


def warmth(points):
    return 34 + 0.02 * points[..., 1] + 120 / np.linalg.norm(points - [5, 3, -16], axis=-1)


def thermogram(blur=0.0, seed=0, background=22.0, **pose):
    sharp = np.nan_to_num(warmth(on_box(**pose)), nan=background)
    noise = np.random.default_rng(seed).normal(0, 0.04, sharp.shape)
    return scipy.ndimage.gaussian_filter(sharp, blur) + noise
