"""`soar inspect`, `soar report` and `soar doctor`, which need no DOLFINx."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from soar_fenicsx.cli.console import Console


def inspect(console: Console, mesh: Path, tags: Path | None, voxel_size: float | None) -> None:
    from soar_fenicsx.io.meshes import describe, read_mesh

    facts = describe(read_mesh(mesh, tags=tags, voxel_size=voxel_size))
    cells, measure = ("triangles", "area") if facts["dimension"] == 2 else ("tetrahedra", "volume")
    console.say(
        f"{mesh}: {facts['dimension']}D, {facts['nodes']:,} nodes, {facts['cells']:,} {cells}, "
        f"{measure} {facts['measure']:.6g}, {facts['components']} connected component(s)",
        "Bounding box: "
        + " × ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(*facts["bounding_box"], strict=True)),
    )
    for kind, heading in (("regions", "region"), ("boundaries", "boundary")):
        if rows := [
            [group[key] for key in ("tag", "name", "cells", "measure")] for group in facts[kind]
        ]:
            console.table([[heading, "name", "cells", "measure"], *rows])
    console.outcome(facts)


def report(console: Console, folder: Path, nifti: bool) -> None:
    from soar_fenicsx.io.loading import read_summary

    folders = [folder / name for name in read_summary(folder).get("datasets", [""])]
    console.outcome({"files": [str(file) for file in illustrate(console, folders, True, nifti)]})


def illustrate(
    console: Console, folders: Sequence[Path], pictures: bool, nifti: bool
) -> list[Path]:
    """Add pictures, or a NIfTI volume, to results whose numbers are saved."""
    from soar_fenicsx.plots import draw_each

    written: list[Path] = []
    if nifti:
        from soar_fenicsx.io.nifti import export_nifti

        written += map(export_nifti, folders)
    if pictures:
        console.progress("Drawing", 0, len(folders))
        for done, files in enumerate(draw_each(folders), 1):
            console.progress("Drawing", done, len(folders))
            written += files
    shown = [
        file for file in written if file.name in ("source.png", "report.html", "source.nii.gz")
    ]
    if len(folders) == 1 and shown:
        console.say(f"See {' and '.join(map(str, shown))}")
    return written


def doctor(console: Console) -> None:
    from soar_fenicsx.runtime.doctor import diagnose

    checks = diagnose()
    for check in checks:
        console.say(f"{'ok    ' if check.ok else 'FAILED'} {check.name}: {check.detail}")
        if check.remedy:
            console.say(f"       {check.remedy}")
    console.outcome([asdict(check) for check in checks])
    if not all(check.ok for check in checks):
        raise SystemExit(1)
