"""PETSc's options for each route, and how the user's overrule them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI

from petsc4py import PETSc

from soar_fenicsx.errors import warn
from soar_fenicsx.pde.planning import Route

PREFIX = "soar_"
BLOCK = 64
TOLERANCE = 1e-8
_DIRECT = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,
    "mat_mumps_icntl_27": BLOCK,
}
# MUMPS's block low-rank LDLᵀ, with nothing dropped, is several times faster than its plain one.
_LARGE_DIRECT = {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-14}
_MULTIGRID = {
    "ksp_rtol": TOLERANCE,
    "ksp_atol": 0.0,
    "ksp_max_it": 500,
    "ksp_norm_type": "unpreconditioned",
    "ksp_gmres_restart": 40,
    "pc_type": "gamg",
    "pc_use_amat": False,
    "pc_gamg_threshold": 0.04,
    "pc_gamg_threshold_scale": 0.5,
    "pc_gamg_aggressive_coarsening": 2,
    # The same squared graph as by default, in a third of the time.
    "pc_gamg_square_0_mat_product_algorithm": "at*b",
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    # PETSc's bound on a pivot is absolute, and a sound matrix in SI units can lie below it.
    "mg_levels_sub_pc_factor_zeropivot": 0.0,
    "mg_coarse_sub_pc_factor_zeropivot": 0.0,
}


def defaults(route: Route, nodes: int, symmetric: bool) -> dict[str, object]:
    if route == "direct":
        large = _LARGE_DIRECT if nodes > 20_000 else {}
        return {**_DIRECT, "pc_type": "cholesky" if symmetric else "lu", **large}
    # SOR has no transpose for a matrix that is not symmetric.
    return {**_MULTIGRID, "mg_levels_pc_type": "sor" if symmetric else "bjacobi"}


def overruled(chosen: Mapping[str, object]) -> bool:
    """Whether the user has a say in how to solve, so that PETSc alone must do it."""
    return bool(chosen or PETSc.Options(PREFIX).getAll())


@contextmanager
def in_database(
    ours: Mapping[str, object], chosen: Mapping[str, object], comm: MPI.Comm
) -> Iterator[None]:
    """Our options, overruled by `-soar_…` in PETSc's database, overruled by the chosen ones."""
    database = PETSc.Options(PREFIX)
    before = database.getAll()
    chosen = {name.lstrip("-"): value for name, value in chosen.items()}
    options = {**ours, **before, **chosen}
    for name, value in options.items():
        database[name] = value
    try:
        yield
        for name in chosen:
            if not comm.allreduce(PETSc.Options().used(PREFIX + name), MPI.LOR):
                warn(f"The PETSc option '{name}' was not used by every solver.")
    finally:
        for name in options:
            del database[name]
        for name, value in before.items():
            database[name] = value
