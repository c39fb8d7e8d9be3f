"""Coloured triangles as the viewer sees them: x to the right, y up, z towards the eye."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import TriMesh
from matplotlib.colors import to_rgba
from matplotlib.tri import Triangulation

from soar_fenicsx.plots.geometry import Surface, facing, refine
from soar_fenicsx.plots.style import Scale


class Layer(NamedTuple):
    """Triangles with a colour (RGBA, in bytes) at each point."""

    points: np.ndarray
    faces: np.ndarray
    colours: np.ndarray


class Backdrop(Artist):
    """A rendered image of the figure's own size. `figimage` would resample it, which is slow."""

    zorder = -1

    def __init__(self, rgba: np.ndarray) -> None:
        super().__init__()
        self._rgba = rgba

    def draw(self, renderer: RendererBase) -> None:
        renderer.draw_image(renderer.new_gc(), 0, 0, self._rgba)


def flat(soup: np.ndarray, scale: Scale) -> Layer:
    """A field in the plane, from a soup with the columns x, y and value."""
    shares = np.dstack([soup[..., :2], scale.shares(soup[..., 2])])
    # Colours blend in straight lines, so only small steps stay on the colour map.
    corners = refine(shares, 0.08).reshape(-1, 3)
    faces = np.arange(len(corners)).reshape(-1, 3)
    return Layer(corners * [1, 1, 0], faces, _bytes(scale.rgba(corners[:, 2])))


def lighting(surface: Surface, contrast: float) -> np.ndarray:
    """Factors on the RGBA of each point, for a lamp above the viewer's left shoulder."""
    light = 1 - contrast * (1 - facing(surface, (-0.25, 0.35, 1)))
    return np.column_stack([light, light, light, np.ones_like(light)])


def solid(surface: Surface, rgba: np.ndarray) -> Layer:
    return Layer(surface.points[:, :3], surface.faces, _bytes(rgba))


def glass(surface: Surface, colour: str, face_on: float, edge_on: float) -> Layer:
    """A translucent shell, whose opacity rises towards its silhouette."""
    rgba = np.tile(to_rgba(colour), (len(surface.points), 1))
    rgba[:, 3] = face_on + (edge_on - face_on) * (1 - facing(surface, (0, 0, 1))) ** 2
    return solid(surface, rgba)


def joined(layers: list[Layer]) -> Layer:
    starts = np.cumsum([0, *(len(layer.points) for layer in layers)])
    return Layer(
        np.concatenate([layer.points for layer in layers]),
        np.concatenate([layer.faces + at for layer, at in zip(layers, starts, strict=False)]),
        np.concatenate([layer.colours for layer in layers]),
    )


def paint(axes: Axes, layers: list[Layer]) -> None:
    """Draw without OpenGL: the farthest triangle first."""
    if layers:
        points, faces, colours = joined(layers)
        faces = faces[np.argsort(points[faces, 2].sum(axis=1), kind="stable")]
        mesh = TriMesh(Triangulation(points[:, 0], points[:, 1], faces), facecolors=colours / 255)
        axes.add_collection(mesh, autolim=False)


def _bytes(rgba: np.ndarray) -> np.ndarray:
    return np.rint(255 * rgba).astype(np.uint8)
