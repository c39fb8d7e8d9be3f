"""RegPy's CGNE on a peer's operator, until an error is met. CELLS FOLDER ERROR LIBRARY SOLVER."""

import importlib
import json
import sys
from pathlib import Path

import cube_case as case
import numpy as np
from regpy.hilbert import GramHilbertSpace
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.linear.cgne import CGNE
from regpy.vecsps import NumPyVectorSpace
from scipy import sparse
from scipy.sparse.linalg import cg


class Linear(Operator):
    def __init__(self, forward: case.Map, transposed: case.Map, columns: int, rows: int) -> None:
        super().__init__(NumPyVectorSpace(columns), NumPyVectorSpace(rows), linear=True)
        self.forward, self.transposed = forward, transposed

    def _eval(self, x: np.ndarray) -> np.ndarray:
        return self.forward(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.transposed(y)


def hilbert(gram: sparse.csr_array) -> GramHilbertSpace:
    size, scaling = gram.shape[0], sparse.diags_array(1 / gram.diagonal())

    def solve(x: np.ndarray) -> np.ndarray:
        return cg(gram, x, rtol=1e-10, M=scaling)[0]

    return GramHilbertSpace(
        Linear(gram.dot, gram.dot, size, size), Linear(solve, solve, size, size)
    )


cells, folder, goal = int(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3])
cube = case.cube(cells)
solve, whole, core, skin = importlib.import_module(f"cube_{sys.argv[4]}").system(cube, sys.argv[5])
inside = case.inside(cube.points.T)
load = core[:, inside]
gram, true = load[inside], case.truth(cube.points[inside].T)
operator = Linear(
    lambda p: solve(load @ p).imag, lambda r: load.T @ solve(r).imag, len(true), len(inside)
)
data = -solve(1j * (skin @ np.load(folder / f"data{cells}.npy").ravel())).imag
solver = CGNE(Setting(operator, hilbert(gram), hilbert(whole)), data, logging_level="ERROR")
for iterations, (source, _) in enumerate(solver, 1):
    error = np.sqrt((source - true) @ gram @ (source - true) / (true @ gram @ true))
    if error <= goal or iterations == 50:
        break
grid = np.zeros(len(inside))
grid[inside] = source
np.save(folder / "regpy.npy", grid.reshape((cells + 1,) * 3))
print(json.dumps({"error": error, "iterations": iterations}))
