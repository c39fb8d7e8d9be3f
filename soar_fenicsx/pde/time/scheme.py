"""What the schemes in time have in common.

A scheme is a recurrence whose answer to one load f is a sequence of terms Rⱼ f. The state at any
time is a combination of these, with weights that hold the course. The recurrence is the same at
every step, so loads fⱼ that are fed in backwards leave Σ Rⱼ fⱼ: the exact adjoint, for which no
state is stored.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import batched, chain, repeat
from typing import Any

import numpy as np
import scipy

from soar_fenicsx.pde.time.course import Drive
from soar_fenicsx.regularization.operator import Array, Indices

type Mixing = Array | scipy.sparse.csr_array | scipy.sparse.linalg.LinearOperator
"""A row for each time, and a column for each term."""
type Nodes = Indices | slice

EVERYWHERE = slice(None)
# So many terms are held at a time, to be summed in one product.
_AT_ONCE = 16


class Scheme(ABC):
    """A recurrence with a fixed number of terms.

    Attributes:
        accuracy: The relative error of its linear solves, where that is more than rounding.
    """

    terms: int
    accuracy = 0.0

    @abstractmethod
    def sweep(
        self, loads: Iterable[Array | None], transpose: bool = False, nodes: Nodes = EVERYWHERE
    ) -> Iterator[Array]:
        """The term after each load, Σₖ Rₙ₋ₖ loadₖ, which the next may overwrite.

        The loads are at some owned nodes. None stands for zeros, except as the first load.
        """

    @abstractmethod
    def mixing(self, times: Array, drive: Drive | None) -> Mixing:
        """For a source with this course; with None, for an initial state."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """For the summary."""

    def response(self, load: Array, transpose: bool = False) -> Iterator[Array]:
        return self.sweep(chain([load], repeat(None, self.terms - 1)), transpose)


def placed(load: Array | None, nodes: Nodes, size: int) -> Array:
    """A first load, at all of so many nodes."""
    assert load is not None
    whole = np.zeros((size, load.shape[1]), order="F")
    whole[nodes] = load
    return whole


def combined(terms: Iterable[Array], weights: Array) -> Array:
    """Σⱼ termⱼ ⊗ weightsⱼ, with the axes (node, column of a term, column of the weights)."""
    sums: Any = 0.0
    for number, group in enumerate(batched((term.T.copy() for term in terms), _AT_ONCE)):
        sums += np.tensordot(weights[number * _AT_ONCE :][:_AT_ONCE], group, (0, 0))
    return sums.T


def mixed(matrix: Any, block: Array) -> Array:
    """The product along the first axis, also of an empty block."""
    shape = (matrix.shape[0], *block.shape[1:])
    return (
        (matrix @ block.reshape(len(block), -1)).reshape(shape) if block.size else np.zeros(shape)
    )


def dense(mixing: Mixing) -> Array:
    """Of a few times."""
    return (mixing.T @ np.eye(mixing.shape[0])).T


def interpolation(places: Array, count: int) -> "scipy.sparse.csr_array":
    """Cubic, from values at 0, 1, … count − 1. Before 0 all is at rest."""
    first = np.clip(np.floor(places).astype(np.int64) - 1, 0, count - 4)
    powers = np.vander(places - first, 4) * (places >= 0)[:, None]
    weights = powers @ np.linalg.inv(np.vander(np.arange(4.0)))
    entries = weights.ravel(), (first[:, None] + np.arange(4)).ravel()
    return scipy.sparse.csr_array((*entries, 4 * np.arange(len(places) + 1)), (len(places), count))


def convolved(sampling: "scipy.sparse.csr_array", kernel: Array) -> Mixing:
    """`sampling` after the causal convolution with a kernel, by FFT."""
    size = scipy.fft.next_fast_len(2 * len(kernel), real=True)
    spectrum = scipy.fft.rfft(kernel, size)[:, None]

    def filtered(factors: np.ndarray, block: Array) -> Array:
        spectra = scipy.fft.rfft(block.reshape(len(kernel), -1), size, axis=0)
        return scipy.fft.irfft(factors * spectra, size, axis=0)[: len(kernel)]

    def forward(block: Array) -> Array:
        return sampling @ filtered(spectrum, block)

    def backward(block: Array) -> Array:
        return filtered(spectrum.conj(), sampling.T @ block)

    return scipy.sparse.linalg.LinearOperator(
        sampling.shape, forward, backward, forward, np.float64, backward
    )
