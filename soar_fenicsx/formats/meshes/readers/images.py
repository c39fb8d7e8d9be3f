"""The files of labelled volumes: NumPy, NIfTI, Analyze, FreeSurfer, NRRD, MetaImage and TIFF."""

import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats import units

from ..arrays import Floats
from ..limits import check_file
from ..raw import RawMesh
from .parsing import CUT_SHORT, beside, decode
from .voxels import Volume, VoxelSize, check_shape, mesh_of

META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
META_TYPES |= {f"U{name}": f"u{code[1]}" for name, code in META_TYPES.items()}
META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
NO_UNIT = ("", "unknown", "pixel", "pixels", "px")


def read(path: Path, voxel_size: VoxelSize = None) -> RawMesh:
    readers = {"npy": _npy, "nrrd": _nrrd, "nhdr": _nrrd, "mha": _meta, "mhd": _meta}
    readers |= {"tif": _tiff, "tiff": _tiff}
    return mesh_of(readers.get(path.suffix.lower()[1:], _with_nibabel)(path), voxel_size)


def _millimetres(stated: Sequence[str]) -> tuple[Floats, str | None]:
    """The factors that turn units into millimetres, and "mm" unless the file states none."""
    if any(unit.lower() in NO_UNIT for unit in stated) or not stated:
        return np.ones(1), None
    return np.array([units.factor(unit, "mm") for unit in stated]), "mm"


def _npy(path: Path) -> Volume:
    return Volume(np.lib.format.open_memmap(path, mode="r"))


def _with_nibabel(path: Path) -> Volume:
    import nibabel

    if path.suffix.lower() in (".hdr", ".img"):
        for suffix in (".hdr", ".img"):
            check_file(beside(path, suffix))
    image: Any = nibabel.load(path)
    check_shape(image.shape)
    header, affine, unit, placed = image.header, image.affine, "mm", True
    if isinstance(image, nibabel.Nifti1Pair):
        unit, placed = header.get_xyzt_units()[0], header["sform_code"] or header["qform_code"]
    elif isinstance(image, nibabel.AnalyzeImage):
        unit = decode(header["vox_units"].item()).strip(" .\0") or "mm"
        placed = beside(path, ".mat").exists()  # SPM keeps its affine map there
    if not placed:  # the standard's fallback; nibabel would centre the volume and mirror it
        affine = np.diag([*header["pixdim"][1:4], 1]).astype(np.float64)
    factor, known = _millimetres([unit])
    return Volume(
        np.asanyarray(image.dataobj), affine[:3, :3] * factor, affine[:3, 3] * factor, known
    )


def _nrrd(path: Path) -> Volume:
    """In the file's own frame. 3D Slicer keeps the names of segments in the header."""
    import nrrd

    header = nrrd.read_header(str(path))
    sizes = header["sizes"].tolist()
    spatial = [
        k for k in range(len(sizes)) if sizes[k] > 1 or len(sizes) <= 3 or k >= len(sizes) - 3
    ]
    if {"list", "vector", "RGB-color", "RGBA-color"} & {
        header.get("kinds", sizes)[k] for k in spatial
    }:
        raise InputError("a voxel has several values (layers or colours). Export one label map.")
    shape = check_shape([sizes[k] for k in spatial])
    labels, centre, axes = nrrd.read(str(path))[0].reshape(shape), header.get("space origin"), None
    factor, unit = _millimetres(
        [u for u in header.get("space units", header.get("units", [])) if u]
    )
    if "space directions" in header:
        axes = np.array([header["space directions"][k] for k in spatial]).T * factor[:, None]
    elif "spacings" in header:
        axes = np.diag(header["spacings"][spatial] * factor)
        if "axis mins" in header:  # the edge of a cell, but a node itself
            cells = (
                np.array(header.get("centerings", header.get("centers", ["cell"] * len(sizes))))
                != "node"
            )
            centre = (header["axis mins"] + cells * header["spacings"] / 2)[spatial]
    segments = [key.removesuffix("LabelValue") for key in header if key.endswith("_LabelValue")]
    names = {int(header[f"{s}LabelValue"]): header.get(f"{s}Name", "") for s in segments}
    centre = np.zeros(len(shape) if axes is None else len(axes)) if centre is None else centre
    return Volume(labels, axes, centre * factor, unit, {k: v for k, v in names.items() if v})


