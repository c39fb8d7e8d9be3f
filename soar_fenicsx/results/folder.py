"""Write a result folder so that no failure damages what was there.

A run writes into `new/` of a hidden work folder. To commit, it writes a journal, moves the earlier
files to `old/` (the summary first), moves the new ones in (the summary last) and deletes the
journal. Whoever finds a dead run's journal moves everything back. A hidden manifest lists the
files that the program wrote; no other file is touched.
"""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from soar_fenicsx.errors import InputError
from soar_fenicsx.runtime.disk import atomic_file, claimed, explain, explained, locked, move, sync

__all__ = ["Staging", "atomic_file", "check_writable", "recover"]

SUMMARY = "summary.json"
MANIFEST = ".soar-manifest.json"
_WORK = ".soar-staging-"


def check_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot take files of these names. Creates nothing."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is not a folder.")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
        recover(folder)
        _refuse_foreign(folder, names)
    except OSError as error:
        raise InputError(str(explain(error, folder))) from error


def recover(folder: Path) -> None:
    """Undo the commits that dead runs left half done, and remove their staged files."""
    if any(folder.glob(f"{_WORK}*")):
        with explained(folder), locked(folder):
            _clear_dead(folder)


class Staging:
    """Files written under `path` appear in `folder` together, at `commit`.

    As a context manager it discards whatever was not committed, and explains OS errors.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._work = folder / f"{_WORK}{uuid.uuid4().hex}"
        self.path = self._work / "new"
        self._alive = ExitStack()
        with explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder):
                _clear_dead(folder)
                self.path.mkdir(parents=True)
                self._alive.enter_context(claimed(self._work))

    def commit(self, replace: bool = True) -> None:
        """Move the staged files in. With `replace`, the rest of the earlier result goes."""
        with self, locked(self.folder):
            _clear_dead(self.folder)
            try:
                self._swap(*self._plan(replace))
            finally:
                _roll_back(self._work)

    def discard(self) -> None:
        # What cannot be removed now is left to `recover`.
        with self._alive, suppress(OSError):
            _clear(self._work)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.discard()
        if isinstance(error, OSError):
            raise explain(error, self.folder) from error

    def _plan(self, replace: bool) -> tuple[list[str], list[str]]:
        """The files to move out and those to move in, each in the order of moving."""
        staged = {str(file.relative_to(self.path)) for file in _files(self.path)} - {MANIFEST}
        _refuse_foreign(self.folder, staged)
        earlier = _owned(self.folder)
        leaving = earlier if replace else earlier & staged
        (self.path / MANIFEST).write_text(json.dumps(sorted(staged | (earlier - leaving))))
        manifest = [MANIFEST] if (self.folder / MANIFEST).exists() else []
        return (
            sorted(leaving, key=lambda name: (name != SUMMARY, name)) + manifest,
            [MANIFEST, *sorted(staged, key=lambda name: (name == SUMMARY, name))],
        )

    def _swap(self, leaving: list[str], arriving: list[str]) -> None:
        for name in arriving:
            sync(self.path / name)
        with atomic_file(self._work / "journal") as journal:
            journal.write_text(json.dumps(arriving))
        for name in leaving:
            move(self.folder / name, self._work / "old" / name)
        for name in arriving:
            move(self.path / name, self.folder / name)
        (self._work / "journal").unlink()
        with suppress(OSError):  # The new result stands, so nothing may fail any more.
            sync(self._work)
        _prune(self.folder, leaving)


def _listed(listing: Path, folder: Path) -> list[str]:
    """The names in a manifest or journal, less any that lead out of the folder."""
    try:
        names, inside = json.loads(listing.read_text()), folder.resolve()
        return [name for name in names if (inside / name).resolve().is_relative_to(inside)]
    except (FileNotFoundError, ValueError, TypeError):
        return []


def _owned(folder: Path) -> set[str]:
    names = _listed(folder / MANIFEST, folder)
    return {name for name in names if (folder / name).is_file() and name != MANIFEST}


def _refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    foreign = sorted(name for name in set(names) - _owned(folder) if os.path.lexists(folder / name))
    if foreign:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, which this program did not write and will not "
            "overwrite. Choose another folder, or move that away."
        )


def _clear_dead(folder: Path) -> None:
    for work in folder.glob(f"{_WORK}*"):
        try:
            with claimed(work):
                _clear(work)
        except BlockingIOError:
            continue  # Its run is alive.
        except OSError:
            # Mere litter must not keep anyone from reading a folder that they cannot write.
            if os.path.lexists(work / "journal"):
                raise


def _clear(work: Path) -> None:
    _roll_back(work)
    shutil.rmtree(work)


def _roll_back(work: Path) -> None:
    """Undo an unfinished commit. Safe to interrupt and to repeat."""
    folder, journal, old = work.parent, work / "journal", work / "old"
    if not journal.exists():
        return
    arriving = _listed(journal, folder)
    for name in reversed(arriving):
        if not (work / "new" / name).exists() and (folder / name).is_file():
            move(folder / name, work / "new" / name)
    for file in sorted(_files(old), key=lambda file: file == old / SUMMARY):
        if not os.path.lexists(home := folder / file.relative_to(old)):
            move(file, home)
    journal.unlink()
    _prune(folder, arriving)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _prune(folder: Path, names: list[str]) -> None:
    """Remove the subfolders that the departure of these files left empty."""
    for name in names:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()
