"""Text files as editors and spreadsheets save them: the one place that decodes."""

import codecs
import re
import warnings
from pathlib import Path

from soar_fenicsx.errors import InputError, SoarWarning, warn

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, ASCII characters in a wide encoding give it away by where their zero bytes fall.
ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
# Any byte but quotes, dashes and the signs of units (° ² µ), on which code pages mostly agree.
LEGACY_LETTER = re.compile("[\udc80-\udc90\udc98-\udc9f\udca1-\udcaf\udcba-\udcff]")


def read_text(path: str | Path, limit_bytes: int) -> str:
    """The text of a file, without byte-order marks and with every line ended by `\\n`.

    What is not Unicode is read as Windows-1252. Numbers and ASCII names are the same in every
    code page, so a wrong guess can only misspell other letters, and these draw a warning.
    """
    return _plain(_decode(read_bytes(path, limit_bytes), path), path)


def read_utf8(path: str | Path, limit_bytes: int) -> bytes:
    """`read_text` as UTF-8, for large files of numbers. Their comments draw no warning."""
    raw = read_bytes(path, limit_bytes)
    if raw.isascii() and not any(byte in raw for byte in b"\0\r\x1a"):
        return raw
    with warnings.catch_warnings(action="ignore", category=SoarWarning):
        return _plain(_decode(raw, path), path).encode()


def _plain(text: str, path: str | Path) -> str:
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it holds zero bytes.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_bytes(path: str | Path, limit_bytes: float, *, first: int = -1) -> bytes:
    """The bytes of a regular file of at most `limit_bytes`, or only the `first` ones."""
    file = Path(path)
    try:
        size = file.stat().st_size
        if not file.is_file():
            raise InputError(f"{path} is not a file.")
        if size > limit_bytes:
            raise InputError(f"{path} has {size:,} bytes; the limit is {limit_bytes:,}.")
        with file.open("rb") as stream:
            return stream.read(first)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _decode(raw: bytes, path: str | Path) -> str:
    encoding = _wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is not a text file, or is {encoding.upper()} that breaks off at byte "
                f"{error.start}. Save it as UTF-8."
            ) from error
    return _decode_legacy(raw, path)


def _decode_legacy(raw: bytes, path: str | Path) -> str:
    """Byte by byte, since a file that was edited in two programs may be UTF-8 in part."""
    escaped = raw.decode("utf-8", errors="surrogateescape")
    text = escaped.translate(WINDOWS_1252)
    if "\0" not in text and (guess := LEGACY_LETTER.search(escaped)):
        line = len(escaped[: guess.end()].splitlines())
        warn(
            f"{path} is not UTF-8 and is read as Windows-1252, which gives "
            f"'{text[guess.start()]}' in line {line}. If that is wrong, save it as UTF-8."
        )
    return text


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    lanes = (raw[offset:4096:4] for offset in range(4))
    return ZERO_BYTES.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))
