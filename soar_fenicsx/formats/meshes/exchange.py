"""Move rows of arrays between ranks."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices

SAMPLE = 2000  # cells for each rank from which the cuts of the partition are found

type SizeCheck = Callable[[int, int, MPI.Comm], None]
"""Refuses a mesh by its nodes and its dimension."""


class Route:
    """Takes each row to the rank named for it, and answers back to where the rows came from."""

    def __init__(self, comm: MPI.Comm, ranks: NDArray[np.integer]) -> None:
        self._comm = comm
        # Narrow integers are sorted by radix, in linear time.
        self._order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: NDArray) -> NDArray:
        return self._swap(rows[self._order], self._sent, self._received)

    def answer(self, rows: NDArray) -> NDArray:
        arrived = self._swap(np.ascontiguousarray(rows), self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def answer_in_order(self, rows: NDArray, answers: NDArray) -> None:
        """Without a copy, where the ranks were named in rising order."""
        width = rows.shape[1]
        self._comm.Alltoallv([rows, self._received * width], [answers, self._sent * width])

    def _swap(self, rows: NDArray, sent: Indices, received: Indices) -> NDArray:
        width = math.prod(rows.shape[1:])
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived


class Lookup:
    """Fetches rows, by global index, of arrays of which each rank holds `held` in turn."""

    def __init__(self, comm: MPI.Comm, held: int, indices: NDArray[np.integer]) -> None:
        ends = np.cumsum(comm.allgather(held))
        self._held, self._route = held, Route(comm, np.searchsorted(ends, indices, side="right"))
        self.asked = self._route.send(indices) - (ends[comm.rank] - held)

    def __call__(self, rows: NDArray) -> NDArray:
        return self._route.answer(rows[self.asked])

    def fill(self, rows: NDArray, fetched: NDArray) -> None:
        """The same in place, for rising indices."""
        self._route.answer_in_order(rows.take(self.asked, axis=0), fetched)

    def least(self, offers: NDArray[np.integer]) -> NDArray:
        """For each index, the least that any rank offers for it."""
        least = np.full(self._held, np.iinfo(offers.dtype).max, offers.dtype)
        np.minimum.at(least, self.asked, self._route.send(offers))
        return self(least)


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of the counts of the lower ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def partition(comm: MPI.Comm, positions: Floats) -> Indices:
    """A rank for each position, by recursive coordinate bisection.

    It takes a fraction of a graph partitioner's time and accepts any number of cells. The
    factorization reorders the unknowns anyway.
    """
    stride = max(comm.allreduce(len(positions)) // (SAMPLE * comm.size), 1)
    sample = np.concatenate(comm.allgather(positions[::stride]))
    return _bisect(positions, sample, comm.size)


def _bisect(positions: Floats, sample: Floats, parts: int) -> Indices:
    ranks = np.zeros(len(positions), dtype=np.int64)
    if parts > 1 and len(sample):
        axis, lower = np.ptp(sample, axis=0).argmax(), parts // 2
        cut = np.quantile(sample[:, axis], lower / parts)
        below, sampled = positions[:, axis] <= cut, sample[:, axis] <= cut
        ranks[below] = _bisect(positions[below], sample[sampled], lower)
        ranks[~below] = lower + _bisect(positions[~below], sample[~sampled], parts - lower)
    return ranks
