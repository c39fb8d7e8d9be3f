"""Bioluminescence tomography of a mouse phantom:  mpirun -n 2 python demos/mouse.py

The phantom has a tumour in a kidney, at (5.5, 14.5, 2.5) mm, and a weaker one in the brain, at
(−1, −26, 2) mm. Its case file names camera frames of its back and its belly.
"""

from pathlib import Path

from mpi4py import MPI

from soar_fenicsx import load_case, reconstruct, write_example

comm, folder = MPI.COMM_WORLD, Path("out/mouse")
if not (folder / "case.toml").exists():
    write_example("mouse", folder)

result = reconstruct(load_case(folder / "case.toml"))
result.save(folder / "result")

if comm.rank == 0:
    print(result)
    print(f"Report: {folder / 'result/report.html'}")
