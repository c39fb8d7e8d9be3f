"""Turn a VTK file into the arrays of an unstructured grid, saved as .npz."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import VTK_CHAR, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

# meshio's names for narrow integers in a legacy file, which VTK does not know.
NARROW = {
    b"int8": b" signed_char",
    b"int16": b" short",
    b"int32": b" int",
    b"uint8": b" unsigned_char",
    b"uint16": b" unsigned_short",
    b"uint32": b" unsigned_int",
}


def open_reader(path: Path) -> Any:
    if path.suffix.lower() == ".ply":
        reader = vtkPLYReader()
        reader.SetFileName(str(path))
        return reader
    if path.suffix.lower() != ".vtk":
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path))
        return reader
    text = re.sub(rb" vtktype(u?int(?:8|16|32))\b", lambda m: NARROW[m[1]], path.read_bytes())
    reader = vtkDataSetReader()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(text, np.int8), array_type=VTK_CHAR))
    reader.ReadFromInputStringOn()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def load(path: Path) -> Any:
    """VTK only prints what went wrong, and goes on with what it has."""
    vtkOutputWindow.SetInstance(complaints := vtkStringOutputWindow())
    reader = open_reader(path)
    reader.Update()
    if output := complaints.GetOutput():
        text = output if isinstance(output, str) else output.decode(errors="replace")
        sys.exit(re.sub(r"^.*\(0x\w+\): ", "", text.strip().split("\n")[:2][-1]))
    grid = reader.GetOutput()
    if grid is None or not grid.GetNumberOfCells():
        sys.exit("there are no cells")
    if grid.IsA("vtkUnstructuredGrid"):
        return grid
    converter = vtkAppendFilter()
    converter.AddInputData(grid)
    converter.Update()
    return converter.GetOutput()


def cell_types(grid: Any) -> Any:
    try:
        return grid.GetCellTypes()
    except TypeError:  # older releases
        return grid.GetCellTypesArray()


def arrays(grid: Any) -> dict[str, Any]:
    found = {
        "points": grid.GetPoints().GetData(),
        "offsets": grid.GetCells().GetOffsetsArray(),
        "connectivity": grid.GetCells().GetConnectivityArray(),
        "types": cell_types(grid),
    }
    owners = {
        "cell": grid.GetCellData(),
        "point": grid.GetPointData(),
        "field": grid.GetFieldData(),
    }
    for owner, data in owners.items():
        numeric = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
        found |= {f"{owner}:{array.GetName()}": array for array in numeric if array is not None}
    return {name: np.array(vtk_to_numpy(array)) for name, array in found.items()}


def read(source: str) -> dict[str, Any]:
    return arrays(load(Path(source)))
