"""Writing files so that a crash leaves no half of one, and a spreadsheet runs none of it."""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    import pandas as pd

# Spreadsheets run text that starts like a formula. An apostrophe in front keeps it text.
# Text that starts with an apostrophe gets another, so that the reader can always drop one.
_FORMULA = re.compile(r"\s*[=+\-@']|[\t\r]")


def write_atomically(path: str | Path, data: bytes, *, overwrite: bool = True) -> None:
    """The one way to write a file: it appears whole or not at all."""
    with replacing(Path(path), overwrite=overwrite) as file:
        file.write(data)


@contextmanager
def replacing(path: Path, *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """A file to write. After a crash `path` holds either the old content or all of the new."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        (os.replace if overwrite else _name_once)(draft, path)
    except OSError as error:  # the user knows `path`, and not the draft
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    if os.name == "posix":  # the new name is safe only once its folder is on the disk
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _name_once(draft: Path, path: Path) -> None:
    """A link fails if the name is taken, even by another process at the last moment."""
    try:
        os.link(draft, path)
    except OSError:  # or the file system has no links, as on a USB stick
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, "exists, and is never overwritten") from None
        draft.replace(path)


def write_csv(frame: "pd.DataFrame", path: str | Path) -> None:
    """Write a table as UTF-8 CSV, without its index. `read_table` gives the same text back."""
    safe = frame.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n").encode())


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
