"""Bytes and text of users' files, in whatever encoding they were saved."""

import codecs
import warnings
from pathlib import Path

from device_models._io.errors import InputError, InputWarning
from device_models._io.formats import format_of

MAX_FILE_BYTES = 256 * 2**20
MAX_DOCUMENT_BYTES = 32 * 2**20  # TOML and JSON, which take far more memory once parsed

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, refused unread if it is larger than `limit` bytes."""
    too_large = InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    try:
        with Path(path).open("rb") as file:
            if Path(path).stat().st_size > limit:
                raise too_large
            data = file.read(limit + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    if len(data) > limit:
        raise too_large
    return data


def read_text(path: str | Path, *, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, limit=limit), str(path))


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, the Western Windows code page."""
    if kind := format_of(data):
        raise kind.refusal(source)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if data.startswith(tuple(mark for mark, _ in _MARKS)):
            raise InputError(
                f"{source}: byte {error.start} is not valid {error.encoding}; the file is damaged"
            ) from None
        text = data.decode("cp1252", errors="replace")
        # µ is the same byte in the common code pages. Any other letter is a guess.
        if "\0" not in text and not text.replace("µ", "").isascii():
            warnings.warn(
                f"{source}: not UTF-8, so it was read as Windows-1252; if names look wrong, "
                "save it as UTF-8",
                InputWarning,
                stacklevel=2,
            )
    if "\0" in text:
        raise InputError(f"{source}: this is a binary file of an unknown kind, not text")
    # Marks are also left inside files that were joined, and old DOS tools end on Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII UTF-16 has a zero in every other byte.
    start = data[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return None
