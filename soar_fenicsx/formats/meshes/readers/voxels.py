"""Labelled images and volumes: NIfTI and .npy. Each voxel with a label other than 0 is a cell."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats
from ..limits import MAX_CELLS, MAX_VOXELS, check_count
from ..raw import Block, Kind, RawMesh, is_whole
from ..split import PIECES

CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
MILLIMETRES = {"meter": 1e3, "micron": 1e-3}


def read(path: Path, voxel_size: float | Sequence[float] | None = None) -> RawMesh:
    labels, axes, origin = _npy(path, voxel_size) if path.suffix.lower() == ".npy" else _nifti(path)
    dim = labels.ndim
    kind = Kind.HEXAHEDRON if dim == 3 else Kind.QUADRILATERAL
    check_count(int(np.count_nonzero(labels)) * PIECES[kind], MAX_CELLS, "cells")
    inside = np.nonzero(labels)
    if not inside[0].size:
        raise InputError("every voxel is 0, which stands for the outside.")
    if not is_whole(labels[inside]):
        raise InputError("the voxels are not all whole numbers: this is an image, not its labels.")
    grid = np.add(labels.shape, 1)
    steps = np.ravel_multi_index(tuple(CORNERS[: kind.corners, :dim].T), grid)
    corners = np.add.outer(np.ravel_multi_index(inside, grid), steps)
    used, nodes = np.unique(corners, return_inverse=True)
    points = np.column_stack(np.unravel_index(used, grid)) @ axes.T + origin
    return RawMesh(
        points,
        [Block(kind, nodes.reshape(-1, kind.corners), labels[inside])],
        unit=None if path.suffix.lower() == ".npy" else "mm",
    )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3):
        raise InputError(f"labels need 2 or 3 axes, but their shape is {shape}.")
    check_count(math.prod(shape), MAX_VOXELS, "voxels")


def _npy(path: Path, voxel_size: float | Sequence[float] | None) -> tuple[NDArray, Floats, Floats]:
    """The labels, a voxel's edges as columns, and the outer corner of the first voxel."""
    labels = np.lib.format.open_memmap(path, mode="r")
    _check_shape(labels.shape)
    if voxel_size is None:
        warn("No `voxel_size` is given for the labelled volume, so it is taken as 1.")
    size = np.ravel(1.0 if voxel_size is None else voxel_size).astype(np.float64)
    if size.size not in (1, labels.ndim) or not ((size > 0) & np.isfinite(size)).all():
        raise InputError(f"`voxel_size` must be one positive number, or {labels.ndim} of them.")
    return labels, np.eye(labels.ndim) * size, np.zeros(labels.ndim)


def _nifti(path: Path) -> tuple[NDArray, Floats, Floats]:
    """As `_npy`, in millimetres. The affine map gives the centres of the voxels."""
    import nibabel

    image: Any = nibabel.load(path)
    shape = image.shape[:3] + tuple(length for length in image.shape[3:] if length > 1)
    _check_shape(shape)
    header, affine = image.header, image.affine
    if not header["sform_code"] and not header["qform_code"]:
        # The standard's fallback; nibabel would centre the volume and mirror it.
        affine = np.diag([*header["pixdim"][1:4], 1]).astype(np.float64)
    affine = affine[:3] * MILLIMETRES.get(header.get_xyzt_units()[0], 1)
    axes = affine[:, : len(shape)]
    return np.asanyarray(image.dataobj).reshape(shape), axes, affine[:, 3] - axes.sum(axis=1) / 2
