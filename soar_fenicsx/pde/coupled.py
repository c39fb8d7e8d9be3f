"""The solver for CCBM's complex system, on real and complex PETSc alike."""

import numpy as np
from petsc4py import PETSc

from soar_fenicsx.pde.conjugate import ConjugateGradients
from soar_fenicsx.pde.matrices import COMPLEX, Sparse
from soar_fenicsx.pde.multigrid import Cycle, Hierarchy
from soar_fenicsx.pde.petsc_options import PREFIX
from soar_fenicsx.pde.planning import Budget
from soar_fenicsx.pde.solvers import Solver
from soar_fenicsx.regularization.operator import Array

# It keeps the preconditioned vectors, which saves a cycle at the end of each solve.
_FLEXIBLE = {"ksp_type": "fgmres"}


class CoupledSolver(Solver):
    """Solves (S + iB) u = f for real S and B: natively on complex PETSc, else in real blocks."""

    def __init__(self, real: Sparse, imaginary: Sparse, dimension: int, budget: Budget) -> None:
        self._parts = real, imaginary
        self._hierarchy: Hierarchy | None = None
        super().__init__(real, dimension, budget, coupled=True)

    def real_cycle(self, share: float) -> Cycle | None:
        """One for S + share · B that needs no set-up, if there is a hierarchy."""
        return self._hierarchy.cycle(share) if self._hierarchy else None

    def _compiled(self) -> ConjugateGradients | None:
        if self.route == "multigrid":
            self._hierarchy = Hierarchy.if_suited(self._parts)
        cycle = self._hierarchy.cycle(1j) if self._hierarchy else None
        return ConjugateGradients(self._parts, cycle) if cycle else None

    def _set_up_petsc(self) -> None:
        (self._set_up_complex if COMPLEX else self._set_up_blocks)(*self._parts)

    def _set_up_complex(self, real: Sparse, imaginary: Sparse) -> None:
        coupling = imaginary.petsc * 1j
        nearby = real.thinned().petsc + coupling if self.route == "multigrid" else None
        self._set_up(real.petsc + coupling, _FLEXIBLE, nearby=nearby)

    def _set_up_blocks(self, real: Sparse, imaginary: Sparse) -> None:
        """[[S, −B], [−B, −S]], which is symmetric. Each rank has its real unknowns first."""
        s, b = real.petsc, -imaginary.petsc
        blocks = PETSc.Mat().createNest([[s, b], [b, -s]], comm=self.comm)
        blocks.assemble()
        if self.route == "direct":
            self._set_up(blocks.convert("aij"), _FLEXIBLE)
        else:
            self._set_up(blocks, _FLEXIBLE, outer=_Presb(real, imaginary, self.symmetric))

    def solve(
        self, real: Array, imaginary: Array | float = 0.0, *, transpose: bool = False
    ) -> tuple[Array, Array]:
        """The real and imaginary parts of u, from those of f."""
        states = self._solve(real + 1j * imaginary, transpose)
        return states.real.copy("F"), states.imag.copy("F")

    def _by_petsc(self, loads: np.ndarray, transpose: bool) -> np.ndarray:
        if COMPLEX:
            return super()._by_petsc(loads, transpose)
        blocks = np.empty((2 * len(loads), loads.shape[1]), order="F")
        blocks[: len(loads)], blocks[len(loads) :] = loads.real, -loads.imag
        states = super()._by_petsc(blocks, transpose)
        return states[: len(loads)] + 1j * states[len(loads) :]


class _Presb:
    """Preconditions the real blocks with two multigrid cycles for S + B.

    With exact inner solves the spectrum lies in [1/2, 1], whatever the mesh, the coefficients and
    the coupling (the preconditioned square block method).
    """

    def __init__(self, real: Sparse, imaginary: Sparse, symmetric: bool) -> None:
        self._coupling, total = imaginary.petsc, (real.thinned() + imaginary).petsc
        total.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self.cycle = PETSc.PC().create(real.comm)
        self.cycle.setOptionsPrefix(PREFIX)
        self.cycle.setOperators(total)
        self._work = [total.createVecRight() for _ in range(3)]

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec, transpose: bool = False) -> None:
        cycle = self.cycle.applyTranspose if transpose else self.cycle.apply
        load, both, imaginary = self._work
        first, second = x.array_r.reshape(2, -1)
        np.subtract(first, second, out=load.array_w)
        cycle(load, both)
        self._coupling.mult(both, load)
        load.array_w[:] = -second - load.array_r
        cycle(load, imaginary)
        real_part, imaginary_part = y.array_w.reshape(2, -1)
        np.subtract(both.array_r, imaginary.array_r, out=real_part)
        imaginary_part[:] = imaginary.array_r

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.apply(pc, x, y, transpose=True)
