"""Draw all pictures of a result and its report, so that one failure costs one file."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from soar_fenicsx.errors import warn
from soar_fenicsx.plots.anatomy import Anatomy
from soar_fenicsx.plots.coefficients import fitted_figure
from soar_fenicsx.plots.curves import fit_figure, history_figure, inside
from soar_fenicsx.plots.fields import blind_sheet, source_sheet
from soar_fenicsx.plots.files import FILES
from soar_fenicsx.plots.png import encoded
from soar_fenicsx.plots.powers import powers_figure
from soar_fenicsx.plots.renderer import Renderer
from soar_fenicsx.plots.report import report
from soar_fenicsx.plots.sheet import Sheet
from soar_fenicsx.plots.state import field_sheet
from soar_fenicsx.plots.style import DPI
from soar_fenicsx.plots.surface import surface_sheet
from soar_fenicsx.plots.traces import course_figure, traces_figure
from soar_fenicsx.plots.volume import volume_sheet
from soar_fenicsx.results.folder import Staging
from soar_fenicsx.results.loading import read_record, read_summary
from soar_fenicsx.results.record import Record
from soar_fenicsx.results.tracks import PICTURE


def draw_folder(folder: Path, renderer: Renderer) -> list[Path]:
    files = _contents(read_record(folder, thinned=True), renderer)
    _add(folder, files)
    return [folder / name for name in FILES if name in files]


def draw_powers(folders: Sequence[Path]) -> Path:
    figure = powers_figure([folder.name for folder in folders], list(map(read_summary, folders)))
    _add(folders[0].parent, {PICTURE: figure.png()})
    return folders[0].parent / PICTURE


def _add(folder: Path, files: dict[str, bytes]) -> None:
    with Staging(folder) as staging:
        for name, content in files.items():
            (staging.path / name).write_bytes(content)
        staging.commit(replace=False)


def _contents(saved: Record, renderer: Renderer) -> dict[str, bytes]:
    anatomy = Anatomy(saved) if saved.summary["dimension"] == 3 else None
    files, packed, pending = {}, {}, {}
    for name, make in _sheets(saved, anatomy).items():
        with _attempt(name):
            sheet = make()
            pending[name] = sheet, renderer.submit(sheet.layers(), sheet.pixels)
    charts = {"history.png": history_figure, "fit.png": fit_figure}
    if saved.summary.get("fitted"):
        charts["fitted.png"] = fitted_figure
    if "t" in saved.fit:
        charts["traces.png"] = traces_figure
    if saved.course:
        charts["course.png"] = course_figure
    with ThreadPoolExecutor(1) as packer:  # zlib works beside the interpreter.
        for name, chart in charts.items():
            with _attempt(name):
                packed[name] = packer.submit(encoded, chart(saved).pixels(), DPI)
        for name, (sheet, request) in pending.items():
            with _attempt(name):
                figure = sheet.figure(renderer.collect(request))
                packed[name] = packer.submit(encoded, figure.pixels(), DPI)
    for name, png in packed.items():
        with _attempt(name):
            files[name] = png.result()
    with _attempt("report.html"):
        files["report.html"] = report(saved.summary, files, anatomy).encode(errors="replace")
    return files


def _sheets(saved: Record, anatomy: Anatomy | None) -> dict[str, Callable[[], Sheet]]:
    sheets = {"source.png": lambda: source_sheet(saved)}
    if anatomy and not anatomy.on_skin:
        sheets = {"source.png": lambda: volume_sheet(anatomy), "slices.png": sheets["source.png"]}
    if anatomy and not inside(saved.fit).all():
        sheets["surface.png"] = lambda: surface_sheet(anatomy)
    if saved.field is not None and saved.summary.get("peak"):
        sheets["field.png"] = lambda: field_sheet(saved)
    if "detection_limit" in saved.grid.point_data and saved.summary["blind"]:
        sheets["blind.png"] = lambda: blind_sheet(saved)
    return sheets


@contextmanager
def _attempt(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"{name} could not be drawn ({type(error).__name__}: {error}).")
