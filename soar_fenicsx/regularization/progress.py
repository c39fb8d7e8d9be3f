"""How a long computation shows its progress and survives an interruption."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np

from soar_fenicsx.regularization.operator import Operator, Space

type Progress = Callable[[str, int, int | None], None]
"""Told the name of a stage, the steps done and, where it is known, their total."""


# Sums on other numbers of ranks differ by far less.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Fingerprint:
    """Tells a run from any other. Checkpoints of the first release hold only its name.

    Attributes:
        name: A digest of the settings and of some sizes.
        details: A digest of further settings.
        sketches: Random sums of the mesh, the matrices and the data, each with its scale.
    """

    name: str
    details: str
    sketches: list[list[float]]

    def matches(self, other: "Fingerprint") -> bool:
        ours, theirs = np.array(self.sketches), np.array(other.sketches)
        if (self.name, self.details, ours.shape) != (other.name, other.details, theirs.shape):
            return False
        return bool((abs(ours - theirs) <= _ROUNDING * ours[:, 1:]).all())


@runtime_checkable
class Store(Protocol):
    """Keeps arrays between runs. All its methods are collective.

    An array named `space.name` is a block of that one of `spaces`; any other is the same on all
    ranks.
    """

    def session(self, fingerprint: Fingerprint, comm: MPI.Comm) -> AbstractContextManager[set[int]]:
        """Spans a run, and gives the data sets already finished under this fingerprint."""

    def finish(self, indices: list[int]) -> None:
        """These data sets are safe elsewhere."""

    def due(self) -> bool: ...

    def save(self, key: str, spaces: dict[str, Space], arrays: dict[str, np.ndarray]) -> None: ...

    def load(self, key: str, spaces: dict[str, Space]) -> dict[str, np.ndarray] | None: ...


@dataclass(frozen=True)
class Watch:
    """One stage of a run, with where its progress and its checkpoints go."""

    progress: Progress | None = None
    store: Store | None = None
    key: str = ""
    title: str = ""

    def stage(self, title: str) -> "Watch":
        """Begin the next stage."""
        watch = replace(self, title=title)
        watch.report(0, None)
        return watch

    def report(self, done: int, total: int | None) -> None:
        if self.progress:
            self.progress(self.title, done, total)

    def due(self) -> bool:
        return self.store is not None and self.store.due()

    def save(self, operator: Operator, arrays: dict[str, np.ndarray], **more: Space) -> None:
        if self.store:
            self.store.save(f"{self.key} {self.title}", _spaces(operator) | more, arrays)

    def restore(self, operator: Operator, **more: Space) -> dict[str, np.ndarray] | None:
        if self.store is None:
            return None
        return self.store.load(f"{self.key} {self.title}", _spaces(operator) | more)


def _spaces(operator: Operator) -> dict[str, Space]:
    return {"sources": operator.sources, "data": operator.data}
