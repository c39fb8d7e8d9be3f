"""Labelled images and volumes. Each voxel with a label other than 0 is a cell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats
from ..limits import MAX_CELLS, MAX_VOXELS, check_count
from ..raw import UNTAGGED, Block, Kind, RawMesh
from ..split import PIECES

type VoxelSize = float | Sequence[float] | None

CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
ROUNDING = 0.05  # how far a label may be from whole: 8 bits with a scale factor hold 20 so well
SCATTERED = 0.5  # a value is no region's if fewer of its voxels' neighbours share it
FEW, MANY = 8, 32  # values, most of them scattered, from which on a warning and a refusal come
SAMPLE = 2**22  # voxels that are looked at for that
GREY = "this is an image of grey values, not its labels. Segment it first."


@dataclass(frozen=True, eq=False)
class Volume:
    """An array with the axes x, y, z.

    Attributes:
        axes: A voxel's edges as columns, if the file states them.
        centre: Of the first voxel. Without it, that voxel's outer corner is the origin.
    """

    labels: NDArray
    axes: Floats | None = None
    centre: Floats | None = None
    unit: str | None = None
    names: Mapping[int, str] = field(default_factory=dict)


def check_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The shape without further axes of length 1."""
    kept = (*shape[:3], *(length for length in shape[3:] if length > 1))
    if len(kept) not in (2, 3):
        raise InputError(f"labels need 2 or 3 axes, but their shape is {tuple(map(int, shape))}.")
    check_count(math.prod(kept), MAX_VOXELS, "voxels")
    return kept


def mesh_of(volume: Volume, voxel_size: VoxelSize) -> RawMesh:
    labels = volume.labels.reshape(check_shape(volume.labels.shape))
    if labels.dtype.kind not in "biuf":
        raise InputError("the voxels hold colours or other records, not one label each.")
    dim, labels = labels.ndim, np.nan_to_num(labels) if labels.dtype.kind == "f" else labels
    _check_not_grey(labels)
    kind = Kind.HEXAHEDRON if dim == 3 else Kind.QUADRILATERAL
    check_count(int(np.count_nonzero(labels)) * PIECES[kind], MAX_CELLS, "cells")
    inside, tags = _inside(labels)
    grid = np.add(labels.shape, 1)
    steps = np.ravel_multi_index(tuple(CORNERS[: kind.corners, :dim].T), grid)
    corners = np.add.outer(np.ravel_multi_index(inside, grid), steps)
    used, nodes = np.unique(corners, return_inverse=True)
    axes, unit = _axes(volume, dim, voxel_size)
    origin = 0 if volume.centre is None else volume.centre - axes.sum(axis=1) / 2
    points = np.column_stack(np.unravel_index(used, grid)) @ axes.T + origin
    names = {(dim, tag): name for tag, name in volume.names.items()}
    return RawMesh(points, [Block(kind, nodes.reshape(-1, kind.corners), tags)], names, unit=unit)


def _inside(labels: NDArray) -> tuple[tuple[NDArray, ...], NDArray]:
    inside = np.nonzero(labels)
    tags = labels[inside]
    if tags.dtype.kind == "f":
        values = np.unique(np.r_[0, tags.astype(np.float64)])
        if (np.abs(values - np.rint(values)) > ROUNDING).any() or np.ptp(
            np.rint(values)
        ) == 0 < np.ptp(values):
            raise InputError(f"the voxels are not all whole numbers: {GREY}")
        tags = np.rint(tags)
        inside, tags = tuple(axis[tags != 0] for axis in inside), tags[tags != 0]
    if not tags.size:
        raise InputError("every voxel is 0, which stands for the outside.")
    if UNTAGGED < tags.min() < 0:
        warn(
            f"The label {tags.min():g} is negative, as air is in a scan of grey values. Only "
            "voxels of 0 are outside the body."
        )
    return inside, tags


def _check_not_grey(labels: NDArray) -> None:
    """Regions are lumps, but the voxels of one grey value are scattered or form thin sheets."""
    stride = math.ceil((labels.size / SAMPLE) ** (1 / labels.ndim)) or 1
    here = tuple(slice(0, max(length - 1, 1), stride) for length in labels.shape)
    values, which = np.unique(labels[here], return_inverse=True)
    axes = [axis for axis, length in enumerate(labels.shape) if length > 1]
    if len(values) <= FEW:
        return
    beside = (labels[(*here[:a], slice(1, None, stride), *here[a + 1 :])] for a in axes)
    alike = np.mean([labels[here] == other for other in beside], axis=0)
    which = which.ravel()
    if np.median(np.bincount(which, alike.ravel()) / np.bincount(which)) >= SCATTERED:
        return
    found = f"{len(values):,} different values that form no regions"
    if len(values) > MANY:
        raise InputError(f"the voxels have {found}: {GREY}")
    warn(f"The voxels have {found}. They may be grey values, which must be segmented first.")


def _axes(volume: Volume, dim: int, voxel_size: VoxelSize) -> tuple[Floats, str | None]:
    """A size that is given replaces the file's, and is in the user's unit."""
    stated = None if volume.axes is None else volume.axes[:, :dim]
    if stated is not None and not (np.isfinite(stated).all() and stated.any(axis=0).all()):
        stated = None
    if voxel_size is None and stated is not None:
        return stated, volume.unit
    if voxel_size is None:
        warn("No `voxel_size` is given for the labelled volume, so it is taken as 1.")
    size = np.ravel(1.0 if voxel_size is None else voxel_size).astype(np.float64)
    if size.size not in (1, dim) or not ((size > 0) & np.isfinite(size)).all():
        raise InputError(f"`voxel_size` must be one positive number, or {dim} of them.")
    if stated is None:
        return np.eye(dim if volume.centre is None else len(volume.centre), dim) * size, None
    own = np.linalg.norm(stated, axis=0)
    if np.allclose(own, size, rtol=1e-4, atol=0):
        return stated, volume.unit
    edges = " × ".join(f"{edge:g}" for edge in own)
    warn(
        f"`voxel_size` replaces the file's own, which is {edges} {volume.unit or ''}".strip() + "."
    )
    return stated / own * size, None
