import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.tables import (
    OpticsRow,
    limits,
    read_boundary_data,
    read_light_data,
    read_optics,
)

MATRIX = np.column_stack([np.arange(8) / 3, np.arange(8) % 3, np.arange(8) / 7])
VECTORS = dict(zip(("x", "y", "g1"), MATRIX.T, strict=True))
SHEET = [["Run 3"], [], [None, "g1", "X", "Y"], *([None, g, x, y] for x, y, g in MATRIX.tolist())]


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


def xlsx(stream, merged=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(stream)


def mat73(stream, variables):
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, list):
                for text in value:
                    file[f"#refs#/{text}"] = np.array([[ord(c)] for c in text], np.uint16)
                    file[f"#refs#/{text}"].attrs["MATLAB_class"] = np.bytes_("char")
                references = [[file[f"#refs#/{text}"].ref for text in value]]
                file.create_dataset(name, data=references, dtype=h5py.ref_dtype)
                file[name].attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                file.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file")


FILES = {
    "npy": saved(np.save, MATRIX),
    "npy on its side": saved(np.save, MATRIX.T),
    "npy records": saved(np.save, np.rec.fromarrays(MATRIX.T[::-1], names="g1,y,x")),
    "npz": saved(np.savez_compressed, **VECTORS),
    "npz points": saved(np.savez, points=MATRIX[:, :2], g1=MATRIX[:, 2]),
    "mat": saved(savemat, VECTORS, do_compression=True),
    "mat matrix": saved(savemat, {"data": MATRIX}),
    "mat structure": saved(savemat, {"scan": VECTORS}, oned_as="column"),
    "octave": "".join(
        f"# name: {name}\n# type: matrix\n# rows: 1\n# columns: 8\n{' '.join(map(str, row))}\n\n"
        for name, row in VECTORS.items()
    ),
    "mat 7.3": saved(mat73, {f"scan/{name}": value for name, value in VECTORS.items()}),
    "mat 7.3 matrix": saved(mat73, {"data": MATRIX}),
    "xlsx": saved(xlsx, data=SHEET),
    "xlsx without header": saved(xlsx, data=MATRIX.tolist()),
}


@pytest.mark.parametrize("kind", FILES)
def test_formats_are_known_by_content(file, kind):
    table = read_boundary_data(file(FILES[kind]), 2)
    np.testing.assert_allclose(np.column_stack([table.points, table.g1]), MATRIX, rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.savez, **VECTORS, other=np.eye(2)), "variable 'other' is not used"),
        (saved(np.savez, **VECTORS, mask=MATRIX[:, 0] > 1), "variable 'mask' is not used"),
        (saved(np.savez, **VECTORS, about=np.array({})), "pickled variable 'about' is not used"),
        (saved(savemat, {"data": MATRIX, "gain": 3}), "variable 'gain' is not used"),
        (saved(xlsx, notes=[["gain", 1, 2]], data=SHEET), "sheet 'notes' is not used"),
        (saved(xlsx, data=[*SHEET[:-1], [*SHEET[-1], 7]]), "without a heading is not used"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_left_out_is_named(file, content, message):
    with pytest.warns(SoarWarning, match=message):
        assert len(read_boundary_data(file(content), 2).g1) == 8


def test_a_merged_cell_holds_for_all_its_rows_and_columns(file):
    rows = [
        ["Optics"],
        ["name", "600 nm", None, "660 nm", None, "n"],
        [None, "mua", "musp", "mua", "musp"],
        ["bone", 1, 2, 3, 4, 1.56],
        ["fat", 5, 6, 7],
    ]
    merged = ["A1:F1", "A2:A3", "B2:C2", "D2:E2", "F2:F3", "F4:F5", "E4:E5"]
    assert read_optics(file(saved(xlsx, merged, data=rows)), unit="mm") == (
        OpticsRow(None, "bone", "600", 1, 2, 1.56),
        OpticsRow(None, "bone", "660", 3, 4, 1.56),
        OpticsRow(None, "fat", "600", 5, 6, 1.56),
        OpticsRow(None, "fat", "660", 7, 4, 1.56),
    )


def test_a_unit_over_merged_coordinates(file):
    rows = [["Position (cm)", None, None], ["x", "y", "g1"], [1, 2, 3]]
    table = read_boundary_data(file(saved(xlsx, ["A1:B1"], data=rows)), 2, unit="mm")
    assert table.points.tolist() == [[10, 20]]


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "mat 7.3", "xlsx"])
def test_truncated_files(file, kind):
    with pytest.raises(InputError, match="damaged"):
        read_boundary_data(file(FILES[kind][:-30]), 2)


def test_the_oldest_matlab_format(tmp_path):
    savemat(tmp_path / "a.mat", VECTORS, format="4")
    assert read_boundary_data(tmp_path / "a.mat", 2).g1.tolist() == MATRIX[:, 2].tolist()


def test_matrix_of_bands(file):
    values = np.column_stack([MATRIX[:, 2], 2 * MATRIX[:, 2]])
    variables = {"xy": MATRIX[:, :2].T, "exitance": values, "wavelengths": [620, 600]}
    light = read_light_data(file(saved(savemat, variables)), 2, unit="mm")
    assert light.bands == ("600", "620")
    assert np.array_equal(light.values, values[:, ::-1])


@pytest.mark.parametrize(
    ("save", "cell"), [(savemat, lambda v: np.array(v, object)), (mat73, list)]
)
def test_optics_with_a_cell_array_of_names(file, save, cell):
    variables = {"name": cell(["bone", "fat"]), "mua": (1, 2), "musp": (3, 4), "n": 1.4}
    assert read_optics(file(saved(save, variables)), unit="mm") == (
        OpticsRow(None, "bone", None, 1, 3, 1.4),
        OpticsRow(None, "fat", None, 2, 4, 1.4),
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([{}])), "pickled"),
        (saved(np.savez, x=np.array([{}])), "pickled"),
        (saved(np.save, MATRIX * 1j), "not real"),
        (saved(np.savez, **VECTORS, g2=np.ones(3)), r"g2 \(3,\) must be vectors of one length"),
        (saved(savemat, {"a": MATRIX, "b": MATRIX}), r"a \(8, 3\), b \(8, 3\)"),
        (saved(xlsx, a=SHEET, b=SHEET), "sheets 'a', 'b'"),
        (saved(xlsx, a=[*SHEET, [None, "lost", 1, 1]]), "sheet 'a', row 12: 'lost' in column 'g1'"),
        (saved(xlsx, a=[*SHEET, [None, "=1+1", 1, 1]]), "row 12: .*never computed"),
        (b"PAR1\0", "Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_boundary_data(file(content), 2)


@pytest.mark.parametrize(
    "save",
    [
        lambda stream, variables: np.savez_compressed(stream, **variables),
        lambda stream, variables: savemat(stream, {"s": variables}, do_compression=True),
        mat73,
    ],
)
def test_the_size_limit_holds_for_unpacked_arrays(file, monkeypatch, save):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="when unpacked"):
        read_boundary_data(file(saved(save, {"x": np.zeros(100_000)})), 2)


def test_a_workbook_that_swells_is_not_opened(file):
    stream = io.BytesIO(FILES["xlsx"])
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 5_000_000)
    with pytest.raises(InputError, match="when unpacked"):
        read_boundary_data(file(stream.getvalue()), 2)
