"""A script that answers each pickled (layers, size) on its input with a pickled RGB image."""

import gc
import os
import pickle
import sys
from typing import Any

import numpy as np
from PIL import Image

# Cheaper than multisampling in a software renderer, and it works with translucent faces.
_OVERSAMPLING = 2


def render(plotter: Any, layers: list[tuple[np.ndarray, ...]], size: tuple[int, int]) -> np.ndarray:
    """Look down the z axis at the rectangle from the origin to `size`."""
    import pyvista

    plotter.clear_actors()
    plotter.window_size = [_OVERSAMPLING * length for length in size]
    for points, faces, colours in layers:
        mesh = pyvista.PolyData.from_regular_faces(points, faces)
        plotter.add_mesh(mesh, scalars=colours, rgb=True, lighting=False, render=False)
    x, y = size[0] / 2, size[1] / 2
    plotter.camera_position = [(x, y, 20 * (x + y)), (x, y, 0), (0, 1, 0)]
    plotter.camera.parallel_projection, plotter.camera.parallel_scale = True, y
    plotter.renderer.ResetCameraClippingRange()
    plotter.render_window.Render()
    image = np.asarray(Image.fromarray(plotter.image).reduce(_OVERSAMPLING))
    if image.shape[1::-1] != size or (layers and image.min() == image.max()):
        raise RuntimeError("The picture is blank, or of the wrong size.")
    return image


def serve() -> None:
    # Whatever a library prints must not get between the images.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # Collecting would only slow the imports.
    gc.disable()
    import pyvista

    pyvista.global_theme.multi_samples, pyvista.global_theme.anti_aliasing = 0, None
    plotter = pyvista.Plotter(off_screen=True, window_size=[64, 64], lighting="none")
    plotter.background_color = "white"
    plotter.show(auto_close=False)
    gc.freeze()
    gc.enable()
    while True:
        pickle.dump(render(plotter, *pickle.load(sys.stdin.buffer)), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
