"""The XML of an XDMF file: its grids, and where their arrays are stored."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from ..limits import MAX_BYTES, check_count, check_file
from ..raw import is_whole
from .labels import LIKELY, rank_of
from .parsing import CUT_SHORT, numbers, read_text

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
    """`points` is `None` in a grid of tags that leaves them to the mesh.

    Attributes:
        piece: Its name, if it is one of a collection in space.
    """

    topology: str
    nodes_per_cell: int | None
    base: int
    cells: Array
    points: Array | None
    piece: str | None
    cell_arrays: dict[str, Array] = field(default_factory=dict)
    node_arrays: dict[str, Array] = field(default_factory=dict)


class XdmfFile:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._root = _parse(path)

    def grids(self) -> list[Grid]:
        """A function that refers to the cells and points of a grid becomes an array of that."""
        grids: dict[tuple[Element, Element | None], Grid] = {}
        for element, piece in (
            leaf for top in self._root.iterfind("Domain") for leaf in _leaves(top)
        ):
            topology, geometry = (self._child(element, tag) for tag in ("Topology", "Geometry"))
            if topology is None:
                _note_unused([a for a in element.iterfind("Attribute") if _centre(a) == "cell"])
                continue
            if (topology, geometry) not in grids:
                grids[topology, geometry] = self._grid(topology, geometry, piece)
            self._add_arrays(grids[topology, geometry], element)
        return list(grids.values())

    def names(self) -> dict[tuple[int, int], str]:
        """meshio keeps Gmsh's names as XML within an Information element."""
        texts = (entry.text or "" for entry in self._root.iter("Information"))
        maps = (ElementTree.fromstring(text.strip()) for text in texts if "<map " in text)
        entries = (entry for group in maps for entry in group.iter("map"))
        return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}

    def _grid(self, topology: Element, geometry: Element | None, piece: str | None) -> Grid:
        name = topology.get("TopologyType") or topology.get("Type", "")
        if "mesh" in name.lower():
            raise InputError(
                f"the structured XDMF grid {name} is not read. Save it as .vti or .vts."
            )
        size, base = int(topology.get("NodesPerElement", 0)), int(topology.get("BaseOffset", 0))
        cells = self._array(topology)
        count = topology.get("NumberOfElements") or topology.get("Dimensions", "")
        if len(cells.shape) == 1 and not size and count.isdigit() and int(count):
            size = cells.shape[0] // int(count)
        return Grid(name.lower(), size or None, base, cells, self._points(geometry), piece)

    def _add_arrays(self, grid: Grid, element: Element) -> None:
        """An array that cannot be read is no reason to refuse the mesh, unless it is the labels."""
        _note_unused(element.findall("Set"))
        for attribute in element.iterfind("Attribute"):
            name, centre = attribute.get("Name", ""), _centre(attribute)
            try:
                if attribute.get("ElementDegree") == "0":  # DOLFIN's checkpoint of a function
                    places, values = (self._item(item)[:].ravel() for item in attribute[:2])
                    grid.cell_arrays[name] = values[places.astype(np.int64)]
                elif centre in ("cell", "node"):
                    arrays = grid.cell_arrays if centre == "cell" else grid.node_arrays
                    arrays[name] = self._array(attribute)
                elif centre == "grid" and len(grid.cells.shape) == 2 and rank_of(name) <= 1:
                    grid.cell_arrays[name] = np.resize(
                        self._array(attribute)[:], grid.cells.shape[0]
                    )
                elif rank_of(name) <= 1:
                    _note_unused([attribute])
            except InputError:
                if rank_of(name) < len(LIKELY):
                    raise
                _note_unused([attribute] if centre == "cell" else [])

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
            pointer = re.fullmatch(r"xpointer\((.*)/([^/]*)\)", include.get("xpointer", "").strip())
            if pointer and tag in pointer[2] and "href" not in include.attrib:
                return self._find(f"{pointer[1]}/{tag if '::' in pointer[2] else pointer[2]}")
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
        if item.get("ItemType", "").lower() == "hyperslab":
            starts, strides, counts = self._item(item[0])[:].astype(np.int64).reshape(3, -1)
            source = self._followed(item[1])
            values = self._item(item[1] if source is None else source)[:]
            return values[tuple(map(slice, starts, starts + strides * counts, strides))]
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise InputError(f"XDMF data of the type {item.get('ItemType')} are not read.")
        shape = tuple(int(length) for length in item.get("Dimensions", "").split())
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage.startswith(("HDF", "H5")):
            return _complete(self._stored(text), shape)
        _check_size(shape)
        if storage == "BINARY":
            file, offset = check_file(self._folder / text), int(item.get("Seek", 0))
            values = np.fromfile(file, _binary_type(item), math.prod(shape), offset=offset)
        else:
            values = numbers(text.encode())
            if (item.get("NumberType") or item.get("DataType", "Float")) != "Float" and is_whole(
                values
            ):
                values = values.astype(np.int64)
        return _complete(values, shape).reshape(shape or -1)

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
    if shape and math.prod(values.shape) < math.prod(shape):
        raise InputError(CUT_SHORT)
    if shape and math.prod(values.shape) > math.prod(shape):
        raise InputError(f"an array holds more numbers than its Dimensions, {shape}, announce.")
    return values


def _check_size(shape: tuple[int, ...]) -> None:
    check_count(4 * math.prod(shape), MAX_BYTES, "bytes of one array in one process")


def _open(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks


def _parse(path: Path) -> Element:
    """Some writers do not declare the prefix of XInclude."""
    text = re.sub(rb"^\s*<\?xml.*?\?>", b"", read_text(path))
    if b"xmlns:xi" not in text:
        text = text.replace(b"<Xdmf", b'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"', 1)
    root = ElementTree.fromstring(text)
    for include in root.iterfind(f".//{INCLUDE}[@href]"):
        raise InputError(
            f"XDMF that includes another file ({include.get('href')}) is not read. "
            "Give that file, or save it as one."
        )
    return root


def _centre(attribute: Element) -> str:
    return attribute.get("Center", "Node").lower()


def _note_unused(elements: list[Element]) -> None:
    if elements:
        names = [element.get("Name", "") for element in elements]
        warn(
            f"The XDMF {elements[0].tag} {names} is not read. Save labels as an array on the cells."
        )


def _leaves(grid: Element, piece: str | None = None) -> Iterator[tuple[Element, str | None]]:
    """The grids of a collection, with their names as pieces; of a series in time only the first."""
    children = grid.findall("Grid")
    if not children and grid.tag == "Grid":
        yield grid, piece
    temporal = grid.get("CollectionType", "").lower() == "temporal"
    for child in children[: 1 if temporal else None]:
        spatial = grid.tag == "Grid" and not temporal
        yield from _leaves(child, child.get("Name", "") if spatial else piece)


def _binary_type(item: Element) -> np.dtype:
    name = item.get("NumberType") or item.get("DataType", "Float")
    code = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[name]
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    return np.dtype(order + code + ("1" if "Char" in name else item.get("Precision", "4")))
