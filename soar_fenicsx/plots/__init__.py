"""Pictures and the report of a result. The libraries that draw are imported on first use."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from soar_fenicsx.errors import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from soar_fenicsx.results.record import Record


def preload() -> None:
    """Import what draws. If that fails, drawing will say so."""
    with suppress(Exception):
        import soar_fenicsx.plots.drawing  # noqa: F401


def draw(folder: Path) -> list[Path]:
    """Add the pictures and the report to a result folder. A failure only warns."""
    [files] = draw_each([folder])
    return files


def draw_each(folders: Iterable[Path]) -> Generator[list[Path]]:
    """`draw` for one folder after another, with one start of PyVista."""
    from soar_fenicsx.plots.renderer import Renderer

    # Started first, so that PyVista loads while Matplotlib and the result do.
    with Renderer() as renderer:
        for folder in folders:
            try:
                from soar_fenicsx.plots.drawing import draw_folder

                yield draw_folder(folder, renderer)
            except Exception as error:
                warn(f"No pictures were added to {folder}; `soar report` tries again. {error}")
                yield []


def draw_batch(folders: Sequence[Path]) -> list[Path]:
    """Add the plot of each source's power beside the folders of a batch. A failure only warns."""
    try:
        from soar_fenicsx.plots.drawing import draw_powers

        return [draw_powers(folders)]
    except Exception as error:
        warn(f"The powers of the batch were not drawn; `soar report` tries again. {error}")
        return []


def source_figure(saved: "Record") -> "Figure":
    """The source in 2D, or three slices through its peak in 3D. Needs no OpenGL."""
    from soar_fenicsx.plots.fields import source_sheet

    return source_sheet(saved).figure()
