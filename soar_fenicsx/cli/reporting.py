"""`soar report`, which needs no DOLFINx."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from soar_fenicsx.cli.console import Console


def report(console: Console, folder: Path, nifti: bool) -> None:
    from soar_fenicsx.results.loading import read_summary

    folders = [folder / name for name in read_summary(folder).get("datasets", [""])]
    written: list[Path] = []
    console.progress("Drawing", 0, len(folders))
    for done, files in enumerate(illustrate(folders, True, nifti), 1):
        console.progress("Drawing", done, len(folders))
        written += files
    written += conclude(console, folders, True, written)
    console.outcome({"files": list(map(str, written))})


def illustrate(folders: Sequence[Path], pictures: bool, nifti: bool) -> Generator[list[Path]]:
    """Add pictures, or a NIfTI volume, to one saved result after another, and yield its files."""
    from soar_fenicsx.plots import draw_each
    from soar_fenicsx.results.nifti import export_nifti

    with closing(draw_each(folders)) as drawings:
        for folder in folders:
            volumes = [export_nifti(folder)] if nifti else []
            yield volumes + (next(drawings) if pictures else [])


def conclude(
    console: Console, folders: Sequence[Path], pictures: bool, written: Sequence[Path]
) -> list[Path]:
    """Draw the overview of a batch, which is returned, and say where to look."""
    from soar_fenicsx.plots import draw_batch

    overview = draw_batch(folders) if pictures and len(folders) > 1 else []
    main = ["source.png", "report.html", "source.nii.gz"]
    if shown := overview or [file for file in written if file.name in main and len(folders) == 1]:
        console.say(f"See {' and '.join(map(str, shown))}")
    return overview
