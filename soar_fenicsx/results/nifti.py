"""A 3D source as a NIfTI volume. Needs no DOLFINx and no MPI."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from soar_fenicsx.errors import InputError, warn
from soar_fenicsx.results.folder import Staging
from soar_fenicsx.results.loading import read_record
from soar_fenicsx.results.record import Grid, Record

FILE = "source.nii.gz"
_MOST_VOXELS = 2**24
_BLOCK = 2**18
# NIfTI's name for each unit, and the factor to it.
_UNITS = {"m": ("meter", 1), "cm": ("mm", 10), "mm": ("mm", 1)}


def export_nifti(folder: Path) -> Path:
    """Add source.nii.gz, in the mesh's own coordinates, to a result folder."""
    import nibabel  # slow to load, and seldom needed

    saved = read_record(folder)
    if saved.summary["dimension"] != 3:
        raise InputError(f"NIfTI needs a 3D result, but {folder} holds a 2D one.")
    low, size, shape = _lattice(saved)
    volume = _sampled(saved.grid, low, size, shape)
    _check_power(saved, float(volume.sum(dtype=float)) * size**3)
    unit, factor = _UNITS.get(saved.summary["unit"], ("unknown", 1))
    affine = nibabel.affines.from_matvec(factor * size * np.eye(3), factor * (low + size / 2))
    image = nibabel.Nifti1Image(volume / factor**3, affine)
    image.set_qform(affine, code="aligned")
    image.header.set_xyzt_units(unit)
    with Staging(folder) as staging:
        nibabel.save(image, staging.path / FILE)
        staging.commit(replace=False)
    return folder / FILE


def _lattice(saved: Record) -> tuple[np.ndarray, float, np.ndarray]:
    """The lowest corner, the voxel size and the shape.

    The volume spans the body; if that takes too many voxels, only the cells that hold the source.
    """
    grid, spanned = saved.grid, saved.outline.points
    strong = _cells_at(grid, abs(saved.source) >= 0.1 * abs(saved.source).max())
    edge = np.median(np.linalg.norm(grid.points[strong[:, 0]] - grid.points[strong[:, 1]], axis=1))
    # At a quarter of an edge even a source of one node keeps its power.
    size = min(edge / 4, np.ptp(spanned, axis=0).max() / 128)
    if _finest(spanned) > size and saved.source.any():
        spanned = grid.points[np.unique(_cells_at(grid, saved.source != 0))]
    size = float(f"{max(size, _finest(spanned)):.2g}")
    return spanned.min(axis=0), size, (np.ptp(spanned, axis=0) // size).astype(int) + 1


def _finest(points: np.ndarray) -> float:
    """The least voxel size for a box around points. The header holds each count in 16 bits."""
    sides = np.ptp(points, axis=0)
    return max(np.cbrt(sides.prod() / _MOST_VOXELS), sides.max() / 3e4)


def _cells_at(grid: Grid, nodes: np.ndarray) -> np.ndarray:
    return grid.cells[nodes[grid.cells].any(axis=1)]


def _check_power(saved: Record, power: float) -> None:
    total = saved.summary["total_power"]
    size = max(abs(total), sum(abs(source["power"]) for source in saved.summary["sources"]))
    if abs(power - total) > 0.05 * size:
        warn(
            f"The voxels of {FILE} hold the power {power:.3g}, not {total:.3g}: the mesh is too "
            "fine for them. Take numbers from summary.json or source.vtu."
        )


def _sampled(grid: Grid, low: np.ndarray, size: float, shape: np.ndarray) -> np.ndarray:
    """The P1 source at the voxels' centres, and zero outside Ω0."""
    source, volume = grid.point_data["source"], np.zeros(shape, dtype=np.float32)
    # In these coordinates the centres are whole numbers.
    nodes = (grid.points - low) / size - 0.5
    cells = _cells_at(grid, source != 0)
    for block in np.array_split(cells, len(cells) // _BLOCK + 1):
        corners = nodes[block]
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        for cell, voxel in _candidates(corners):
            inner = np.einsum("ni,nij->nj", voxel - corners[cell, 0], inverses[cell])
            weights = np.column_stack([1 - inner.sum(axis=1), inner])
            inside = weights.min(axis=1) > -1e-9
            values = np.vecdot(weights[inside].clip(0), source[block[cell[inside]]])
            volume[tuple(voxel[inside].T)] = values
    return volume


def _candidates(corners: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each cell's number with each voxel in its bounding box, a bounded number at a time."""
    first = np.ceil(corners.min(axis=1)).astype(int)
    sides = np.floor(corners.max(axis=1)).astype(int) + 1 - first
    starts = np.cumsum([0, *sides.prod(axis=1)])
    for start in range(0, starts[-1], _BLOCK):
        pairs = np.arange(start, min(start + _BLOCK, starts[-1]))
        cell = np.searchsorted(starts, pairs, side="right") - 1
        rest, z = np.divmod(pairs - starts[cell], sides[cell, 2])
        yield cell, first[cell] + np.column_stack([*np.divmod(rest, sides[cell, 1]), z])
