"""Turn a file that VTK reads into plain arrays, one dictionary of them for each piece."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import VTK_CHAR, vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter

# VTK reports missing data as a mere warning, and warns of much else that does no harm.
FAULT = re.compile(
    "error|premature|EOF|cannot read|could not (be )?read|unsupported", re.IGNORECASE
)


def open_reader(path: Path, legacy: bytes | None) -> Any:
    """Each module of readers takes a while to load."""
    if legacy is not None:
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader = vtkDataSetReader()
        reader.SetInputArray(numpy_to_vtk(np.frombuffer(legacy, np.int8), True, VTK_CHAR))
        reader.ReadFromInputStringOn()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
        return reader
    if path.suffix.lower() == ".ply":
        from vtkmodules.vtkIOPLY import vtkPLYReader as Reader
    elif path.suffix.lower() == ".vtkhdf":
        from vtkmodules.vtkIOHDF import vtkHDFReader as Reader
    else:
        from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader as Reader
    reader = Reader()
    reader.SetFileName(str(path))
    return reader


def listen() -> Any:
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(complaints := vtkStringOutputWindow())
    return complaints


def output_of(reader: Any, complaints: Any) -> Any:
    """VTK only prints what went wrong, and goes on with what it has."""
    reader.Update()
    said = complaints.GetOutput() or ""
    for message in (said if isinstance(said, str) else said.decode(errors="replace")).split("\n\n"):
        if FAULT.search(message):
            sys.exit(re.sub(r"^.*\(0x\w+\): ", "", message.strip().split("\n")[:2][-1]))
    return reader.GetOutputDataObject(0)


def leaves(data: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if data is None:
        return
    if data.IsA("vtkMultiBlockDataSet"):
        for k in range(data.GetNumberOfBlocks()):
            own = data.HasMetaData(k) and data.GetMetaData(k).Get(data.NAME())
            yield from leaves(data.GetBlock(k), own or name)
    elif data.IsA("vtkPartitionedDataSet"):
        for k in range(data.GetNumberOfPartitions()):
            yield from leaves(data.GetPartition(k), name)
    elif data.GetNumberOfCells():
        yield name, data


def values_of(array: Any) -> Any:
    if array.IsA("vtkDataArray") and not array.IsA("vtkBitArray"):
        return np.array(vtk_to_numpy(array))
    return np.array([array.GetValue(k) for k in range(array.GetNumberOfValues())])


def named_arrays(data: Any) -> dict[str, Any]:
    arrays = (data.GetAbstractArray(k) for k in range(data.GetNumberOfArrays()))
    return {a.GetName() or "": values_of(a) for a in arrays if not a.IsA("vtkVariantArray")}


def cells_of(grid: Any) -> dict[str, Any]:
    try:
        types = grid.GetCellTypes()
    except TypeError:  # older releases
        types = grid.GetCellTypesArray()
    cells = grid.GetCells()
    found = {"offsets": cells.GetOffsetsArray(), "connectivity": cells.GetConnectivityArray()}
    return {name: values_of(array) for name, array in (found | {"types": types}).items()}


def piece(name: str, data: Any) -> dict[str, Any]:
    found = {"name": name, "field": named_arrays(data.GetFieldData())}
    if data.IsA("vtkImageData"):
        matrix = data.GetIndexToPhysicalMatrix()
        affine = np.array([[matrix.GetElement(i, j) for j in range(4)] for i in range(3)])
        first = affine @ [*data.GetExtent()[::2], 1]
        found |= {"shape": data.GetDimensions(), "axes": affine[:, :3], "first": first}
    else:
        found["structured"] = data.IsA("vtkRectilinearGrid") or data.IsA("vtkStructuredGrid")
        if not data.IsA("vtkUnstructuredGrid"):
            converter = vtkAppendFilter()
            converter.AddInputData(data)
            converter.Update()
            data = converter.GetOutput()
        found |= cells_of(data) | {"points": values_of(data.GetPoints().GetData())}
    return found | {
        "cell": named_arrays(data.GetCellData()),
        "point": named_arrays(data.GetPointData()),
    }


def read(source: str, legacy: bytes | None) -> list[dict[str, Any]]:
    complaints = listen()
    data = output_of(open_reader(Path(source), legacy), complaints)
    return [piece(*leaf) for leaf in leaves(data)]


def read_exodus(source: str) -> dict[str, Any]:
    """The points, and the number, name and cells of each block, side set and node set."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    complaints = listen()
    reader = vtkExodusIIReader()
    reader.SetFileName(source)
    reader.SetSqueezePoints(False)
    reader.ApplyDisplacementsOff()
    reader.UpdateInformation()
    # Each kind's code, and its place in the output.
    kinds = {
        "blocks": (reader.ELEM_BLOCK, 0),
        "sides": (reader.SIDE_SET, 4),
        "nodes": (reader.NODE_SET, 7),
    }
    for code, _ in kinds.values():
        for k in range(reader.GetNumberOfObjects(code)):
            reader.SetObjectStatus(code, k, 1)
    data, found = output_of(reader, complaints), dict[str, Any]()
    for kind, (code, place) in kinds.items():
        found[kind] = []
        for k in range(reader.GetNumberOfObjects(code)):
            grid = data.GetBlock(place).GetBlock(k)
            if grid is not None and grid.GetNumberOfCells():
                found[kind].append(
                    (reader.GetObjectId(code, k), reader.GetObjectName(code, k), cells_of(grid))
                )
                if "points" not in found:
                    found["points"] = values_of(grid.GetPoints().GetData())
    return found
