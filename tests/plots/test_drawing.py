import errno
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launch import python, soar
from PIL import Image

from soar_fenicsx import plots
from soar_fenicsx.errors import SoarWarning
from soar_fenicsx.plots import drawing, renderer
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.fields import source_sheet
from soar_fenicsx.plots.files import FILES
from soar_fenicsx.plots.surface import surface_sheet
from soar_fenicsx.results.loading import read_record

pytestmark = pytest.mark.filterwarnings("error::soar_fenicsx.errors.SoarWarning")
FLAT = {"counts": (8, 8), "peaks": [((2, 5), 1.0)]}


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=float)


@pytest.fixture
def crashing(monkeypatch, tmp_path):
    script = tmp_path / "crash.py"
    script.write_text("import os, sys; print('no GL', file=sys.stderr); os._exit(139)")
    monkeypatch.setattr(renderer, "_SCRIPT", script)


@pytest.mark.slow
def test_a_solve_draws_its_result_quietly(tmp_path):
    assert soar("example", "example1", tmp_path).returncode == 0
    run = soar("solve", tmp_path / "case.toml", "-o", tmp_path / "out", "--quiet")
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    drawn = {file.name for file in (tmp_path / "out").iterdir()} & set(FILES)
    assert drawn == {"source.png", "field.png", "history.png", "fit.png", "report.html"}
    assert "The source explains the data" in (tmp_path / "out/report.html").read_text()
    panels = source_sheet(read_record(tmp_path / "out")).rows[0]
    assert [panel.title for panel in panels] == ["Reconstructed", "True"]


def test_a_batch_is_drawn_alike_and_past_a_broken_folder(result, save, tmp_path):
    first, broken, last = folders = [tmp_path / name for name in "abc"]
    for folder in folders:
        folder.mkdir()
    save(result(), first)
    save(result(**FLAT), last)
    with pytest.warns(SoarWarning, match=f"No pictures were added to {broken}"):
        assert [len(files) for files in plots.draw_each(folders)] == [6, 0, 4]
    among = pixels((last / "source.png").read_bytes())
    plots.draw(last)
    assert (pixels((last / "source.png").read_bytes()) == among).all()


def test_imports_stay_light():
    run = python(
        "-c",
        "import sys, soar_fenicsx.plots\n"
        "print({'numpy', 'matplotlib'} & set(sys.modules))\n"
        "import soar_fenicsx.plots.drawing, soar_fenicsx.plots.paper, soar_fenicsx.results.nifti\n"
        "print({'mpi4py', 'dolfinx', 'pyvista', 'matplotlib.pyplot'} & set(sys.modules))",
    )
    assert run.stdout.split() == ["set()", "set()"], run.stderr


def test_pyvista_and_matplotlib_draw_the_same_picture(result, capfd):
    saved = result()
    sheets = surface_sheet(Anatomy(saved)), source_sheet(result(**FLAT))
    with renderer.Renderer() as process:
        for sheet in sheets:
            image = process.collect(process.submit(sheet.layers(), sheet.pixels))
            assert (image < 200).any(axis=2).mean() > 0.1
            assert abs(pixels(sheet.figure(image).png()) - pixels(sheet.figure().png())).mean() < 2
    assert capfd.readouterr() == ("", "")


def test_a_crash_of_the_renderer_warns_once_and_costs_no_file(
    result, save, with_arrays, crashing, tmp_path, capfd
):
    name = r"$\nonsense{ 肝$"
    saved = result(name=name, blind={"power": 9.0, "share": 0.5, "tissues": {name: 0.5}})
    folder = save(with_arrays(saved, detection_limit=1 + saved.grid.points[:, 0]), tmp_path / "out")
    with pytest.warns(SoarWarning, match="apt-get install") as caught:
        written = plots.draw(folder)
    assert len(caught) == 1
    absent = ("field.png", "fitted.png", "course.png", "traces.png")
    assert written == [folder / name for name in FILES if name not in absent]
    red, _, blue = pixels((folder / "source.png").read_bytes())[:, :800].T
    assert (red > blue + 40).sum() > 100
    assert capfd.readouterr() == ("", "")


def test_a_result_with_nothing_in_it_is_drawn(result, save, crashing, tmp_path):
    saved = result(peaks=[], unit=None, iterations=0)
    fit = {key: column[:1] for key, column in saved.fit.items()}
    fit |= dict.fromkeys(("measured", "predicted"), np.zeros(1))
    saved = replace(saved, history=dict.fromkeys(saved.history, np.zeros(1)), fit=fit)
    with pytest.warns(SoarWarning, match="PyVista") as caught:
        written = plots.draw(save(saved, tmp_path / "out"))
    assert (len(caught), len(written)) == (1, 6)
    assert "No distinct source" in written[-1].read_text()


def test_one_failed_picture_leaves_the_others(result, save, crashing, monkeypatch, tmp_path):
    monkeypatch.setattr(drawing, "fit_figure", lambda saved: 1 / 0)
    with pytest.warns(SoarWarning) as caught:
        written = plots.draw(save(result(**FLAT), tmp_path / "out"))
    assert "fit.png could not be drawn" in str(caught[0].message)
    assert [file.name for file in written] == ["source.png", "history.png", "report.html"]


def test_a_full_disk_warns_and_leaves_the_folder_alone(
    result, save, crashing, monkeypatch, tmp_path
):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = save(result(**FLAT), tmp_path / "out")
    before = set(folder.iterdir())
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(SoarWarning) as caught:
        assert plots.draw(folder) == []
    assert "No pictures were added" in str(caught[-1].message)
    assert set(folder.iterdir()) == before
