"""Choose between a factorization and multigrid, and refuse what cannot fit in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mpi4py import MPI

from soar_fenicsx.pde.matrices import COMPLEX
from soar_fenicsx.runtime import memory

type Route = Literal["direct", "multigrid"]


class _Costs(NamedTuple):
    """For n nodes, fitted to PETSc on cubes and unstructured meshes of 9,000 to 120,000.

    The compiled solvers are faster on both routes, but they cannot take every matrix.
    """

    factor_seconds: float  # per n^1.6 in 3D
    factor_bytes: float  # per n^(4/3) in 3D
    plane_factor_bytes: float  # per n in 2D
    substitution_seconds: float  # per n^(4/3) in 3D
    multigrid_seconds: float  # per n
    multigrid_bytes: float  # per n


_REAL = _Costs(5.5e-8, 150, 900, 2.4e-8, 1.3e-6, 700)
_REAL_BLOCKS = _Costs(2.6e-7, 480, 2600, 8e-8, 3.9e-6, 1900)
_COMPLEX = _Costs(1.05e-7, 290, 1700, 4.5e-8, 2.5e-6, 1500)
# The mesh, the matrices, a multigrid solver and the Krylov bases.
_BYTES_PER_NODE = {2: 2500.0, 3: 4000.0}
_SHRINK = "Use a coarser mesh or more machines."


@dataclass(frozen=True)
class Budget:
    """What a solver is wanted for.

    Attributes:
        route: The user's choice, if any.
        solves: The expected number of right-hand sides.
        block: How many of them come at once.
        options: PETSc options, without a prefix.
    """

    route: Route | Literal["auto"] = "auto"
    solves: int = 1
    block: int = 1
    options: Mapping[str, object] = field(default_factory=dict)


def choose(budget: Budget, nodes: int, dimension: int, coupled: bool, comm: MPI.Comm) -> Route:
    """The faster route among those that fit."""
    if budget.route == "direct":
        require_room_to_factorize(nodes, dimension, coupled, comm)
        return "direct"
    costs, fill = _costs(coupled), nodes ** (4 / 3)
    factors = _factor_bytes(nodes, dimension, coupled)
    # Most of a substitution goes into reading the factors, which a block does once.
    substitution = costs.substitution_seconds * fill * (0.14 + 0.86 / budget.block)
    direct = costs.factor_seconds * nodes**1.6 + budget.solves * substitution
    multigrid = (budget.solves + 3) * costs.multigrid_seconds * nodes
    faster = dimension == 2 or direct < multigrid + 0.5
    if budget.route == "multigrid" or not faster or factors > 0.5 * memory.available_memory(comm):
        memory.require_memory(
            costs.multigrid_bytes * nodes, f"Multigrid on {nodes:,} nodes", comm, _SHRINK
        )
        return "multigrid"
    return "direct"


def _costs(coupled: bool) -> _Costs:
    return _COMPLEX if COMPLEX else _REAL_BLOCKS if coupled else _REAL


def _factor_bytes(nodes: int, dimension: int, coupled: bool) -> float:
    if dimension == 2:
        return _costs(coupled).plane_factor_bytes * nodes
    return _costs(coupled).factor_bytes * nodes ** (4 / 3)


def require_room_to_factorize(nodes: int, dimension: int, coupled: bool, comm: MPI.Comm) -> None:
    needed = _factor_bytes(nodes, dimension, coupled)
    advice = 'Set linear_solver = "auto" or "multigrid".'
    memory.require_memory(needed, f"Factorizing a matrix of {nodes:,} nodes", comm, advice)


def require_room(nodes: int, dimension: int, comm: MPI.Comm, advice: str = _SHRINK) -> None:
    """Refuse a mesh that is too large for even the leanest run."""
    needed = _BYTES_PER_NODE.get(dimension, 0) * nodes
    memory.require_memory(needed, f"A mesh of {nodes:,} nodes", comm, advice)
