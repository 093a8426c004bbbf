"""Tables for the terminal."""

import re

import pandas as pd

from calib2rb.reports.text import label, readable


def render(frame: pd.DataFrame) -> str:
    """Aligned columns, with each row's warnings listed below them."""
    text = readable(frame)
    columns = [[printable(cell) for cell in (name, *text[name])] for name in text]
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([*lines, *warning_lines(frame)])


def warning_lines(frame: pd.DataFrame) -> list[str]:
    rows = frame.to_dict("records") if "warnings" in frame else []
    return [printable(f"! {label(row)}: {note}") for row in rows for note in row["warnings"] or ()]


def printable(text: str) -> str:
    """Text from a file must not move the cursor or change the colours."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
