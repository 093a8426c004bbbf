"""The rows of each sheet of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial

from device_models._io.errors import InputError, reading
from device_models._io.text import MAX_FILE_BYTES

_MOST_CELLS = 50_000_000  # empty ones too


def workbook_sheets(data: bytes, source: str) -> dict[str, Callable[[], Iterator[list[str]]]]:
    """For each sheet's title, a function that starts its rows from the top."""
    import openpyxl

    with reading(source, ".xlsx workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            limit = MAX_FILE_BYTES >> 20
            raise InputError(f"{source}: it unpacks to more than the limit of {limit} MiB")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    def rows_of(title: str) -> Iterator[list[str]]:
        with reading(source, f"sheet {title!r}"):
            book[title].reset_dimensions()  # the size that a sheet declares is often wrong
            cells = 0
            for row in book[title].iter_rows(values_only=True):
                # One formatted cell far to the right makes its whole row that long.
                if (cells := cells + len(row)) > _MOST_CELLS:
                    raise InputError(f"{source}: more cells than the limit of {_MOST_CELLS:,}")
                yield ["" if cell is None else str(cell) for cell in row]

    return {sheet.title: partial(rows_of, sheet.title) for sheet in book.worksheets}
