"""Frames from TIFF, PNG, NumPy and text files, told apart by their content."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera.grids import read_grids
from soar_fenicsx.formats.text import read_bytes

_MAX_BYTES, _MAX_PIXELS = 4 * 2**30, 500_000_000
_REFUSED = {
    b"\xff\xd8\xff": "is a JPEG picture, whose colours are no measurement. Export the values as "
    "TIFF or CSV with the camera's software.",
    b"PK\x03\x04": "is an archive or a workbook. Save the frame as TIFF, PNG, .npy or CSV.",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file with git lfs pull.",
}
_UNIT = re.compile(
    r"[°º˚]\s?([CFK])\b|\bdeg(?:rees?)?[ _.]?([CF])\b|\b(C)elsius|\b(F)ahrenheit|\b(K)elvin"
    r"|[(\[]\s*([CFK])\s*[)\]]|\bunits?\W+([CFK])\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Frames:
    """Values of shape (frame, row, column) in their stored type, and any unit of temperature."""

    values: np.ndarray
    unit: str | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]


def read_frames(paths: Sequence[Path]) -> Frames:
    """All frames of some files, in order."""
    first, *others = parts = [_read(path) for path in paths]
    for path, part in zip(paths[1:], others, strict=True):
        require_shape(str(path), part.shape, str(paths[0]), first.shape)
        if part.unit != first.unit:
            raise InputError(f"{path} and {paths[0]} do not state the same unit.")
    return Frames(np.concatenate([part.values for part in parts]), first.unit) if others else first


def require_shape(name: str, shape: tuple[int, int], other: str, wanted: tuple[int, int]) -> None:
    if shape != wanted:
        raise InputError(
            f"{name} has {shape[0]} rows of {shape[1]} pixels, but {other} has {wanted[0]} of "
            f"{wanted[1]}."
        )


def _read(path: Path) -> Frames:
    start = read_bytes(path, _MAX_BYTES, first=32)
    for signature, reason in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path} {reason}")
    readers = {(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): _tiff, (b"\x89PNG",): _pillow}
    readers[(b"\x93NUMPY",)] = _numpy
    read = next((read for marks, read in readers.items() if start.startswith(marks)), read_grids)
    try:
        values, header = read(path)
    except (InputError, Warning):
        raise
    except Exception as error:  # On a damaged file these libraries raise nearly anything.
        raise InputError(f"{path} cannot be read as an image: {error}") from error
    if values.dtype.kind not in "uif" or values.ndim not in (2, 3) or min(values.shape[-2:]) < 5:
        raise InputError(
            f"{path} holds {values.dtype.name} of shape {values.shape}, but frames are real "
            "numbers of shape (rows, columns) or (frames, rows, columns), from 5 by 5 pixels."
        )
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.nan)
    values = values.reshape(-1, *values.shape[-2:])
    if not len(values) or np.isnan(values).all(axis=(1, 2)).any():
        raise InputError(f"{path} holds a frame without a single value.")
    return Frames(values, _stated_unit(header))


def _stated_unit(header: str) -> str | None:
    """A line about the unit goes first, since others may give the air's temperature in another."""
    lines = [line for line in header.splitlines() if _UNIT.search(line)]
    lines = [line for line in lines if re.search("unit|einheit", line, re.IGNORECASE)] or lines
    letters = {"".join(found).upper() for line in lines for found in _UNIT.findall(line)}
    return {"C": "°C", "F": "°F", "K": "K"}[letters.pop()] if len(letters) == 1 else None


def _tiff(path: Path) -> tuple[np.ndarray, str]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        # A stack that was written page by page has a series for each. Others are thumbnails.
        stacks = [series for series in file.series if series.keyframe.shape == page.shape]
        _require_room(path, sum(series.size for series in stacks))
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.bitspersample <= 8:
            raise _false_colours(path)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return _pillow(path)[0], page.description
        pages = np.concatenate([series.asarray().reshape(-1, *page.shape) for series in stacks])
        if page.axes.endswith("S"):
            pages = _grey(path, pages)
        # Planes of samples are how a stack of three or four frames is often written.
        return pages.reshape(-1, *pages.shape[-2:]), page.description


def _pillow(path: Path) -> tuple[np.ndarray, str]:
    from PIL import Image, ImageSequence

    with Image.open(path) as image:
        _require_room(path, image.width * image.height * getattr(image, "n_frames", 1))
        # Of 16 bits a colour, Pillow would keep the upper 8.
        if image.format == "PNG" and image.mode[0] != "I" and path.read_bytes()[24] == 16:
            raise InputError(f"{path} has colours or transparency. Save it as 16-bit grey.")
        pages = np.array(
            [
                np.asarray(page.convert("RGB") if page.mode == "P" else page)
                for page in ImageSequence.Iterator(image)
            ]
        )
    return _grey(path, pages) if pages.ndim == 4 else pages, ""


def _numpy(path: Path) -> tuple[np.ndarray, str]:
    return np.load(path, allow_pickle=False), ""


def _grey(path: Path, pages: np.ndarray) -> np.ndarray:
    if pages.shape[-1] > 2 and (pages[..., 1:3] != pages[..., :1]).any():
        raise _false_colours(path)
    return pages[..., 0]


def _false_colours(path: Path) -> InputError:
    return InputError(
        f"{path} is a colour picture, not a measurement. Export the counts or temperatures "
        "themselves, as one number a pixel."
    )


def _require_room(path: Path, pixels: int) -> None:
    if pixels > _MAX_PIXELS:
        raise InputError(f"{path} has {pixels:,} pixels; the limit is {_MAX_PIXELS:,}.")
