"""The columns that all studies share, and the two summaries of them.

`paper` and its like are numbers that the paper prints; nothing is read off its figures. `theory` is
exact for what was simulated. The method "joint" has three bases, and so three times the paper's
circuits; the others have the paper's own. `pull` is (ours − theory)/σ, and `relative_error` is the
paper's measure |ours − theory|/(1 − theory).
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Row = dict[str, Any]
SIMULATED = "simulated"
JOINT, Z_ONLY, PAPERS_FIT, PURITY = "joint", "joint, Z only", "paper's fit", "purity"
_PAPER = ["paper_data", "paper_printed", "paper", "paper_err", "paper_theory"]
_OURS = ["ours", "ours_err", "ours_low", "ours_high"]
_SHARED = ["quantity", "method", *_PAPER, "theory", "ours_data", *_OURS, "verdict"]


def estimate_rows(result: Any, theory: Mapping[str, float], **labels: Any) -> list[Row]:
    """A row for each quantity in `theory`, from what `calib2rb.estimate` returned."""
    found = {
        name: (each.value, each.err, each.low, each.high)
        for name, each in result.estimates.items()
        if each
    }
    return _rows(found, theory, labels | {"verdict": result.verdict})


def analysis_rows(record: Row, theory: Mapping[str, float], **labels: Any) -> list[Row]:
    """The same, from a row of the table that `calib2rb.analyze` returned."""
    found = {
        name: tuple(record[name + suffix] for suffix in ("", "_err", "_low", "_high"))
        for name in (*theory, "H_unital")
        if name in record
    }
    return _rows(found, theory, labels | {"verdict": record["verdict"]})


def _rows(found: dict[str, tuple], theory: Mapping[str, float], labels: Row) -> list[Row]:
    if labels["method"] == PAPERS_FIT and "H_unital" in found:
        # The paper takes the non-unital term of H from its model.
        shift = theory["H"] - theory.get("H_unital", theory["H"])
        found["H"] = tuple(np.add(found["H_unital"], [shift, 0, shift, shift]))
    return [
        labels
        | {"quantity": name, "theory": value, "ours_data": SIMULATED}
        | dict(zip(_OURS, found.get(name, [np.nan] * 4), strict=True))
        for name, value in theory.items()
    ]


def printed(text: str, data: str, *, theory: str | None = None, is_error: bool = True) -> Row:
    """The paper's columns for a number such as "0.926(6)". The bracket is an error or a digit."""
    digits, _, bracket = text.rstrip(")").partition("(")
    last_place = 10.0 ** -len(digits.partition(".")[2])
    return {
        "paper_data": data,
        "paper_printed": text,
        "paper": float(digits if is_error else digits + bracket),
        "paper_err": int(bracket) * last_place if bracket and is_error else np.nan,
        "paper_theory": theory,
    }


def table_of(groups: Iterable[list[Row]]) -> pd.DataFrame:
    """The study's own settings come first. `relative_error` is the paper's measure of accuracy."""
    table = pd.DataFrame([row for rows in groups for row in rows])
    table = table.reindex(columns=[*table.columns.drop(_SHARED, errors="ignore"), *_SHARED])
    miss, from_one = table["ours"] - table["theory"], 1 - table["theory"]
    is_rate = table["quantity"].str.fullmatch("F|u|H|C_I+") & (from_one > 1e-12)
    return table.assign(
        pull=miss / table["ours_err"], relative_error=(miss.abs() / from_one).where(is_rate)
    )


def headline(everything: pd.DataFrame) -> pd.DataFrame:
    """The rows that each study marks as its main ones."""
    paper = ["study", "headline", "quantity", "paper_data", "paper_printed"]
    table = everything.reindex(columns=[*paper, "theory", "ours_data", "ours", "ours_err"])
    main = ~everything["method"].isin([Z_ONLY, PAPERS_FIT])
    return table[main & table["headline"].notna() & table["paper_printed"].notna()]


def scorecard(everything: pd.DataFrame) -> pd.DataFrame:
    """How near each method came to the theory, over all simulated estimates of each study."""
    rows = everything[everything["ours_data"] == SIMULATED]
    rows = rows.assign(
        undetermined=rows["ours"].isna(),
        covered=rows["theory"].between(rows["ours_low"], rows["ours_high"]),
        pull=rows["pull"].abs(),
    )
    return rows.groupby(["study", "method", "ours_data"], sort=False, as_index=False).agg(
        estimates=("theory", "size"),
        undetermined=("undetermined", "sum"),
        theory_in_ci95=("covered", "sum"),
        largest_pull=("pull", "max"),
        median_relative_error=("relative_error", "median"),
        largest_relative_error=("relative_error", "max"),
    )
