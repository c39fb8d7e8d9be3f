"""`soar inspect` and `soar doctor`, which need no DOLFINx."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from soar_fenicsx.cli.console import Console


def inspect(console: Console, mesh: Path, tags: Path | None, voxel_size: float | None) -> None:
    from soar_fenicsx.formats.meshes import describe, read_mesh

    facts = describe(read_mesh(mesh, tags=tags, voxel_size=voxel_size))
    cells, measure = ("triangles", "area") if facts["dimension"] == 2 else ("tetrahedra", "volume")
    console.say(
        f"{mesh}: {facts['dimension']}D, {facts['nodes']:,} nodes, {facts['cells']:,} {cells}, "
        f"{measure} {facts['measure']:.6g}, {facts['components']} connected component(s)",
        f"Bounding box: {_box(facts)} {facts['unit'] or '(the file states no unit)'}",
    )
    for kind, heading in (("regions", "region"), ("boundaries", "boundary")):
        if rows := [
            [*(group[key] for key in ("tag", "name", "cells", "measure")), _box(group)]
            for group in facts[kind]
        ]:
            console.table([[heading, "name", "cells", "measure", "bounding box"], *rows])
    console.outcome(facts)


def _box(facts: dict[str, Any]) -> str:
    """Rounding errors are shown as 0."""
    noise = 1e-9 * max(abs(x) for corner in facts["bounding_box"] for x in corner)
    lower, upper = ([x if abs(x) > noise else 0 for x in c] for c in facts["bounding_box"])
    return " × ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(lower, upper, strict=True))


def doctor(console: Console) -> None:
    from soar_fenicsx.cli.doctor import diagnose

    checks = diagnose()
    for check in checks:
        console.say(f"{'ok    ' if check.ok else 'FAILED'} {check.name}: {check.detail}")
        if check.remedy:
            console.say(f"       {check.remedy}")
    console.outcome([asdict(check) for check in checks])
    if not all(check.ok for check in checks):
        raise SystemExit(1)
