"""Checkpoints that can be resumed on any number of ranks.

A stage is a folder with one file for each rank that wrote it. The index, replaced atomically, names
the newest whole folder of each stage, so a kill at any moment leaves a usable checkpoint.
"""

import json
import shutil
import signal
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from soar_fenicsx.errors import InputError, SolverError, require_positive, warn
from soar_fenicsx.parallel import on_root, together
from soar_fenicsx.regularization.operator import Space
from soar_fenicsx.regularization.progress import Fingerprint
from soar_fenicsx.runtime.disk import atomic_file, explain, sync

FORMAT_VERSION = 1
_INDEX = "checkpoint.json"
# Writing may take at most about this share of a run's time.
_OVERHEAD = 0.05


class Checkpoint:
    """Where `reconstruct` saves its progress, from time to time and on SIGTERM.

    Args:
        folder: For the checkpoint alone. It is made when first needed, and removed after success.
        resume: Continue from what is there, which must be of the same problem and settings.
        seconds: The least time between two checkpoints.
    """

    def __init__(
        self, folder: str | PathLike[str], *, resume: bool = False, seconds: float = 10.0
    ) -> None:
        require_positive(seconds=seconds, or_zero=True)
        self._folder, self._resume, self._seconds = Path(folder), resume, seconds
        self._comm: MPI.Comm = MPI.COMM_SELF
        self._terminated, self._next = False, 0.0
        self._index: dict[str, Any] = {}

    @contextmanager
    def session(self, fingerprint: Fingerprint, comm: MPI.Comm) -> Iterator[set[int]]:
        self._comm, self._terminated, self._next = comm, False, time.monotonic() + self._seconds
        self._index = on_root(comm, lambda: self._open(fingerprint))
        with self._catching_sigterm():
            yield set(self._index["finished"])
        on_root(comm, self._remove)

    def due(self) -> bool:
        return self._comm.allreduce(self._terminated or time.monotonic() >= self._next, MPI.LOR)

    def save(self, key: str, spaces: dict[str, Space], arrays: dict[str, np.ndarray]) -> None:
        comm, start = self._comm, time.monotonic()
        stage = self._folder / comm.bcast(f"stage-{uuid.uuid4().hex}")
        own = {name: array for name, array in arrays.items() if "." in name or comm.rank == 0}
        own |= {f"ids of {name}": space.ids for name, space in spaces.items()}
        try:
            with together(comm):
                stage.mkdir(parents=True, exist_ok=True)
                np.savez(stage / f"{comm.rank}.npz", allow_pickle=False, **own)
                sync(stage / f"{comm.rank}.npz")
            self._update(stages=self._index["stages"] | {key: [stage.name, comm.size]})
        except (OSError, SolverError, InputError) as error:
            on_root(comm, self._sweep)
            cause = explain(error, self._folder) if isinstance(error, OSError) else error
            if self._ending():
                raise SolverError(f"Stopped by SIGTERM, with no new checkpoint. {cause}") from error
            warn(f"No checkpoint was written, but the run goes on. {cause}")
        self._stop_if_terminated()
        wait = self._seconds and max(self._seconds, (time.monotonic() - start) / _OVERHEAD)
        self._next = time.monotonic() + wait

    def load(self, key: str, spaces: dict[str, Space]) -> dict[str, np.ndarray] | None:
        if key not in self._index["stages"]:
            return None
        name, ranks = self._index["stages"][key]
        with together(self._comm):
            try:
                return _assembled([self._folder / name / f"{r}.npz" for r in range(ranks)], spaces)
            except InputError:
                raise
            except Exception as error:  # zipfile's and NumPy's, of many kinds
                raise self._damaged(error) from error

    def finish(self, indices: list[int]) -> None:
        self._update(stages={}, finished=sorted({*self._index["finished"], *indices}))
        self._stop_if_terminated()

    def _ending(self) -> bool:
        return self._comm.allreduce(self._terminated, MPI.LOR)

    def _stop_if_terminated(self) -> None:
        if self._ending():
            raise SolverError(
                f"Stopped by SIGTERM. The checkpoint is in {self._folder}; --resume continues."
            )

    def _open(self, fingerprint: Fingerprint) -> dict[str, Any]:
        fresh = {
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint.name,
            "details": fingerprint.details,
            "sketches": fingerprint.sketches,
            "stages": {},
            "finished": [],
        }
        if not self._resume:
            return fresh
        if not (self._folder / _INDEX).exists():
            warn(f"There is no checkpoint in {self._folder}, so the run starts from the beginning.")
            return fresh
        try:
            index = json.loads((self._folder / _INDEX).read_text())
            index = {name: fresh[name] for name in ("details", "sketches")} | index
            index = {name: index[name] for name in fresh}
            same = fingerprint.matches(
                Fingerprint(index["fingerprint"], index["details"], index["sketches"])
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._damaged(error) from error
        if index["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"The checkpoint in {self._folder} is of a later release. Upgrade soar_fenicsx."
            )
        if not same:
            raise _foreign(self._folder)
        return index

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"The checkpoint in {self._folder} is damaged ({error}). Start again without resuming."
        )

    def _update(self, **entries: Any) -> None:
        index = self._index | entries

        def write() -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic_file(self._folder / _INDEX) as draft:
                draft.write_text(json.dumps(index))

        on_root(self._comm, write)
        self._index = index
        on_root(self._comm, self._sweep)

    def _sweep(self) -> None:
        """Remove the stages that the index on disk does not name, and stray drafts of it."""
        listed = ""
        with suppress(OSError):
            listed = (self._folder / _INDEX).read_text()
        for stage in self._folder.glob("stage-" + "[0-9a-f]" * 32):
            if stage.name not in listed:
                shutil.rmtree(stage, ignore_errors=True)
        for draft in self._folder.glob(f".{'[0-9a-f]' * 8}-{_INDEX}"):
            draft.unlink(missing_ok=True)

    def _remove(self) -> None:
        with suppress(OSError):
            (self._folder / _INDEX).unlink(missing_ok=True)
            self._sweep()
            self._folder.rmdir()

    @contextmanager
    def _catching_sigterm(self) -> Iterator[None]:
        previous = None
        with suppress(ValueError):  # Only the main thread may handle signals.
            previous = (
                signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))
                or signal.SIG_DFL
            )
        try:
            yield
        finally:
            if previous is not None:
                signal.signal(signal.SIGTERM, previous)


def _foreign(folder: Path) -> InputError:
    return InputError(
        f"The checkpoint in {folder} is of another mesh, model, data or settings. "
        "Restore those, or start again without resuming."
    )


def _assembled(files: list[Path], spaces: dict[str, Space]) -> dict[str, np.ndarray]:
    """This rank's entries of each array, from whichever files hold them."""
    arrays: dict[str, np.ndarray] = {}
    found = Counter[str]()
    for file in files:
        with np.load(file, allow_pickle=False) as saved:
            for name in saved:
                if "." not in name:
                    arrays[name] = saved[name]
                    continue
                ids, theirs = spaces[space := name.partition(".")[0]].ids, saved[f"ids of {space}"]
                _, here, there = np.intersect1d(
                    ids, theirs, assume_unique=True, return_indices=True
                )
                found[name] += len(here)
                if len(here) or name not in arrays:
                    block = saved[name]
                    whole = arrays.setdefault(name, np.zeros((len(ids), block.shape[1]), order="F"))
                    whole[here] = block[there]
    if any(count < len(arrays[name]) for name, count in found.items()):
        raise _foreign(files[0].parents[1])
    return arrays
