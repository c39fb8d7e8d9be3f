"""The XML of an XDMF file: its grids, and where their arrays are stored."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError

from ..limits import MAX_BYTES, check_count, check_file
from .parsing import CUT_SHORT, numbers

INCLUDE = "{*}include"


@dataclass(frozen=True)
class Stored:
    """An HDF5 dataset, of which only the rows that are indexed are read."""

    file: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> NDArray:
        _check_size((len(range(self.shape[0])[rows]), *self.shape[1:]))
        with _open(self.file) as file:
            values = file[self.name][rows]
        return values.astype(values.dtype.newbyteorder("="), copy=False)


type Array = Stored | NDArray


@dataclass(frozen=True, eq=False)
class Grid:
    """`points` is `None` in a grid of tags that leaves them to the mesh."""

    topology: str
    nodes_per_cell: int | None
    base: int
    cells: Array
    points: Array | None
    cell_arrays: dict[str, Array]


class XdmfFile:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._root = ElementTree.parse(check_file(path)).getroot()

    def grids(self) -> list[Grid]:
        elements = (grid for top in self._root.iterfind("Domain/Grid") for grid in _leaves(top))
        return [grid for element in elements if (grid := self._grid(element))]

    def names(self) -> dict[tuple[int, int], str]:
        """meshio keeps Gmsh's names as XML within an Information element."""
        texts = (entry.text or "" for entry in self._root.iter("Information"))
        maps = (ElementTree.fromstring(text.strip()) for text in texts if "<map " in text)
        entries = (entry for group in maps for entry in group.iter("map"))
        return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}

    def _grid(self, element: Element) -> Grid | None:
        topology = self._child(element, "Topology")
        if topology is None:  # a function on another grid
            return None
        name = topology.get("TopologyType") or topology.get("Type", "")
        if "mesh" in name.lower():
            raise InputError(f"the structured XDMF grid {name} is not read.")
        arrays = {
            attribute.get("Name", ""): self._array(attribute)
            for attribute in element.iterfind("Attribute")
            if attribute.get("Center") == "Cell"
        }
        size, base = int(topology.get("NodesPerElement", 0)), int(topology.get("BaseOffset", 0))
        points = self._points(self._child(element, "Geometry"))
        return Grid(name.lower(), size or None, base, self._array(topology), points, arrays)

    def _points(self, geometry: Element | None) -> Array | None:
        if geometry is None:
            return None
        layout = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if layout in ("X_Y", "X_Y_Z"):
            return np.column_stack([self._item(item)[:].ravel() for item in geometry])
        if layout not in ("XY", "XYZ"):
            raise InputError(f"the XDMF geometry {layout} is not read.")
        points = self._array(geometry)
        return points if len(points.shape) == 2 else points[:].reshape(-1, len(layout))

    def _child(self, parent: Element, tag: str) -> Element | None:
        """A child that is written out, refers to another element, or is included."""
        if (child := parent.find(tag)) is not None:
            return self._followed(child)
        for include in parent.iterfind(INCLUDE):
            pointer = re.fullmatch(rf"xpointer\((.*/{tag}(\[1])?)\)", include.get("xpointer", ""))
            if pointer and "href" not in include.attrib:
                return self._find(pointer[1])
        return None

    def _followed(self, element: Element) -> Element | None:
        if (reference := element.get("Reference")) is None:
            return element
        return self._find((element.text or "") if reference == "XML" else reference)

    def _find(self, xpath: str) -> Element | None:
        return self._root.find("." + xpath.strip().removeprefix("/Xdmf"))

    def _array(self, parent: Element) -> Array:
        if (item := self._child(parent, "DataItem")) is None:
            raise InputError(f"an XDMF {parent.tag} has no data.")
        return self._item(item)

    def _item(self, item: Element) -> Array:
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"XDMF data of the type {item.get('ItemType')} are not read.")
        shape = tuple(int(length) for length in item.attrib["Dimensions"].split())
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage == "HDF":
            return _complete(self._stored(text), shape)
        _check_size(shape)
        if storage == "BINARY":
            file, offset = check_file(self._folder / text), int(item.get("Seek", 0))
            values = np.fromfile(file, _binary_type(item), math.prod(shape), offset=offset)
        else:
            values = numbers(text.encode())
        return _complete(values, shape).reshape(shape)

    def _stored(self, address: str) -> Stored:
        name, _, dataset = address.rpartition(":")
        path = self._folder / name
        if not path.exists():  # an absolute path on the machine that wrote it
            path = self._folder / re.split(r"[/\\]", name)[-1]
        with _open(check_file(path, any_size=True)) as file:
            if dataset not in file:
                raise InputError(f"'{path.name}' has no dataset {dataset}.")
            return Stored(path, dataset, file[dataset].shape)


def _complete[A: Array](values: A, shape: tuple[int, ...]) -> A:
    if math.prod(values.shape) != math.prod(shape):
        raise InputError(CUT_SHORT)
    return values


def _check_size(shape: tuple[int, ...]) -> None:
    check_count(4 * math.prod(shape), MAX_BYTES, "bytes of one array in one process")


def _open(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks


def _leaves(grid: Element) -> Iterator[Element]:
    """The grids of a collection; of a series in time only the first."""
    children = grid.findall("Grid")
    if not children:
        yield grid
    for child in children[: 1 if grid.get("CollectionType") == "Temporal" else None]:
        yield from _leaves(child)


def _binary_type(item: Element) -> np.dtype:
    name = item.get("NumberType") or item.get("DataType", "Float")
    code = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[name]
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    return np.dtype(order + code + ("1" if "Char" in name else item.get("Precision", "4")))
