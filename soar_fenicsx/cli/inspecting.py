"""`soar inspect` and `soar doctor`, which need no DOLFINx."""

from dataclasses import asdict
from pathlib import Path

from soar_fenicsx.cli.console import Console


def inspect(console: Console, mesh: Path, tags: Path | None, voxel_size: float | None) -> None:
    from soar_fenicsx.formats.meshes import describe, read_mesh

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
