"""What a run found, in plain words."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.core.result import Estimate
from calib2rb.core.text import in_words, spelled, with_error
from calib2rb.reports.agreement import agreement_text, question_of
from calib2rb.reports.code_cost import cost_to_a_code
from calib2rb.runs.protocols.protocol import Protocol, TraceProtocol
from calib2rb.runs.protocols.rows import Expectation, Row, at_delay

NEAR_PAULI = 0.1  # of the 1 − H that a purely coherent error of the same size would have
_STEADY = "Whether that part holds steady, and so can be corrected, the diagnosis of a run tells."


def findings(
    protocol: Protocol,
    rows: Sequence[Row],
    expectations: Sequence[Expectation],
    diagnosed: Sequence[GroupDiagnosis] = (),
) -> list[tuple[str, str]]:
    """Questions and their answers, for the rows of one qubit group and case in order of delay."""
    usable, answers = [row for row in rows if row.result.verdict != "failed"], []

    def answer(question: str, words: Callable[[Sequence[Row]], str], *needs: str) -> None:
        if known := _having(usable, *needs):
            answers.append((question, words(known) + _caution(known, needs[0])))

    for name in protocol.headline if isinstance(protocol, TraceProtocol) else ():
        question = spelled(name)[0]
        answer(question[0].upper() + question[1:], partial(_value, name), name)
    answer("How large is the infidelity?", _size, "F")
    if not _having(usable, "F"):
        answer("How much is incoherent?", _unitarity, "u")
    answer("Is it coherent?", partial(_coherence, bool(diagnosed)), "F", "coherent_error")
    answer("Is it near Pauli noise?", partial(_pauli, diagnosed), "F", "H")
    if explained := agreement_text(protocol, rows, expectations):
        causes = dict.fromkeys(c for g in diagnosed if g.qubits == rows[0].qubits for c in g.causes)
        found = f" The diagnosis above found: {in_words(', '.join(causes))}."
        differs = causes and any(e.agrees is False and e.row in rows for e in expectations)
        answers.append((f"{question_of(expectations)}?", explained + found * bool(differs)))
    return [*answers, ("Can the fits be trusted?", _trust(rows))]


def _caution(rows: Sequence[Row], name: str) -> str:
    """An answer names the doubts of its fits, so that it is never quoted without them."""
    doubts = (f.code for row in rows for f in row.result_of(name).findings if f.verdict != "good")
    words = ", ".join(dict.fromkeys(doubts)).replace("_", " ")
    return f" Doubtful: {words}." * bool(words)


def _having(rows: Sequence[Row], *names: str) -> list[Row]:
    return [row for row in rows if all(map(row.estimate, names))]


def _of(row: Row, name: str) -> Estimate:
    """An estimate that the row is known to have."""
    return cast(Estimate, row.estimate(name))


def _ends(rows: Sequence[Row], text: Callable[[Row], str]) -> str:
    return " and ".join(
        text(row) + at_delay(row, rows) for row in dict.fromkeys([rows[0], rows[-1]])
    )


def _value(name: str, rows: Sequence[Row]) -> str:
    return _ends(rows, lambda row: f"{_of(row, name)} {spelled(name)[1]}".strip()) + "."


def _size(rows: Sequence[Row]) -> str:
    sizes = _ends(rows, lambda row: with_error(1 - _of(row, "F").value, _of(row, "F").err))
    details, gate = rows[0].result.details, rows[0].gate
    if "F_bound_low" not in details:
        return f"The average infidelity 1 − F is {sizes}."
    gate = "the interleaved wait" if rows[-1].gate != gate else gate or "the interleaved gate"
    return (
        f"The average infidelity 1 − F of {gate} is {sizes}. Where its errors add to the "
        f"reference's or cancel them, it may lie anywhere from {_ends(rows, _bounds)}."
    )


def _bounds(row: Row) -> str:
    high, low = (cast(float, row.result.details[f"F_bound_{end}"]) for end in ("high", "low"))
    return f"{1 - high:.2g} to {1 - low:.2g}"


def _unitarity(rows: Sequence[Row]) -> str:
    sizes = _ends(rows, lambda row: repr(_of(row, "u")))
    return f"The unitarity u is {sizes}, where a purely coherent error has u = 1."


def _share(row: Row, low: float, high: float) -> np.ndarray:
    """An interval as a share of the infidelity; all of [0, 1] where that is not resolved."""
    fidelity = _of(row, "F")
    resolved = fidelity.high < 1 and np.isfinite([low, high]).all()
    return np.clip(np.divide([low, high], 1 - fidelity.value) if resolved else [0, 1], 0, 1)


def _coherence(is_diagnosed: bool, rows: Sequence[Row]) -> str:
    steady = f" {_STEADY}" * (not is_diagnosed)
    parts = ((row, _of(row, "coherent_error")) for row in rows)
    low, high = np.transpose([_share(row, part.low, part.high) for row, part in parts])
    span = f"{low.min():.0%} to {high.max():.0%} of the infidelity is coherent (95% limits)"
    if (high < 2 * NEAR_PAULI).all() and (low > high / 3).any():  # small, but beyond doubt
        return f"A little of it: {100 * low.min():.2g}% to {100 * high.max():.2g}%.{steady}"
    if (high < NEAR_PAULI).all():
        return f"No. At most {np.ceil(100 * high.max()):.0f}% of the infidelity is coherent."
    if (low > 0.5).all():
        return f"Yes, mostly: {span}.{steady}"
    if (low > NEAR_PAULI).any():
        return f"In part: {span}.{steady}"
    if (high < 2 * NEAR_PAULI).all():
        return f"Little of it: {span}."
    return f"The data cannot tell: {span}. Take more sequences."


def _pauli(diagnosed: Sequence[GroupDiagnosis], rows: Sequence[Row]) -> str:
    def share(row: Row) -> np.ndarray:
        # Tables that give H hold single qubits, however many are pooled.
        dim, h = 2 ** len(row.qubits) if row.point else 2, _of(row, "H")
        coherent = 4 * (dim + 1) / dim  # (1 − H)/(1 − F) of a small rotation
        return _share(row, (1 - h.high) / coherent, (1 - h.low) / coherent)

    low, high = np.transpose([share(row) for row in rows])
    worst = min(rows, key=lambda row: _of(row, "H").value)
    lowest = f"H = {_of(worst, 'H')}{at_delay(worst, rows)}"
    lowest = f"The lowest value is {lowest}" if len(rows) > 1 else lowest
    misleads, cost = cost_to_a_code(rows, diagnosed)
    if misleads or (low > NEAR_PAULI).any():
        return f"No. {lowest}; Pauli noise has 1. {cost}"
    if (high < NEAR_PAULI).all():
        return f"Yes, as far as H can show. {lowest}; Pauli noise has 1. {cost}"
    if (high < 2 * NEAR_PAULI).all():
        return f"It is at the border. {lowest}; Pauli noise has 1. {cost}"
    return f"The data cannot tell. {lowest}. Take more sequences. {cost}"


def _trust(rows: Sequence[Row]) -> str:
    troubled = [row for row in rows if row.result.verdict != "good"]
    if not troubled:
        noted = any(row.result.findings for row in rows)
        return "Yes. Every check passed." + " See also the warnings below." * noted
    first = troubled[0]
    count = f"{len(troubled)} of {len(rows)} did not pass. " if len(rows) > 1 else ""
    outcome = "failed" if first.result.verdict == "failed" else "is doubtful"
    causes = [f.message.rstrip(".") for f in first.result.findings if f.verdict != "good"]
    sentences = " ".join(f"{cause[0].upper()}{cause[1:]}." for cause in causes)
    return f"{count}The fit{at_delay(first, rows)} {outcome}. {sentences}"
