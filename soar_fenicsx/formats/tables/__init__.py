"""Tables of measurements and optical properties, from text, spreadsheets, NumPy and MATLAB."""

from soar_fenicsx.formats.tables.boundary import BoundaryTable, read_boundary_data
from soar_fenicsx.formats.tables.headings import band_key
from soar_fenicsx.formats.tables.light import LightTable, read_light_data
from soar_fenicsx.formats.tables.optics import OpticsRow, read_optics
from soar_fenicsx.formats.tables.write import write_csv

__all__ = [
    "BoundaryTable",
    "LightTable",
    "OpticsRow",
    "band_key",
    "read_boundary_data",
    "read_light_data",
    "read_optics",
    "write_csv",
]
