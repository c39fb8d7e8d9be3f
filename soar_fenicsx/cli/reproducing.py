"""`soar reproduce`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from soar_fenicsx.cli.console import Console
from soar_fenicsx.formats.tables import write_csv
from soar_fenicsx.paper.published import Entry, entries
from soar_fenicsx.paper.reproduction import Bench, Reproduced
from soar_fenicsx.parallel import on_root, together
from soar_fenicsx.results.folder import Staging, check_writable
from soar_fenicsx.results.record import Grid

comm = MPI.COMM_WORLD


def reproduce(console: Console, tables: Sequence[int], output: Path, pictures: bool) -> None:
    on_root(comm, lambda: check_writable(output, ["tables.csv", "tables.md"]))
    wanted = [entry for entry in entries() if not tables or entry.table in tables]
    found, grids, solves = dict[Entry, Reproduced](), dict[int, Grid](), 0
    own = sorted({entry.example for entry in wanted})[comm.rank :: comm.size]
    with together(comm):
        for example in own:
            console.progress(f"Example {example}")
            bench, runs = Bench(example), [entry for entry in wanted if entry.example == example]
            for done, result in enumerate(bench.reproduce(runs), 1):
                found[result.entry] = result
                console.progress(f"Example {example}", done, len(runs))
            grids[example] = _sources(bench, found, example)
            solves += bench.model.cost().solves
    for theirs, their_grids in comm.allgather((found, grids)):
        found, grids = found | theirs, grids | their_grids
    rows = [found[entry].row() for entry in wanted]
    on_root(comm, lambda: _write(output, rows, grids, pictures))
    scores = {
        table: [row["agrees"] == "yes" for row in rows if row["table"] == table]
        for table in sorted({e.table for e in wanted})
    }
    console.say(
        *(
            f"Table {table}: {sum(marks)} of {len(marks)} entries agree"
            for table, marks in scores.items()
        )
    )
    console.say(f"{output / 'tables.md'} has ours beside the published values")
    agreeing = sum(map(sum, scores.values()))
    console.outcome({"entries": len(rows), "agree": agreeing, "pde_solves": comm.allreduce(solves)})


def _sources(bench: Bench, found: dict[Entry, Reproduced], example: int) -> Grid:
    """The true source, and each method's of Table 9 at its lowest noise."""
    shown = [r for e, r in found.items() if (e.table, e.example, e.noise) == (9, example, 0.05)]
    recovered = {r.entry.method: r.source for r in sorted(shown, key=lambda r: r.entry.method)}
    domain = bench.problem.support.region.domain
    return Grid(domain.points, domain.space.dofmap.list.copy(), {"true": bench.truth, **recovered})


def _write(
    output: Path, rows: list[dict[str, Any]], grids: dict[int, Grid], pictures: bool
) -> None:
    with Staging(output) as staging:
        write_csv(staging.path / "tables.csv", {key: [row[key] for row in rows] for key in rows[0]})
        (staging.path / "tables.md").write_text(_markdown(rows), encoding="utf-8")
        if pictures:
            from soar_fenicsx.plots.paper import draw_figures

            draw_figures(rows, grids, staging.path)
        staging.commit(replace=False)


def _markdown(rows: list[dict[str, Any]]) -> str:
    settings = ("example", "method", "noise", "tau", "step", "damping")
    header = [*settings, "error", "published", "iterations", "published", "agrees"]
    lines = [
        "# Zhang and Gong's tables, recomputed",
        "",
        "Over several draws of the noise: the median, and the range.",
    ]
    for table in sorted({row["table"] for row in rows}):
        lines += [
            "",
            f"## Table {table}",
            "",
            f"| {' | '.join(header)} |",
            "|---" * len(header) + "|",
        ]
        for row in (row for row in rows if row["table"] == table):
            cells = ["" if row[key] is None else str(row[key]) for key in settings]
            for key, form in (("l2_error", ".4f"), ("iterations", "d")):
                spread = f" ({row[f'{key}_min']:{form}} to {row[f'{key}_max']:{form}})" * (
                    row["draws"] > 1
                )
                cells += [f"{row[key]:{form}}{spread}", f"{row[f'published_{key}']:{form}}"]
            lines.append(f"| {' | '.join(cells)} | {row['agrees']} |")
    return "\n".join(lines) + "\n"
