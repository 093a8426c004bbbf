"""What a run found, in plain words."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from scipy.special import ndtri

from calib2rb.core.result import Estimate
from calib2rb.core.text import with_error
from calib2rb.core.thresholds import MISFIT_P_VALUE
from calib2rb.protocols.predictions import NEIGHBOURS_IDLE, model_name
from calib2rb.protocols.protocol import Protocol, TraceProtocol
from calib2rb.protocols.rows import Expectation, Row
from device_models._io.units import format_time

NEAR_PAULI = 0.1  # of the 1 − H that a purely coherent error of the same size would have
_UNITS = {"us": "µs", "khz": "kHz"}
_WORDS = {"zz": "ZZ rate", "detuning": "Detuning", "frequency": "Frequency of the fringe"}


def findings(
    protocol: Protocol, rows: Sequence[Row], expectations: Sequence[Expectation]
) -> list[tuple[str, str]]:
    """Questions and their answers, for the rows of one qubit group and case in order of delay."""
    usable = [row for row in rows if row.result.verdict != "failed"]
    answers = []
    for name in protocol.headline if isinstance(protocol, TraceProtocol) else ():
        question, unit = _spelled(name)
        for row in _having(usable, name):
            answers.append((question, f"{_text(_of(row, name))} {unit}".strip() + "."))
    if known := _having(usable, "F"):
        answers.append(("How large is the error?", _size(known)))
    elif known := _having(usable, "u"):
        answers.append(("How much is incoherent?", _unitarity(known)))
    if known := _having(usable, "F", "coherent_error"):
        answers.append(("Is it coherent?", _coherence(known)))
    if known := _having(usable, "F", "H"):
        answers.append(("Is it near Pauli noise?", _pauli(known)))
    if own := [each for each in expectations if each.row in usable and np.isfinite(each.sigma)]:
        answers.append(("Does the model explain it?", _agreement(own)))
    return [*answers, ("Can the fits be trusted?", _trust(rows))]


def _spelled(name: str) -> tuple[str, str]:
    """A quantity such as `T1_us` in words, and its unit."""
    stem, _, unit = name.rpartition("_")
    return (_WORDS.get(stem, stem), _UNITS[unit]) if unit in _UNITS else (name, "")


def _having(rows: Sequence[Row], *names: str) -> list[Row]:
    return [row for row in rows if all(map(row.estimate, names))]


def _of(row: Row, name: str) -> Estimate:
    """An estimate that the row is known to have."""
    return cast(Estimate, row.estimate(name))


def _text(found: Estimate) -> str:
    return with_error(found.value, found.err)


def _at(row: Row, rows: Sequence[Row]) -> str:
    several = len({other.delay_ns for other in rows}) > 1
    return f" at {format_time(row.delay_ns or 0)}" if several else ""


def _ends(rows: Sequence[Row], text: Callable[[Row], str]) -> str:
    return " and ".join(text(row) + _at(row, rows) for row in dict.fromkeys([rows[0], rows[-1]]))


def _size(rows: Sequence[Row]) -> str:
    sizes = _ends(rows, lambda row: with_error(1 - _of(row, "F").value, _of(row, "F").err))
    return f"The average infidelity 1 − F is {sizes}."


def _unitarity(rows: Sequence[Row]) -> str:
    sizes = _ends(rows, lambda row: _text(_of(row, "u")))
    return f"The unitarity u is {sizes}, where a purely coherent error has u = 1."


def _share(row: Row, low: float, high: float) -> np.ndarray:
    """An interval as a share of the infidelity; all of [0, 1] where that is not resolved."""
    fidelity = _of(row, "F")
    resolved = fidelity.high < 1 and np.isfinite([low, high]).all()
    return np.clip(np.divide([low, high], 1 - fidelity.value) if resolved else [0, 1], 0, 1)


def _coherence(rows: Sequence[Row]) -> str:
    parts = ((row, _of(row, "coherent_error")) for row in rows)
    low, high = np.transpose([_share(row, part.low, part.high) for row, part in parts])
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


def _pauli(rows: Sequence[Row]) -> str:
    def share(row: Row) -> np.ndarray:
        # Tables that give H hold single qubits, however many are pooled.
        dim, h = 2 ** len(row.qubits) if row.point else 2, _of(row, "H")
        coherent = 4 * (dim + 1) / dim  # (1 − H)/(1 − F) of a small rotation
        return _share(row, (1 - h.high) / coherent, (1 - h.low) / coherent)

    low, high = np.transpose([share(row) for row in rows])
    worst = min(rows, key=lambda row: _of(row, "H").value)
    lowest = f"H = {_text(_of(worst, 'H'))}{_at(worst, rows)}"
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


def _agreement(expectations: Sequence[Expectation]) -> str:
    worst = max(expectations, key=lambda each: abs(each.sigma))
    model, place = model_name(worst.model), _at(worst.row, [each.row for each in expectations])
    gap = f"{abs(worst.sigma):.1f}σ, in {_spelled(worst.quantity)[0]}{place}"
    if abs(worst.sigma) < -ndtri(MISFIT_P_VALUE / 2 / len(expectations)):
        return f"Yes. The largest difference from the {model} is {gap}, which chance can give."
    if worst.model == NEIGHBOURS_IDLE:
        return (
            "It is not meant to: the model leaves the driven neighbours idle. The data differs "
            f"from it by {gap}, which may be their crosstalk."
        )
    hint = " To look for the cause, run calib2rb compare." if worst.model == "gates" else ""
    return f"No. The data differs from the {model} by {gap}.{hint}"


def _trust(rows: Sequence[Row]) -> str:
    troubled = [row for row in rows if row.result.verdict != "good"]
    if not troubled:
        noted = any(row.result.findings for row in rows)
        return "Yes. Every check passed." + " See also the warnings below." * noted
    first = troubled[0]
    count = f"{len(troubled)} of {len(rows)} did not pass. " if len(rows) > 1 else ""
    outcome = "failed" if first.result.verdict == "failed" else "is doubtful"
    return f"{count}The fit{_at(first, rows)} {outcome}. {first.result.warnings[0]}"
