"""Numbers for points that do not depend on how ranks share them."""

from mpi4py import MPI

import numpy as np

from soar_fenicsx.regularization.operator import Array, Indices

# A grid far coarser than rounding and far finer than any mesh, off which round coordinates lie.
_STEPS, _OFFSET = 2**28, 0.3183
# Large odd numbers, which scatter the grid's points evenly over 64 bits.
_SCATTER = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], dtype=np.uint64)


def numbers(points: Array, length: float, comm: MPI.Comm) -> Indices:
    """From 0 up, in the order of a hash of the coordinates. Each rank sorts one range of those."""
    grid = np.floor(points / length * _STEPS + _OFFSET).astype(np.int64).view(np.uint64)
    keys = (grid * _SCATTER[: points.shape[1]]).sum(axis=1)
    sorters = ((keys >> 32) * comm.size >> 32).astype(np.int64)
    asked = comm.alltoall([keys[sorters == rank] for rank in range(comm.size)])
    places = np.concatenate(asked).argsort(kind="stable").argsort()
    places += sum(comm.allgather(len(places))[: comm.rank])
    answers = comm.alltoall(np.split(places, np.cumsum([len(part) for part in asked])[:-1]))
    ids = np.empty(len(keys), dtype=np.int64)
    ids[sorters.argsort(kind="stable")] = np.concatenate(answers)
    return ids
