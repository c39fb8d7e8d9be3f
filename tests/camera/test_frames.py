import numpy as np
import pytest
import tifffile
from PIL import Image

from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.camera.frames import read_frames

pytestmark = pytest.mark.filterwarnings("error")
COUNTS = np.random.default_rng(0).integers(0, 65535, (3, 6, 8), dtype=np.uint16)
GRID = np.round(np.random.default_rng(0).uniform(-5, 40, (6, 8)), 3)


def page_by_page(path):
    for frame in COUNTS:
        tifffile.imwrite(path, frame, append=True)


WRITERS = {
    "tiff": (1, lambda path: tifffile.imwrite(path, COUNTS[0], byteorder=">")),
    "deflated": (1, lambda path: tifffile.imwrite(path, COUNTS[0], compression="zlib")),
    "lzw": (1, lambda path: Image.fromarray(COUNTS[0]).save(path, "TIFF", compression="tiff_lzw")),
    "png": (1, lambda path: Image.fromarray(COUNTS[0]).save(path, "PNG")),
    "stack": (3, lambda path: tifffile.imwrite(path, COUNTS, photometric="minisblack")),
    "planes": (3, lambda p: tifffile.imwrite(p, COUNTS, photometric="rgb", planarconfig=2)),
    "imagej": (3, lambda path: tifffile.imwrite(path, COUNTS, imagej=True)),
    "pages": (3, page_by_page),
    "numpy": (3, lambda path: np.save(path, COUNTS)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_images_are_told_by_their_content(tmp_path, kind):
    count, write = WRITERS[kind]
    write(path := tmp_path / "frame.npy")
    assert np.array_equal(read_frames([path]).values, COUNTS[:count])


def test_grey_saved_as_colour_is_read_and_false_colour_is_not(tmp_path):
    grey, path = (COUNTS // 256).astype(np.uint8), tmp_path / "frame.png"
    Image.fromarray(grey[0]).convert("RGBA").save(path)
    assert np.array_equal(read_frames([path]).values, grey[:1])
    for kind, message in (("PNG", "colour picture"), ("TIFF", "colour picture"), ("JPEG", "JPEG")):
        Image.fromarray(grey.transpose(1, 2, 0)).save(path, kind)
        with pytest.raises(InputError, match=message):
            read_frames([path])


def text(delimiter, mark=".", start=lambda row: "", end="", grid=GRID, cell="{:.3f}"):
    cells = [delimiter.join(cell.format(x).replace(".", mark) for x in row) for row in grid]
    return "".join(f"{start(row)}{line}{end}\n" for row, line in enumerate(cells))


EXPORTS = {
    "plain": (text(","), None),
    "aligned": (text(" ", cell="{:9.3f}"), None),
    "padded": (text(", "), None),
    "spaces and commas": (text(" ", ","), None),
    "german": ("Datei:;a.is2\nEinheit:;°C\nGröße;8;6\n\n" + text(";", ",", end=";"), "°C"),
    "quoted": ("Temperature [K]\n" + text(",", ",", cell='"{:.3f}"'), "K"),
    "labelled": ("File:,a\n\n" + text(",", start=lambda r: "," if r else "Frame 1,"), None),
    "indexed": (
        "Ambient: 20 °C\nUnit: Fahrenheit\n\t1\t2\t3\t4\t5\t6\t7\t8\n"
        + text("\t", ",", start=lambda row: f"{row + 1}\t"),
        "°F",
    ),
    "corner": ("y/x [°C],0,1,2,3,4,5,6,7\n" + text(",", start=lambda row: f"{row},"), "°C"),
    "named": ("row;a;b;c;d;e;f;g;h\n" + text(";", start=lambda row: f"Row {row};"), None),
    "sections": ("[Settings]\nWidth=8\nTempUnit=°C\n[Data]\n" + text("\t") + "Max\t3\n", "°C"),
    "units in cells": (text(";", ",", cell="{:.3f} °C"), "°C"),
    "double spaced": (text(",", end="\n"), None),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_exported_grids(tmp_path, kind):
    content, unit = EXPORTS[kind]
    (path := tmp_path / "frame.csv").write_text(content, "utf-16")
    frames = read_frames([path])
    assert (frames.values.tolist(), frames.unit) == ([GRID.tolist()], unit)


@pytest.mark.parametrize(
    ("between", "start"),
    [("\n", str), ("Frame 2\n", str), ("", lambda row: "," if row else "Frame,")],
)
def test_several_grids_are_a_stack(tmp_path, between, start):
    start = (lambda row: "") if start is str else start
    path = tmp_path / "frames.csv"
    path.write_text(between.join(text(",", start=start, grid=grid) for grid in (GRID, -GRID)))
    assert read_frames([path]).values.tolist() == [GRID.tolist(), (-GRID).tolist()]


def test_cells_without_a_value_are_gaps(tmp_path):
    content = text(";")
    for value, gap in zip(GRID[[0, 2, 5], [0, 3, 7]], ("", ">150", "NaN"), strict=True):
        content = content.replace(f"{value:.3f}", gap)
    (path := tmp_path / "frame.csv").write_text(content)
    assert np.argwhere(np.isnan(read_frames([path]).values[0])).tolist() == [[0, 0], [2, 3], [5, 7]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(",").replace(f"{GRID[3, 2]:.3f}", "oops"), "line 4: 'oops' is not a number"),
        (text(",").replace(f",{GRID[3, 2]:.3f}", ""), "line 4: there are 7 cells, but 8"),
        (text(",")[:-40], "line 6: there are"),
        ("x,y,z,T\n" + text(",", grid=GRID[:, :4]), "belongs in data.file"),
        (text(",") + "next\n" + text(",", grid=GRID[1:]), "6 by 8 and 5 by 8"),
        (text(",", start=lambda row: ",,,", end=",,,"), "Write NaN"),
        (text(",").replace(f"{GRID[0, 0]:.3f}", "#DIV/0!"), "line 1: '#DIV/0!' is not"),
        ("", "no grid"),
        ("II*\0\1\1\1", "cannot be read as an image"),
    ],
    ids=lambda value: value[-16:],
)
def test_damaged_files_are_named(tmp_path, content, message):
    (path := tmp_path / "frame.csv").write_text(content)
    with pytest.raises(InputError, match=f"frame.csv.*{message}"):
        read_frames([path])