def _meta(path: Path) -> Volume:
    """VTK's reader would leave out the directions of the axes."""
    data = path.read_bytes()
    if not (last := re.search(rb"ElementDataFile\s*=.*\n?", data)):
        raise InputError("this is not a MetaImage: it has no ElementDataFile.")
    header = dict(re.findall(r"(\w+)[ \t]*=[ \t]*(.*\S)", decode(data[: last.end()])))

    def entry(*keys: str, default: Any = None) -> Any:
        stated = next((header[key] for key in keys if key in header), None)
        return default if stated is None else np.array(stated.split(), dtype=np.float64)

    shape = check_shape(entry("DimSize").astype(int).tolist())
    if entry("ElementNumberOfChannels", default=1) != 1:
        raise InputError("a voxel has several values (layers or colours). Export one label map.")
    dim, count = len(shape), len(entry("DimSize"))
    turn = entry("TransformMatrix", "Rotation", "Orientation", default=np.eye(count))
    spacing = entry("ElementSpacing", "ElementSize")
    axes = None if spacing is None else (turn.reshape(count, count).T * spacing)[:dim, :dim]
    centre = entry("Offset", "Position", "Origin", default=np.zeros(dim))[:dim]
    factor, unit = _millimetres([header.get("DistanceUnits", "").strip("?")])
    labels = _meta_voxels(path, header, data[last.end() :], math.prod(shape))
    axes = None if axes is None else axes * factor
    return Volume(labels.reshape(shape, order="F"), axes, centre * factor, unit)


def _meta_voxels(path: Path, header: dict[str, str], rest: bytes, count: int) -> NDArray:
    def says(*keys: str) -> bool:
        return any(header.get(key, "").lower() in ("true", "1") for key in keys)

    order = ">" if says("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    kind = np.dtype(order + META_TYPES[header["ElementType"].removeprefix("MET_")])
    source = header["ElementDataFile"]
    if "%" in source:
        pattern, first, last, step = source.rsplit(maxsplit=3)
        names = [pattern % k for k in range(int(first), int(last) + 1, int(step))]
    else:
        names = decode(rest).split() if source.startswith("LIST") else [source]
    local = source.upper() == "LOCAL"
    parts = [rest] if local else [check_file(path.parent / name).read_bytes() for name in names]
    size, skip = count * kind.itemsize // len(parts), int(header.get("HeaderSize", 0))
    if "BinaryData" in header and not says("BinaryData"):
        values = np.array(b" ".join(parts).split(), dtype=np.float64)
    elif says("CompressedData"):
        inflated = (zlib.decompressobj(47).decompress(part, size) for part in parts)  # or gzip
        values = np.frombuffer(b"".join(inflated), kind)
    else:
        values = np.frombuffer(
            b"".join(p[-size:] if skip < 0 else p[skip:][:size] for p in parts), kind
        )
    if len(values) != count:
        raise InputError(CUT_SHORT)
    return values


def _tiff(path: Path) -> Volume:
    """A page for each z, a row for each y. Only ImageJ's and OME's sizes are a specimen's."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        shapes = [series.shape for series in file.series]
        if len(set(shapes)) != 1:
            raise InputError("the pages of the stack differ in size.")
        check_shape([math.prod(shapes[0]), len(shapes)])
        try:
            stack = np.array([series.asarray() for series in file.series])
        except (ValueError, ImportError):  # LZW and others need a package of codecs
            stack = _with_pillow(path).reshape(len(shapes), *shapes[0])
        if (channels := file.series[0].axes.find("S") + 1) and not np.ptp(
            stack, axis=channels
        ).any():
            stack = stack.take(0, axis=channels)
        # tifffile itself takes an axis of length 3 or 4 for colours.
        elif channels and not (
            file.is_shaped and np.squeeze(stack).ndim == 3 and stack.max() < 128
        ):
            raise InputError("the pixels hold colours, not labels. Save one channel.")
        sizes, stated = _tiff_sizes(file)
    labels = np.squeeze(stack).T
    factor, unit = _millimetres(stated[: labels.ndim])
    sized = len(sizes) >= labels.ndim and unit is not None
    return Volume(labels, np.diag(sizes[: labels.ndim] * factor) if sized else None, unit=unit)


def _with_pillow(path: Path) -> NDArray:
    from PIL import Image, ImageSequence

    with Image.open(path) as image:
        return np.array([np.asarray(page) for page in ImageSequence.Iterator(image)])


def _tiff_sizes(file: Any) -> tuple[list[float], list[str]]:
    if file.is_ome:
        pixels = next(ElementTree.fromstring(file.ome_metadata).iterfind(".//{*}Pixels")).attrib
        keys = [key for axis in "XYZ" if (key := f"PhysicalSize{axis}") in pixels]
        return [float(pixels[k]) for k in keys], [pixels.get(f"{k}Unit", "um") for k in keys]
    if not (facts := file.imagej_metadata):
        return [], []
    sizes = [*(1 / pixels for pixels in file.pages.first.resolution), facts.get("spacing", 1)]
    stated = (str(facts.get(f"{axis}unit", facts.get("unit", ""))) for axis in ("", "y", "z"))
    return sizes, [unit.replace("\\u00B5", "u").replace("\\u00b5", "u") for unit in stated]
