"""Standard streams that may be closed, lose their reader, or lack a character."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

# The reader has left a pipe or a socket, the terminal has hung up, or nothing may be written.
_NOBODY_LISTENS = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF)


class _Forgiving:
    """A stream that falls silent when nobody listens, so that the work is still finished."""

    def __init__(self, stream: TextIO, *, essential: bool) -> None:
        self._stream, self._essential = stream, essential
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        # Without this, click would write past us.
        if name == "buffer":
            raise AttributeError(name)
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            # Python flushes once more as it ends, and C libraries write here too.
            silence(self._stream.fileno())
            if self._essential and error.errno not in _NOBODY_LISTENS:
                raise SystemExit(f"cannot write to stdout: {error.strerror}") from error


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Losing stderr, or the reader of stdout, is no failure. A full disk behind stdout is one."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:  # The next file to be opened would take its place, and get its output.
            silence(number)
    out: Any = _Forgiving(sys.stdout or io.StringIO(), essential=True)
    err: Any = _Forgiving(sys.stderr or io.StringIO(), essential=False)
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
            err.flush()


def silence(descriptor: int) -> None:
    """Connect a file descriptor to nothing."""
    void = os.open(os.devnull, os.O_RDWR)
    if void != descriptor:
        os.dup2(void, descriptor)
        os.close(void)
    os.set_inheritable(descriptor, True)
