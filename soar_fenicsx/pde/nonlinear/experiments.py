"""The residuals F(u, p; v) of some experiments, and the derivatives that UFL takes of them."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx.fem import DirichletBC, Function
from ufl.algorithms import expand_derivatives

from soar_fenicsx.errors import InputError
from soar_fenicsx.pde.nonlinear.assembly import Compiled, Compiler
from soar_fenicsx.regularization.operator import Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """One state equation.

    Attributes:
        by_state: ∂F/∂u.
        by_unknown: ∂F/∂p.
        free: 1 at this rank's degrees of freedom of u that no condition fixes, else 0.
        matrix: Equal for experiments with one matrix; None if it depends on u.
        linear: Whether u is an affine function of p.
    """

    residual: Compiled
    by_state: Compiled
    by_unknown: Compiled
    bcs: Sequence[DirichletBC]
    free: Array
    matrix: Hashable | None
    linear: bool


class Experiments:
    """They are stated in copies of u and p, so that the user's own keep their values.

    Attributes:
        start: This rank's values of u, from which Newton's method sets out.
    """

    def __init__(
        self,
        forms: Sequence[ufl.Form],
        bcs: Sequence[Sequence[DirichletBC]],
        u: Function,
        p: Function,
        compiler: Compiler,
    ) -> None:
        self.u, self.p, self._compiler = u.copy(), p.copy(), compiler
        dofmap = u.function_space.dofmap
        self.start = u.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs].real.copy()
        self.signatures = [form.signature() for form in forms]
        self.each = [
            self._experiment(ufl.replace(form, {u: self.u, p: self.p}), conditions)
            for form, conditions in zip(forms, bcs, strict=True)
        ]
        self.linear = all(experiment.linear for experiment in self.each)
        alike: dict[Hashable, list[int]] = {}
        for number, experiment in enumerate(self.each):
            alike.setdefault(experiment.matrix or number, []).append(number)
        self.groups = list(alike.values())

    def _experiment(self, form: ufl.Form, bcs: Sequence[DirichletBC]) -> Experiment:
        u, p = self.u, self.p
        by_u, by_p = (expand_derivatives(ufl.derivative(form, each)) for each in (u, p))
        for name, derivative in (("u", by_u), ("p", by_p)):
            if len(derivative.arguments()) != 2 or derivative.empty():
                raise InputError(f"The derivative of F by {name} is zero.")
        free = np.ones(len(self.start))
        for condition in bcs:
            dofs, owned = condition.dof_indices()
            free[dofs[:owned]] = 0
        residual, by_state, by_unknown = (self._compiler(each, "F") for each in (form, by_u, by_p))
        fixed = tuple(u.function_space.mesh.comm.allgather(zlib.crc32(free)))
        matrix = None if u in by_u.coefficients() else (by_state, fixed)
        linear = not {u, p} & {*by_u.coefficients(), *by_p.coefficients()}
        return Experiment(residual, by_state, by_unknown, bcs, free, matrix, linear)

    def set_state(self, values: Array) -> None:
        self.u.x.array[: len(values)] = values
        self.u.x.scatter_forward()

    def residual(self, experiment: Experiment, state: Array) -> Array:
        self.set_state(state)
        return experiment.residual.vector(experiment.by_state, experiment.bcs, self.u)
