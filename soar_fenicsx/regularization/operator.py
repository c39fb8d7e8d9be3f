"""What a method sees: a linear operator between two spaces with inner products.

Vectors come in blocks of shape (entries, columns), a column for each data set. Under MPI a block
holds the entries that this rank owns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise, product

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.parallel import reduce

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]

_PIECE = 2**22


def _identity(block: Array) -> Array:
    return block


@dataclass(frozen=True)
class Space:
    """Coefficient vectors with the inner product ⟨x, y⟩ = xᵀ gram(y).

    Attributes:
        ids: A name for each local entry that does not depend on the number of ranks.
        gram: Multiplies a block by the Gram matrix.
        comm: The ranks that share the entries.
    """

    ids: Indices
    gram: Callable[[Array], Array] = _identity
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    @classmethod
    def euclidean(cls, size: int) -> "Space":
        return cls(np.arange(size))

    def zeros(self, columns: int) -> Array:
        return np.zeros((len(self.ids), columns), order="F")

    def inner(self, x: Array, y: Array) -> Array:
        """The inner product of each column of x with the same column of y."""
        local = np.vecdot(x.T, self.gram(y).T)
        return local if self.comm is MPI.COMM_SELF else reduce(self.comm, local)

    def norm(self, x: Array) -> Array:
        return np.sqrt(abs(self.inner(x, x)))

    def products(self, x: Array, y: Array) -> Array:
        """The inner products of all columns of x with all columns of y."""
        return reduce(self.comm, x.T @ self.gram(y))

    def random(self, columns: int, seed: int = 0) -> Array:
        """Normal deviates that are the same on any number of ranks."""
        count = int(reduce(self.comm, self.ids.max(initial=-1), MPI.MAX)) + 1
        generator, block = np.random.default_rng(seed), self.zeros(columns)
        # In pieces, since no rank has room for all entries of a very large space.
        for column, first in product(block.T, range(0, count, _PIECE)):
            own = np.flatnonzero((self.ids >= first) & (self.ids < first + _PIECE))
            deviates = generator.standard_normal(min(_PIECE, count - first))
            column[own] = deviates[self.ids[own] - first]
        return block


@dataclass(frozen=True)
class Metric:
    """A space, and the inverse of its Gram matrix."""

    space: Space
    solve: Callable[[Array], Array]


class Operator(ABC):
    """A linear map K from sources to data. The adjoint is taken in the two inner products."""

    sources: Space
    data: Space

    @property
    def accuracy(self) -> float:
        """The relative error of its results, where that is more than rounding."""
        return 0.0

    @abstractmethod
    def apply(self, sources: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, data: Array) -> Array: ...

    def solve_shifted(self, shift: float, right: Array, guess: Array) -> Array:
        """Solve (K*K + shift) p = right by conjugate gradients."""

        def normal(block: Array) -> Array:
            return self.adjoint(self.apply(block)) + shift * block

        solution, residual = guess, right - normal(guess)
        direction, energy = residual, self.sources.inner(residual, residual)
        goal = 1e-26 * self.sources.inner(right, right)
        while (energy > goal).any():
            image = normal(direction)
            length = divide(energy, self.sources.inner(direction, image))
            solution, residual = solution + length * direction, residual - length * image
            previous, energy = energy, self.sources.inner(residual, residual)
            direction = residual + divide(energy, previous) * direction
        return solution


class Diagonal(Operator):
    """An operator in the coordinates of its singular vectors."""

    def __init__(self, values: Array) -> None:
        self.values = values[:, None]
        self.sources = self.data = Space.euclidean(len(values))

    def apply(self, sources: Array) -> Array:
        return self.values * sources

    def adjoint(self, data: Array) -> Array:
        return self.values * data

    def solve_shifted(self, shift: float, right: Array, guess: Array) -> Array:
        return right / (self.values**2 + shift)


class Stacked[Part: Operator](Operator):
    """Several operators on one source, with their data one below the other."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self.sources = parts[0].sources
        ends = np.cumsum([0, *(len(part.data.ids) for part in parts)])
        self._rows = rows = [slice(*pair) for pair in pairwise(ends)]
        ids = np.concatenate([part.data.ids * len(parts) + i for i, part in enumerate(parts)])

        # Not a method: a cycle of references would keep the parts' solvers alive.
        def gram(data: Array) -> Array:
            return stack([part.data.gram(data[own]) for part, own in zip(parts, rows, strict=True)])

        self.data = Space(ids, gram, parts[0].data.comm)

    @property
    def accuracy(self) -> float:
        return max(part.accuracy for part in self.parts)

    def split(self, data: Array) -> list[Array]:
        return [data[rows] for rows in self._rows]

    def apply(self, sources: Array) -> Array:
        return stack([part.apply(sources) for part in self.parts])

    def adjoint(self, data: Array) -> Array:
        pieces = list(zip(self.parts, self.split(data), strict=True))
        if len(pieces) > 1:  # A part whose data are zero needs no solve.
            needed = reduce(self.data.comm, [piece.any() for _, piece in pieces])
            pieces = list(compress(pieces, needed)) or pieces[:1]
        first, *others = (part.adjoint(piece) for part, piece in pieces)
        return sum(others, first)


class Reweighted(Operator):
    """An operator whose sources have a diagonal inner product, with that multiplied by weights."""

    def __init__(self, operator: Operator, weights: Array) -> None:
        self.operator, self.weights, self.data = operator, weights[:, None], operator.data
        diagonal = operator.sources.gram(self.weights)
        self.sources = replace(operator.sources, gram=lambda block: diagonal * block)

    @property
    def accuracy(self) -> float:
        return self.operator.accuracy

    def apply(self, sources: Array) -> Array:
        return self.operator.apply(sources)

    def adjoint(self, data: Array) -> Array:
        return self.operator.adjoint(data) / self.weights


class Renormed(Operator):
    """An operator with another inner product on its sources."""

    def __init__(self, operator: Operator, metric: Metric) -> None:
        self.operator, self.metric = operator, metric
        self.sources, self.data = metric.space, operator.data

    @property
    def accuracy(self) -> float:
        return self.operator.accuracy

    def apply(self, sources: Array) -> Array:
        return self.operator.apply(sources)

    def adjoint(self, data: Array) -> Array:
        return self.metric.solve(self.operator.sources.gram(self.operator.adjoint(data)))


def stack(blocks: Sequence[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def divide(numerator: Array, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is."""
    return numerator / np.where(denominator == 0, np.inf, denominator)
