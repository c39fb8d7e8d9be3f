"""Render in a subprocess: without an OpenGL library VTK does not raise, it crashes."""

import pickle
import socket
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from soar_fenicsx.errors import warn
from soar_fenicsx.runtime.launcher import child_environment
from soar_fenicsx.runtime.requirements import GET_RENDERING, ignore_broken_pipes

if TYPE_CHECKING:
    import numpy as np

    from soar_fenicsx.plots.layers import Layer

_SCRIPT = Path(__file__).with_name("render_with_pyvista.py")
_PATIENCE = 120
# Else glibc hands the frame buffers back after each picture, and the next waits for fresh pages.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
# It multiplies no matrices, and idle BLAS threads spin.
_NO_THREADS = {"OPENBLAS_NUM_THREADS": "1"}


class Renderer:
    """Turns layers into images, one after another, while the caller does other work."""

    def __init__(self) -> None:
        self._queue, self._failed = ThreadPoolExecutor(1), False
        self._process: subprocess.Popen[bytes] | None = None
        ignore_broken_pipes()
        # A pipe gives an image in a hundred pieces, and each would wait for the interpreter's lock.
        self._line, far_end = socket.socketpair()
        with far_end, suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", _SCRIPT],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=_KEEP_MEMORY | child_environment() | _NO_THREADS,
            )

    def submit(self, layers: list["Layer"], size: tuple[int, int]) -> Future["np.ndarray"]:
        """Ask for an image of layers whose coordinates are in pixels."""
        return self._queue.submit(self._exchange, [tuple(layer) for layer in layers], size)

    def collect(self, request: Future["np.ndarray"]) -> "np.ndarray | None":
        """The image; or None from the first failure on, of which it warns."""
        if self._failed:
            return None
        try:
            return request.result(_PATIENCE)
        except Exception:
            self._failed = True
            warn(f"PyVista cannot render here, so Matplotlib drew the pictures. {GET_RENDERING}")
            return None

    def _exchange(self, layers: list[tuple], size: tuple[int, int]) -> "np.ndarray":
        import numpy as np

        self._line.sendall(pickle.dumps((layers, size), pickle.HIGHEST_PROTOCOL))
        image = np.empty((size[1], size[0], 4), np.uint8)
        rest = image.data.cast("B")
        while rest:
            if not (count := self._line.recv_into(rest, len(rest), socket.MSG_WAITALL)):
                raise OSError("The renderer has ended.")
            rest = rest[count:]
        return image

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        with self._line:
            with suppress(OSError):  # A launcher script may have left a child on the line.
                self._line.shutdown(socket.SHUT_RDWR)
            self._queue.shutdown(cancel_futures=True)
