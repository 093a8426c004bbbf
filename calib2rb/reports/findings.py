"""What a run found, in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calib2rb.core.text import with_error
from calib2rb.protocols.predictions import NEIGHBOURS_IDLE
from device_models._io.units import format_time

NEAR_PAULI = 0.1  # of the 1 − H that a purely coherent error of the same size would have
FALSE_ALARMS = 0.01  # the chance that a right model is said to fail
_TRACE_QUANTITIES = {
    "T1_us": ("T1", "µs"),
    "T2_us": ("T2", "µs"),
    "zz_khz": ("ZZ rate", "kHz"),
    "detuning_khz": ("Detuning", "kHz"),
}


def findings(rows: pd.DataFrame, comparison: pd.DataFrame) -> list[tuple[str, str]]:
    """Questions and their answers, for the rows of one qubit group under one case."""
    usable = rows[rows["verdict"] != "failed"]
    answers = []
    for name, (question, unit) in _TRACE_QUANTITIES.items():
        for row in _having(usable, name).to_dict("records"):
            answers.append((question, f"{with_error(row[name], row[f'{name}_err'])} {unit}."))
    if len(known := _having(usable, "F")):
        answers.append(("How large is the error?", _size(known)))
    elif len(known := _having(usable, "u")):
        answers.append(("How much is incoherent?", _unitarity(known)))
    if len(known := _having(usable, "F", "coherent_error")):
        answers.append(("Is it coherent?", _coherence(known)))
    if len(known := _having(usable, "F", "H")):
        answers.append(("Is it near Pauli noise?", _pauli(known)))
    if len(comparison):
        own = comparison[comparison["row"].isin(usable.index)].dropna(subset="sigma")
        if len(own):
            answers.append(("Does the model explain it?", _agreement(own)))
    return [*answers, ("Can the fits be trusted?", _trust(rows))]


def _having(rows: pd.DataFrame, *names: str) -> pd.DataFrame:
    return rows.dropna(subset=list(names)) if set(names) <= set(rows) else rows.iloc[:0]


def _at(row: pd.Series | dict, rows: pd.DataFrame) -> str:
    return f" at {format_time(row['delay_ns'])}" if rows["delay_ns"].nunique() > 1 else ""


def _ends(rows: pd.DataFrame) -> Iterator[pd.Series]:
    ordered = rows.sort_values("delay_ns")
    return (ordered.iloc[index] for index in sorted({0, len(rows) - 1}))


def _size(rows: pd.DataFrame) -> str:
    ends = (f"{with_error(1 - r['F'], r['F_err'])}{_at(r, rows)}" for r in _ends(rows))
    return f"The average infidelity 1 − F is {' and '.join(ends)}."


def _unitarity(rows: pd.DataFrame) -> str:
    ends = (f"{with_error(r['u'], r['u_err'])}{_at(r, rows)}" for r in _ends(rows))
    return f"The unitarity u is {' and '.join(ends)}, where a purely coherent error has u = 1."


def _share(rows: pd.DataFrame, low: pd.Series, high: pd.Series) -> tuple[pd.Series, pd.Series]:
    """An interval as a share of the infidelity; all of [0, 1] where that is not resolved."""
    infidelity = (1 - rows["F"]).where(rows["F_high"] < 1)
    return (low / infidelity).clip(0, 1).fillna(0), (high / infidelity).clip(0, 1).fillna(1)


def _coherence(rows: pd.DataFrame) -> str:
    low, high = _share(rows, rows["coherent_error_low"], rows["coherent_error_high"])
    span = f"{low.min():.0%} to {high.max():.0%} of the infidelity is coherent (95% limits)"
    if (high < NEAR_PAULI).all():
        return f"No. At most {np.ceil(100 * high.max()):.0f}% of the infidelity is coherent."
    if (low > 0.5).all():
        return f"Yes, mostly: {span}. Calibration can remove that part; look for a detuning or ZZ."
    if (low > NEAR_PAULI).any():
        return f"In part: {span}. Calibration can remove that part."
    if (high < 2 * NEAR_PAULI).all():
        return f"Little of it: {span}."
    return f"The data cannot tell: {span}. Take more sequences."


def _pauli(rows: pd.DataFrame) -> str:
    # Only tables are pooled, and those that give H hold single qubits.
    dim = np.where((rows["qubits"].map(len) == 2) & ("pooled" not in rows), 4, 2)
    coherent = 4 * (dim + 1) / dim  # (1 − H)/(1 − F) of a small rotation
    low, high = _share(rows, (1 - rows["H_high"]) / coherent, (1 - rows["H_low"]) / coherent)
    worst = rows.loc[rows["H"].idxmin()]
    lowest = f"H = {with_error(worst['H'], worst['H_err'])}{_at(worst, rows)}"
    lowest = f"The lowest value is {lowest}" if len(rows) > 1 else lowest
    if (high < NEAR_PAULI).all():
        return f"Yes, as far as H can show. {lowest}; Pauli noise has 1."
    if (low > NEAR_PAULI).any():
        return (
            f"No. {lowest}; Pauli noise has 1. Error-correction thresholds that assume "
            "Pauli noise do not apply as they stand."
        )
    if (high < 2 * NEAR_PAULI).all():
        return f"It is at the border. {lowest}; Pauli noise has 1."
    return f"The data cannot tell. {lowest}. Take more sequences."


def _agreement(comparison: pd.DataFrame) -> str:
    worst = comparison.loc[comparison["sigma"].abs().idxmax()]
    model = f"the {worst['model']}" + (" model" if worst["model"] in ("gates", "idle") else "")
    quantity, *_ = _TRACE_QUANTITIES.get(worst["quantity"], [worst["quantity"]])
    gap = f"{abs(worst['sigma']):.1f}σ, in {quantity}{_at(worst, comparison)}"
    agrees = abs(worst["sigma"]) < -ndtri(FALSE_ALARMS / 2 / len(comparison))
    if worst["model"] == NEIGHBOURS_IDLE and not agrees:
        return (
            "It is not meant to: the model leaves the driven neighbours idle. The data differs "
            f"from it by {gap}, which may be their crosstalk."
        )
    if agrees:
        return f"Yes. The largest difference from {model} is {gap}, which chance can give."
    hint = " To look for the cause, run calib2rb compare." if worst["model"] == "gates" else ""
    return f"No. The data differs from {model} by {gap}.{hint}"


def _trust(rows: pd.DataFrame) -> str:
    troubled = rows[rows["verdict"] != "good"].to_dict("records")
    if not troubled:
        noted = " See also the warnings below." if rows["warnings"].map(len).any() else ""
        return f"Yes. Every check passed.{noted}"
    first = troubled[0]
    count = f"{len(troubled)} of {len(rows)} did not pass. " if len(rows) > 1 else ""
    outcome = "failed" if first["verdict"] == "failed" else "is doubtful"
    return f"{count}The fit{_at(first, rows)} {outcome}. {' '.join(first['warnings'][:1])}"
