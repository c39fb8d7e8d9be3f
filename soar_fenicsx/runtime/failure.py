"""End every rank, with one message and one exit status, whichever of them fail.

A failed rank cannot use a collective, as the others may be waiting in a different one. So each
rank tells every other how it ended. If some stay silent after a failure, the job is aborted.
"""

import functools
import json
import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from types import TracebackType
from typing import TYPE_CHECKING, NamedTuple

from soar_fenicsx.errors import InputError, SolverError
from soar_fenicsx.runtime.launcher import launch, prepare_mpi, running_world, speaks
from soar_fenicsx.runtime.streams import silence

if TYPE_CHECKING:
    from mpi4py import MPI

# Seconds for which a failed rank waits for the others to end too.
PATIENCE = 4.0
# The largest tag that every MPI library allows.
_TAG = 32767


class _Ending(NamedTuple):
    rank: int
    status: int
    time: float


def run_guarded(work: Callable[[], None], *, as_json: bool = False) -> int:
    """Run a command and return its exit status: 0, 2 for bad input, 130 on Ctrl-C, else 1."""
    status, message = 0, ""
    try:
        prepare_mpi()
        work()
    except BaseException as error:
        status, message = _describe(error)
        if message and os.environ.get("SOAR_DEBUG") == "1":
            traceback.print_exc()
    try:
        return _end_job(status, lambda: _report(message, as_json))
    except KeyboardInterrupt:
        return 130


@functools.cache
def abort_on_uncaught() -> None:
    """Make an uncaught exception on one rank end the whole job, which would otherwise hang."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        world = running_world()
        if world is None:
            previous(kind, error, trace)
        else:
            _end_ranks(world, 1, lambda: previous(kind, error, trace))

    sys.excepthook = hook


def _describe(error: BaseException) -> tuple[int, str]:
    match error:
        case SystemExit(code=int() | None as code):
            return code or 0, ""
        case KeyboardInterrupt():
            return 130, "interrupted"
        case InputError():
            return 2, str(error)
        case SolverError() | SystemExit():
            return 1, str(error)
    return 1, f"{type(error).__name__}: {error} (set SOAR_DEBUG=1 to see the traceback)"


def _report(message: str, as_json: bool) -> None:
    if message:
        print(f"error: {message}", file=sys.stderr, flush=True)
        if as_json:
            with suppress(OSError):  # The other ranks still wait to be ended.
                print(json.dumps({"error": message}), flush=True)


def _end_job(status: int, report: Callable[[], None]) -> int:
    several = launch().copies > 1
    if several:
        # Other ranks may be waiting for this one in MPI_Init.
        with suppress(InputError, ImportError, RuntimeError):
            prepare_mpi()
            from mpi4py import MPI  # noqa: F401
    if (world := running_world()) is not None:
        return _end_ranks(world, status, report)
    if speaks():
        report()
    elif status:
        # Launchers kill the job when a copy fails, perhaps before the first has spoken.
        time.sleep(PATIENCE)
    return status


def _end_ranks(world: "MPI.Comm", status: int, report: Callable[[], None]) -> int:
    endings = _exchange(world, _Ending(world.rank, status, time.time()))
    cause = _cause(endings)
    if cause.rank == world.rank:
        report()
    if len(endings) < world.size:
        # The rank that reports aborts first. The pause lets the launcher pass its words on.
        with suppress(KeyboardInterrupt):
            time.sleep(0.3 if cause.rank == world.rank else PATIENCE)
        _abort(world, cause.status)
    return cause.status


def _exchange(world: "MPI.Comm", own: _Ending) -> list[_Ending]:
    """How the ranks ended: all of them, or those heard from soon after a failure here."""
    sends = [world.isend(own, rank, _TAG) for rank in range(world.size)]
    deadline = time.monotonic() + PATIENCE if own.status else math.inf
    endings: list[_Ending] = []
    while len(endings) < world.size and time.monotonic() < deadline:
        if world.iprobe(tag=_TAG):
            endings.append(world.recv(tag=_TAG))
        else:
            time.sleep(0.005)
    if len(endings) == world.size:
        for send in sends:
            send.wait()
    return endings


def _cause(endings: list[_Ending]) -> _Ending:
    """The lowest of the ranks that failed first. A latecomer must not report a second time."""
    failures = [ending for ending in endings if ending.status] or endings
    first = min(ending.time for ending in failures)
    return min(ending for ending in failures if ending.time <= first + PATIENCE / 2)


def _abort(world: "MPI.Comm", status: int) -> None:
    # MPI would add a message of its own.
    silence(2)
    world.Abort(status)
