import errno
import itertools
import json
import os
import shutil
import signal
import subprocess

import pytest
from launch import python

from soar_fenicsx.errors import InputError, SolverError
from soar_fenicsx.results.folder import MANIFEST, Staging, atomic_file, check_writable, recover

OLD = {"summary.json": "old", "source.vtu": "old", "plots/old.png": "old"}
NEW = {"summary.json": "new", "source.vtu": "new", "bands/600/fit.csv": "new"}
NOTES = {"notes.txt": "the user's"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files, replace=True):
    with Staging(folder) as staging:
        fill(staging.path, files)
        staging.commit(replace)


def visible(folder):
    names = (str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    return {name: (folder / name).read_text() for name in names if not name.startswith(".")}


def hidden(folder):
    return [path.name for path in folder.glob(".*")]


@pytest.fixture
def out(tmp_path):
    save(tmp_path / "out", OLD)
    fill(tmp_path / "out", NOTES)
    return tmp_path / "out"


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a tmpfs cannot be mounted")
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


def test_a_result_replaces_the_earlier_one_and_spares_other_files(out):
    save(out, NEW)
    assert visible(out) == NEW | NOTES
    assert hidden(out) == [MANIFEST]
    assert not (out / "plots").exists()


def test_added_files_join_the_result_and_leave_with_it(out):
    added = {"report.html": "added", "plots/old.png": "added"}
    save(out, added, replace=False)
    assert visible(out) == OLD | NOTES | added
    save(out, NEW)
    assert visible(out) == NEW | NOTES


def test_uncommitted_files_are_discarded(out):
    with Staging(out) as staging:
        fill(staging.path, NEW)
    assert (visible(out), hidden(out)) == (OLD | NOTES, [MANIFEST])


def test_a_file_of_the_user_is_never_overwritten(out):
    check_writable(out, NEW)
    with pytest.raises(InputError, match=r"notes\.txt"):
        check_writable(out, ["notes.txt"])
    with pytest.raises(InputError, match=r"notes\.txt"):
        save(out, NEW | {"notes.txt": "new"})
    assert visible(out) == OLD | NOTES


def test_a_manifest_cannot_claim_files_outside_its_folder(out):
    fill(out.parent, NOTES)
    (out / MANIFEST).write_text(json.dumps([*OLD, "../notes.txt", str(out.parent / "notes.txt")]))
    save(out, NEW)
    assert (out.parent / "notes.txt").exists()


def test_checking_creates_nothing_and_refuses_a_file(out):
    check_writable(out / "a" / "b")
    assert not (out / "a").exists()
    for path in (out / "notes.txt", out / "notes.txt" / "below"):
        with pytest.raises(InputError, match="not a folder"):
            check_writable(path)


@pytest.mark.parametrize("lasting", [False, True])
def test_a_failure_at_any_step_leaves_one_whole_result(out, monkeypatch, lasting):
    def fail_at(step, calls, function):
        def failing(*arguments, **options):
            calls.append(function)
            if len(calls) == step or (lasting and len(calls) > step):
                raise OSError(errno.ENOSPC, "No space left on device")
            return function(*arguments, **options)

        return failing

    for step in itertools.count(1):
        calls, expected = [], NEW
        with monkeypatch.context() as patch:
            for name in ("replace", "mkdir", "unlink", "rmdir"):
                patch.setattr(os, name, fail_at(step, calls, getattr(os, name)))
            patch.setattr(os, "fsync", fail_at(step, calls, lambda descriptor: None))
            try:
                save(out, NEW)
            except SolverError as error:
                assert "No space left" in str(error)
                expected = OLD
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        if not lasting or (out / "summary.json").exists():
            assert visible(out) in (OLD | NOTES, NEW | NOTES)
        recover(out)
        assert (visible(out), hidden(out)) == (expected | NOTES, [MANIFEST])
        save(out, OLD)
        if len(calls) < step:
            break
    assert step > 20


KILLED = """
import os, signal, sys
from pathlib import Path
from soar_fenicsx.results.folder import Staging

def replace(*paths, real=os.replace, moves=[]):
    real(*paths)
    moves.append(paths)
    if len(moves) == int(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

os.replace = replace
staging = Staging(Path(sys.argv[1]))
for name in ("summary.json", "source.vtu"):
    (staging.path / name).write_text("new")
staging.commit()
"""


@pytest.mark.slow
def test_a_kill_after_any_move_is_undone_even_if_recovery_is_killed_too(out):
    new = {"summary.json": "new", "source.vtu": "new"}
    for move in range(1, 9):
        for moment in (move, 1):
            assert python("-c", KILLED, out, moment).returncode == -signal.SIGKILL
            if (out / "summary.json").exists():
                assert visible(out) in (OLD | NOTES, new | NOTES)
        recover(out)
        assert (visible(out), hidden(out)) == (OLD | NOTES, [MANIFEST])
    assert python("-c", KILLED, out, 9).returncode == 0
    assert visible(out) == new | NOTES


def test_the_staged_files_of_a_live_run_are_spared(out):
    with Staging(out) as live:
        fill(live.path, NEW)
        recover(out)
        save(out, {"summary.json": "between", "between.csv": "between"})
        live.commit()
    assert visible(out) == NEW | NOTES


def test_a_full_disk_spares_the_earlier_result(small_disk):
    save(small_disk, OLD)
    refused = 0
    # As the room shrinks, first the journal finds none, then the manifest, then the file.
    for pages in range(8, 16):
        try:
            save(small_disk, {"summary.json": "x" * 4096 * pages})
        except SolverError as error:
            assert "No space left" in str(error)
            assert (visible(small_disk), hidden(small_disk)) == (OLD, [MANIFEST])
            refused += 1
        else:
            shutil.rmtree(small_disk, ignore_errors=True)
            save(small_disk, OLD)
    assert refused >= 3


def test_a_read_only_folder_is_found_beforehand(small_disk):
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with pytest.raises(InputError, match="Read-only"):
        check_writable(small_disk / "out")


def test_atomic_file_replaces_only_on_success(tmp_path):
    path = tmp_path / "source.nii.gz"
    with atomic_file(path) as draft:
        assert draft.name.endswith(".nii.gz")
        draft.write_text("first")
    with pytest.raises(SolverError, match="No space"), atomic_file(path) as draft:
        draft.write_text("sec")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("first", [path])
