"""A user's forms, compiled once and assembled many times, on either build of PETSc."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import dolfinx
import numpy as np
import ufl
from dolfinx.cpp.la import SparsityPattern
from dolfinx.fem import DirichletBC, Function
from dolfinx.mesh import EntityMap

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import lasting, reduce
from soar_fenicsx.pde.matrices import Rows, Sparse, sparsity
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.runtime.forms import compile_form


class Compiled:
    """A linear or a bilinear form. Its values are real, whatever type its Functions have."""

    def __init__(self, form: ufl.Form, dtype: np.dtype, entity_maps: Sequence[EntityMap]) -> None:
        self.form = compile_form(form, dtype=dtype.type, entity_maps=list(entity_maps))
        self._dtype, self._comm = dtype, lasting(self.form.mesh.comm)

    def vector(
        self, lifted: "Compiled | None" = None, bcs: Sequence[DirichletBC] = (), u: Function = None
    ) -> Array:
        """With conditions, the residual of Newton's method at u for the `lifted` Jacobian."""
        vector = dolfinx.fem.assemble_vector(self.form)
        if lifted and bcs:
            dolfinx.fem.apply_lifting(vector.array, [lifted.form], [bcs], [u.x.array], -1.0)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        for condition in bcs:
            condition.set(vector.array, u.x.array, -1.0)
        return self._real(vector.array[: vector.index_map.size_local * vector.block_size])

    def rows(self, bcs: Sequence[DirichletBC] = ()) -> Rows:
        """With every entry that can ever be other than zero."""
        local = dolfinx.la.matrix_csr(self._pattern, dolfinx.la.BlockMode.expanded, self._dtype)
        dolfinx.fem.assemble_matrix(local, self.form, list(bcs))
        local.scatter_reverse()
        pointers, columns = local.indptr[: local.index_map(0).size_local + 1], local.index_map(1)
        indices = columns.local_to_global(local.indices[: pointers[-1]])
        return Rows(pointers.copy(), indices, self._real(local.data[: pointers[-1]]))

    def matrix(self, bcs: Sequence[DirichletBC] = ()) -> Sparse:
        dofmap = self.form.function_spaces[1].dofmap
        columns = dofmap.index_map.size_local * dofmap.index_map_bs
        return Sparse.from_rows(self.rows(bcs), columns, self._comm)

    @cached_property
    def _pattern(self) -> SparsityPattern:
        return sparsity(self.form)

    def _real(self, values: np.ndarray) -> Array:
        """What is not real, such as the root of a negative number, is no number at all."""
        if self._dtype.kind == "c" and reduce(self._comm, values.imag.any()):
            return np.full(len(values), np.nan)
        return values.real.copy()


class Compiler:
    """Gives equal forms one `Compiled`, so that experiments can tell what they share."""

    def __init__(self, dtype: np.dtype, entity_maps: Sequence[EntityMap]) -> None:
        self._settings = dtype, entity_maps
        self._known: dict[Hashable, tuple[ufl.Form, Compiled]] = {}

    def __call__(self, form: ufl.Form, name: str) -> Compiled:
        tags = {id(integral.subdomain_data()) for integral in form.integrals()}
        inputs = [id(each) for each in (*form.coefficients(), *form.constants())]
        if (key := (form.signature(), *inputs, frozenset(tags))) not in self._known:
            self._known[key] = form, self._compiled(form, name)
        return self._known[key][1]

    def _compiled(self, form: ufl.Form, name: str) -> Compiled:
        inputs = (*form.coefficients(), *form.constants())
        if any(each.dtype != self._settings[0] for each in inputs):
            raise InputError(f"All Functions and Constants of {name} must have the dtype of u.")
        meshes = {
            *form.ufl_domains(),
            *(f.function_space.ufl_domain() for f in form.coefficients()),
        }
        if len(meshes) > 1 + len(self._settings[1]):
            raise InputError(f"{name} joins several meshes, so it needs their entity_maps.")
        try:  # Here on all ranks, since the compiler would find it on one.
            if len(form.arguments()) == 1:
                ufl.algorithms.compute_form_data(form, complex_mode=self._settings[0].kind == "c")
        except ufl.algorithms.check_arities.ArityMismatch as error:
            raise InputError(f"{name} is not linear where it has to be: {error}") from error
        return Compiled(form, *self._settings)
