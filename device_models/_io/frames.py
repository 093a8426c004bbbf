"""A pandas DataFrame as rows of text, which then pass the same checks as a file's."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 4096  # bounds the memory that the text takes


def frame_rows(frame: pd.DataFrame) -> Iterator[list[str]]:
    """The header, then each row. Levels of the index that have a name count as columns."""
    levels = [i for i, name in enumerate(frame.index.names) if name not in (None, *frame.columns)]
    if levels:
        frame = frame.reset_index(level=levels, allow_duplicates=True)
    yield [_heading(name) for name in frame.columns]
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        yield from map(list, zip(*(_cells(column) for _, column in part.items()), strict=True))


def _heading(name: object) -> str:
    """Two levels, such as ("delay", "us"), are joined into "delay us"."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _cells(column: pd.Series) -> list[str]:
    # NumPy's own scalars print a float32 with its seven digits, and not with seventeen.
    cells = column.to_numpy() if column.dtype == np.float32 else column.tolist()
    return ["" if gap else _text(cell) for cell, gap in zip(cells, column.isna(), strict=True)]


def _text(cell: object) -> str:
    if isinstance(cell, tuple | list | np.ndarray):
        return f"({', '.join(map(str, np.atleast_1d(np.asarray(cell, dtype=object))))})"
    if isinstance(cell, timedelta):
        return f"{cell / pd.Timedelta(1, 'ns')} ns"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return str(cell)
