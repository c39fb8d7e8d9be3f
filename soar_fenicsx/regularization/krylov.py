"""Block Golub–Kahan bidiagonalization in the operator's own inner products."""

from dataclasses import dataclass

import numpy as np

from soar_fenicsx.regularization.operator import Array, Diagonal, Operator, Space, divide
from soar_fenicsx.regularization.state import LeastSquares

_NEGLIGIBLE = 1e-12
# Two solvers' data agree far better than this.
_SAME_DATA = 1e-4


class Basis:
    """An orthonormal basis that grows by blocks."""

    def __init__(self, space: Space, vectors: Array | None = None) -> None:
        self.space = space
        self._store = space.zeros(0) if vectors is None else np.asfortranarray(vectors)
        self.size = self._store.shape[1]

    @property
    def vectors(self) -> Array:
        return self._store[:, : self.size]

    def extend(self, block: Array, floor: float) -> Array:
        """Add the directions of a block that are new by more than `floor`.

        Returns:
            The block's coordinates in the enlarged basis.
        """
        coordinates, rest = self._split(block, self.vectors)
        while rest.shape[1]:
            energy, axes = np.linalg.eigh(self.space.products(rest, rest))
            # A Gram matrix resolves only so many digits; weaker directions wait for the next pass.
            kept = energy > max(floor**2, 1e-10 * energy[-1])
            if not kept.any():
                break
            new = self._polish(combine(rest, axes[:, kept] / np.sqrt(energy[kept])))
            self._append(new)
            more = self.space.products(new, rest)
            coordinates = np.concatenate([coordinates, more])
            if kept.all() or not new.shape[1]:
                break
            correction, rest = self._split(rest - combine(new, more), self.vectors)
            coordinates += correction
        return coordinates

    def _split(self, block: Array, vectors: Array) -> tuple[Array, Array]:
        coordinates = self.space.products(vectors, block)
        return coordinates, block - combine(vectors, coordinates)

    def _polish(self, block: Array) -> Array:
        """Orthonormalize again what normalizing has magnified; drop what was only rounding."""
        block = self._split(block, self.vectors)[1]
        energy, axes = np.linalg.eigh(self.space.products(block, block))
        return combine(block, axes[:, energy > 0.25] / np.sqrt(energy[energy > 0.25]))

    def _append(self, block: Array) -> None:
        size = self.size + block.shape[1]
        if size > self._store.shape[1]:
            store = self.space.zeros(2 * size + 16)
            store[:, : self.size] = self.vectors
            self._store = store
        self._store[:, self.size : size] = block
        self.size = size


def combine(vectors: Array, coordinates: Array) -> Array:
    """vectors @ coordinates, with contiguous columns."""
    return (coordinates.T @ vectors.T).T


@dataclass(frozen=True)
class Projection:
    """A problem restricted to a Krylov space, in the coordinates of its singular vectors.

    Attributes:
        problem: The small problem. It has the norms of the large one: a last row, with singular
            value zero, holds the part of the data that no source of the space reaches.
        values: Its singular values.
        axes: Turns its sources into coordinates in the basis.
        left: U, and
        matrix: B in K V = U B.
    """

    problem: LeastSquares
    values: Array
    axes: Array
    left: Array
    matrix: Array


class GolubKahan:
    """Orthonormal bases V of sources and U of data, with K V = U B.

    V spans the Krylov space of K*K that starts from K*y, the initial velocity and K* of any probes.
    """

    def __init__(self, problem: LeastSquares, probes: Array | None = None) -> None:
        self.problem, operator = problem, problem.operator
        self.right, self.left = Basis(operator.sources), Basis(operator.data)
        self.matrix, self.steps, self.expanded = np.zeros((0, 0)), 0, 0
        start = problem.data if probes is None else np.concatenate([problem.data, probes], axis=1)
        lengths = operator.data.norm(start)
        self.start = self.left.extend(divide(start, lengths), _NEGLIGIBLE) * lengths
        if problem.velocity is not None:
            self._add(divide(problem.velocity, operator.sources.norm(problem.velocity)))

    @property
    def exhausted(self) -> bool:
        return self.expanded == self.left.size

    def grow(self) -> None:
        """One step: an adjoint and a state solve for each direction of the block."""
        pending, self.expanded = self.left.vectors[:, self.expanded :], self.left.size
        self.steps += 1
        if pending.shape[1]:
            self._add(self.problem.operator.adjoint(pending))

    def _add(self, directions: Array) -> None:
        operator, known = self.problem.operator, self.right.size
        scale = max(abs(self.matrix).max(initial=0), operator.sources.norm(directions).max())
        self.right.extend(directions, _NEGLIGIBLE * scale)
        if self.right.size > known:
            images = operator.apply(self.right.vectors[:, known:])
            scale = max(abs(self.matrix).max(initial=0), operator.data.norm(images).max())
            columns = self.left.extend(images, _NEGLIGIBLE * scale)
            self.matrix = np.concatenate([pad(self.matrix, len(columns)), columns], axis=1)

    def project(self) -> Projection:
        rows, size, columns = self.left.size, self.right.size, self.problem.data.shape[1]
        left, values, right = np.linalg.svd(pad(self.matrix, max(rows, size)), full_matrices=False)
        start = pad(self.start[:, :columns], len(left))
        data = left.T @ start
        data = np.vstack([data, np.linalg.norm(start - left @ data, axis=0)])
        values, axes = np.append(values, 0.0), pad(right, size + 1).T
        velocity = self.problem.velocity
        if velocity is not None:
            velocity = axes.T @ self.right.space.products(self.right.vectors, velocity)
        small = LeastSquares(Diagonal(values), np.asfortranarray(data), velocity)
        return Projection(small, values, axes, self.left.vectors, pad(self.matrix, rows))

    def snapshot(self) -> dict[str, np.ndarray]:
        return {
            "sources.basis": self.right.vectors,
            "data.basis": self.left.vectors,
            "matrix": self.matrix,
            "start": self.start,
            "counts": np.array([self.steps, self.expanded]),
        }

    def continues(self, saved: dict[str, np.ndarray]) -> bool:
        """Whether a snapshot is of these data. An earlier release may have posed them otherwise."""
        columns = self.problem.data.shape[1]
        ours, its = (np.linalg.norm(s[:, :columns], axis=0) for s in (self.start, saved["start"]))
        return np.allclose(ours, its, rtol=_SAME_DATA, atol=0)

    def resume(self, saved: dict[str, np.ndarray]) -> None:
        self.right = Basis(self.right.space, saved["sources.basis"])
        self.left = Basis(self.left.space, saved["data.basis"])
        self.matrix, self.start = saved["matrix"], saved["start"]
        self.steps, self.expanded = saved["counts"].tolist()


def pad(block: Array, rows: int) -> Array:
    """The block, with zero rows below it."""
    return np.concatenate([block, np.zeros((rows - len(block), block.shape[1]))])


def operator_norm(operator: Operator) -> float:
    """‖K‖, to about ten digits."""
    start = operator.apply(1 + 0.1 * operator.sources.random(1))
    space, norm = GolubKahan(LeastSquares(operator, start)), 0.0
    while not space.exhausted and space.steps < 100:
        space.grow()
        previous, norm = norm, float(space.project().values[0])
        if norm - previous <= max(1e-10, operator.accuracy) * norm:
            break
    return norm
