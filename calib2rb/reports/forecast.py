"""A plan's forecast for the terminal."""

import pandas as pd

from calib2rb.core.terminal import BRIEF_ROWS, printable, render
from device_models.devices.device import ESTIMATED


def forecast_text(table: pd.DataFrame) -> str:
    """Its size and uncertainties as a table, then its cost and what a diagnosis will resolve."""
    resolved = [name for name in table if str(name).endswith("_err")]
    shown = table.drop(columns=[*resolved, "jobs"])
    if "lengths" in shown:
        shown["lengths"] = [
            f"{len(own)} up to {max(own)}" if own else "" for own in shown["lengths"]
        ]
    lines = [render(shown, 2 * BRIEF_ROWS)]
    if resolved:
        lines += ["", "If the device is as its file says, a diagnosis will resolve (1σ):"]
        lines += [_resolution(table, column) for column in resolved]
    return "\n".join(lines)


def _resolution(table: pd.DataFrame, column: str) -> str:
    """Of several groups, the range from the best to the worst."""
    term = ESTIMATED[column.removesuffix("_err")]
    if (errs := table[column].dropna()).empty:
        return f"  {term.words}: not resolved"
    ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in (errs.min(), errs.max()))
    return printable(f"  {term.words}: ± {' to '.join(ends)}{term.unit_words}")
