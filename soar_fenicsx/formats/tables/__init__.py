"""Tables of measurements and optical properties, from text, spreadsheets, NumPy and MATLAB."""

from soar_fenicsx.formats.tables.boundary import (
    BoundaryTable,
    read_boundary_data,
    read_temperatures,
)
from soar_fenicsx.formats.tables.frames import Frames, read_frames
from soar_fenicsx.formats.tables.headings import band_key
from soar_fenicsx.formats.tables.light import LightTable, read_light_data
from soar_fenicsx.formats.tables.optics import OpticsRow, read_optics
from soar_fenicsx.formats.tables.points import read_points
from soar_fenicsx.formats.tables.series import Course, Series, read_course, read_series
from soar_fenicsx.formats.tables.write import write_csv

__all__ = [
    "BoundaryTable",
    "Course",
    "Frames",
    "LightTable",
    "OpticsRow",
    "Series",
    "band_key",
    "read_boundary_data",
    "read_course",
    "read_frames",
    "read_light_data",
    "read_optics",
    "read_points",
    "read_series",
    "read_temperatures",
    "write_csv",
]
