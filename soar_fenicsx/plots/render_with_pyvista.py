"""A script that answers each pickled (layers, size) with the bytes of an image.

Both go through the socket that is its input. It drives VTK's window itself, since
`pyvista.Plotter` would take longer to load than the pictures take.
"""

import gc
import pickle
import socket
from typing import Any

import numpy as np
from PIL import Image


def render(window: Any, layers: list[tuple[np.ndarray, ...]], size: tuple[int, int]) -> np.ndarray:
    """Look down the z axis at the rectangle from the origin to `size`. RGBA, bottom row first."""
    scene = window.GetRenderers().GetFirstRenderer()
    scene.RemoveAllViewProps()
    for layer in layers:
        scene.AddActor(_actor(*layer))
    x, y, camera = size[0] / 2, size[1] / 2, scene.GetActiveCamera()
    camera.SetPosition(x, y, 20 * (x + y))
    camera.SetFocalPoint(x, y, 0)
    camera.ParallelProjectionOn()
    camera.SetParallelScale(y)
    scene.ResetCameraClippingRange()
    # Cheaper than multisampling in a software renderer, and it works with translucent faces. The
    # edges of a flat field need none, as lines are drawn over them.
    oversampling = 2 if any(points[:, 2].any() for points, *_ in layers) else 1
    window.SetSize(*(oversampling * length for length in size))
    window.Render()
    image = np.array(_pixels(window).reduce(oversampling))
    image[..., 3] = 255
    if image.shape[1::-1] != size or (layers and np.ptp(image.view(np.uint32)) == 0):
        raise RuntimeError("The picture is blank, or of the wrong size.")
    return image


def _actor(points: np.ndarray, faces: np.ndarray, colours: np.ndarray) -> Any:
    import pyvista
    from vtkmodules.vtkRenderingCore import vtkActor, vtkPolyDataMapper

    if colours[:, 3].min() < 255:
        faces = faces[np.argsort(points[:, 2][faces].sum(axis=1))]
    mesh = pyvista.PolyData.from_regular_faces(points, faces)
    mesh.point_data.set_scalars(colours)
    mapper, actor = vtkPolyDataMapper(), vtkActor()
    mapper.SetInputData(mesh)
    actor.SetMapper(mapper)
    actor.GetProperty().LightingOff()
    return actor


def _pixels(window: Any) -> Image.Image:
    from vtkmodules.vtkCommonCore import vtkUnsignedCharArray

    (width, height), pixels = window.GetSize(), vtkUnsignedCharArray()
    window.GetRGBACharPixelData(0, 0, width - 1, height - 1, 0, pixels, 0)
    return Image.frombuffer("RGBX", (width, height), np.asarray(pixels), "raw", "RGBX", 0, 1)


def new_window() -> Any:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401 (it provides the window)
    from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow

    window, scene = vtkRenderWindow(), vtkRenderer()
    scene.SetBackground(1, 1, 1)
    if hasattr(scene, "UseOITOff"):  # Since VTK 9.5. Sorted faces blend without its buffers.
        scene.UseOITOff()
    window.AddRenderer(scene)
    window.OffScreenRenderingOn()
    window.SwapBuffersOff()
    window.SetMultiSamples(0)
    window.SetSize(64, 64)
    window.Render()
    return window


def serve() -> None:
    line = socket.socket(fileno=0)
    requests = line.makefile("rb")
    # Collecting would only slow the imports.
    gc.disable()
    import pyvista  # noqa: F401 (while the caller prepares its first request)

    window = new_window()
    gc.freeze()
    gc.enable()
    while True:
        line.sendall(render(window, *pickle.load(requests)).data)


if __name__ == "__main__":
    serve()
