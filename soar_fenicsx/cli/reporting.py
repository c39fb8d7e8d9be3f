"""`soar report`, which needs no DOLFINx."""

from collections.abc import Sequence
from pathlib import Path

from soar_fenicsx.cli.console import Console


def report(console: Console, folder: Path, nifti: bool) -> None:
    from soar_fenicsx.results.loading import read_summary

    folders = [folder / name for name in read_summary(folder).get("datasets", [""])]
    console.outcome({"files": [str(file) for file in illustrate(console, folders, True, nifti)]})


def illustrate(
    console: Console, folders: Sequence[Path], pictures: bool, nifti: bool
) -> list[Path]:
    """Add pictures, or a NIfTI volume, to results whose numbers are saved."""
    from soar_fenicsx.plots import draw_batch, draw_each

    written: list[Path] = []
    if nifti:
        from soar_fenicsx.results.nifti import export_nifti

        written += map(export_nifti, folders)
    if pictures:
        console.progress("Drawing", 0, len(folders))
        for done, files in enumerate(draw_each(folders), 1):
            console.progress("Drawing", done, len(folders))
            written += files
    main = ["source.png", "report.html", "source.nii.gz"]
    shown = [file for file in written if file.name in main and len(folders) == 1]
    if pictures and len(folders) > 1:
        written += (shown := draw_batch(folders))
    if shown:
        console.say(f"See {' and '.join(map(str, shown))}")
    return written
