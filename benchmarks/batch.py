"""A hundred data sets against one, on a mesh of about 40,000 nodes; and the start-up times."""

import tempfile
from pathlib import Path

import numpy as np
from harness import SOAR, report, run

from soar_fenicsx import load_result
from soar_fenicsx.formats.meshes import Ball, Box, mesh_shape, write_gmsh
from soar_fenicsx.formats.tables import write_csv

CASE = '[mesh]\nfile = "mesh.msh"\n[source]\nregions = ["core"]\n[data]\nfile = "data0.csv"\n'


def prepare() -> Path:
    """A source that turns over time, with fresh noise in each frame."""
    mesh = mesh_shape(Box((0, 0, 0), (1, 1, 1)), {"core": Ball((0.5, 0.5, 0.5), 0.3)}, 0.0272)
    print(f"  {len(mesh.points):,} nodes")
    write_gmsh(folder / "mesh.msh", mesh)
    (case := folder / "case.toml").write_text(CASE + "[simulate]\nnoise = 0\nrefine = 0\n")
    tables = []
    for source in ("1+2*x*y", "1+2*z"):
        run(
            *SOAR,
            "simulate",
            case,
            "--set",
            f"simulate.source={source}",
            "-o",
            folder / "exact.csv",
            cores=2,
        )
        tables.append(np.loadtxt(folder / "exact.csv", delimiter=",", skiprows=1))
    for frame, share in enumerate(np.linspace(0, 1, 100)):
        g1 = share * tables[0][:, 3] + (1 - share) * tables[1][:, 3]
        g1 *= 1 + 0.01 * np.random.default_rng(frame).standard_normal(len(g1))
        points = dict(zip("xyz", tables[0].T, strict=False))
        write_csv(folder / f"data{frame}.csv", points | {"g1": g1})
    return case


def batch() -> None:
    solve = (*SOAR, "solve", prepare(), "--no-plots", "--quiet")
    for ranks in (1, 2):
        one = run(*solve, "-o", folder / "one", cores=ranks, ranks=ranks)
        many = run(
            *solve, "-o", folder / "many", "--set", "data.file=data*.csv", cores=ranks, ranks=ranks
        )
        alone, among = (load_result(folder / name).source for name in ("one", "many/data0"))
        print(f"  {ranks} rank(s): one {one}; a hundred {many}")
        report(
            "difference of the sources",
            np.linalg.norm(alone - among) / np.linalg.norm(alone),
            "<=",
            1e-5,
        )
        report("time of a hundred over that of one", many.seconds / one.seconds, "<=", 5)


def start_up() -> None:
    print(f"  soar --help: {run(*SOAR, '--help', cores=2).seconds:.2f} s")
    run(*SOAR, "example", "example1", folder / "example", cores=2)
    solve = (*SOAR, "solve", folder / "example/case.toml", "-o", folder / "example/out")
    for name, flags in (
        ("cold", ["--no-plots"]),
        ("warm", ["--no-plots"]),
        ("warm, with pictures", []),
    ):
        print(
            f"  Example 1, {name}:",
            run(*solve, *flags, cores=2, XDG_CACHE_HOME=str(folder / "cache")),
        )


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    start_up()
    batch()
