"""Write a PNG. Pillow tries five filters on each row, which takes as long as the drawing does."""

import struct
import zlib

import numpy as np

_DIFFERENCE_FROM_ABOVE, _RGBA = 2, 6


def encoded(rgba: np.ndarray, dpi: float) -> bytes:
    height, width = rgba.shape[:2]
    rows, lines = rgba.reshape(height, -1), np.empty((height, 1 + 4 * width), np.uint8)
    lines[:, 0], lines[0, 1:] = _DIFFERENCE_FROM_ABOVE, rows[0]
    np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    per_metre, packer = round(dpi / 0.0254), zlib.compressobj(1, strategy=zlib.Z_RLE)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, _RGBA, 0, 0, 0),
        b"pHYs": struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT": packer.compress(lines.data) + packer.flush(),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)
        for name, body in chunks.items()
    )
