"""Tables for the terminal."""

import re
from collections.abc import Sequence

import pandas as pd

from calib2rb.core.text import label, readable

BRIEF_ROWS = 20  # that a notebook prints of a result; its tables hold them all


def render(frame: pd.DataFrame, most: int | None = None) -> str:
    """Aligned columns of the first `most` rows, with each row's warnings listed below them."""
    shown = frame.iloc[:most]
    return "\n".join([*aligned(readable(shown)), *warning_lines(shown), *left_out(frame, most)])


def left_out(frame: pd.DataFrame, most: int | None) -> list[str]:
    if most is None or len(frame) <= most:
        return []
    poor = sum(verdict != "good" for verdict in frame.iloc[most:].get("verdict", ()))
    return [f"… and {len(frame) - most} more rows" + f", {poor} of them not good" * bool(poor)]


def note_lines(notes: Sequence[str], most: int | None = None) -> list[str]:
    shown = [printable(f"! {note}") for note in notes[:most]]
    return shown + [f"… and {len(notes) - len(shown)} more notes"] * (len(shown) < len(notes))


def warning_lines(frame: pd.DataFrame) -> list[str]:
    rows = frame.to_dict("records") if "warnings" in frame else []
    return [
        printable("! " + ": ".join(filter(None, (label(row), row.get("quantity"), note))))
        for row in rows
        for note in row["warnings"] or ()
    ]


def printable(text: str) -> str:
    """Text from a file must not move the cursor or change the colours."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def aligned(text: pd.DataFrame) -> list[str]:
    columns = [[printable(cell) for cell in (name, *text[name])] for name in text]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
