"""What a run found, as plain answers to a few questions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from calib2rb.analysis.codes.logical import logical_error_of_fit
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.circuits.plans.points import DRIVEN
from calib2rb.core.formatting import in_words, plus_minus, spelled
from calib2rb.core.result import Estimate
from calib2rb.core.thresholds import TWIRL_RATIO
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.next_steps import next_step
from calib2rb.runs.protocols.from_device import FROM_FILE, INJECTED, model_name
from calib2rb.runs.protocols.protocol import TraceProtocol, protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row, at_delay
from device_models._io.units import format_time

NEAR_PAULI = 0.1  # of the 1 − H that a purely coherent error of the same size would have
_DRAWS = 40  # the fewest whose extremes are a 95% interval
_STEADY = "Whether that part holds steady, and so can be corrected, the diagnosis of a run tells."
_WITHOUT_AXIS = (
    "F, u and H do not tell what it costs an error-correcting code: that depends on the axis of "
    "the noise, which only a diagnosis that explains a run's counts gives."
)


def findings(
    analysis: Analysis, rows: Sequence[Row], diagnosed: Sequence[GroupDiagnosis]
) -> Iterator[tuple[str, str]]:
    """Questions and their answers, for the rows of one qubit group and case in order of delay."""
    protocol = protocol_named(analysis.protocol)
    usable = [row for row in rows if row.result.verdict != "failed"]

    def answer(question: str, words: Callable, *needs: str) -> Iterator[tuple[str, str]]:
        """It names the doubts of its fits, so that it is never quoted without them."""
        if known := [row for row in usable if all(map(row.estimate, needs))]:
            found = (each for row in known for each in row.result_of(needs[0]).findings)
            codes = dict.fromkeys(each.code for each in found if each.verdict != "good")
            doubts = ", ".join(codes).replace("_", " ")
            yield question, words(known) + f" Doubtful: {doubts}." * bool(doubts)

    for name in protocol.headline if isinstance(protocol, TraceProtocol) else ():
        question = spelled(name)[0]
        yield from answer(question[0].upper() + question[1:], partial(_value, name), name)
    yield from answer("How large is the infidelity?", _size, "F")
    if not any(row.estimate("F") for row in usable):
        yield from answer("How much is incoherent?", _unitarity, "u")
    yield from answer("Is it coherent?", partial(_coherence, diagnosed), "F", "coherent_error")
    yield from answer("Is it near Pauli noise?", partial(_pauli, diagnosed), "F", "H")
    if words := agreement(analysis, rows):
        causes = dict.fromkeys(c for g in diagnosed if g.qubits == rows[0].qubits for c in g.causes)
        if causes and any(e.agrees is False and e.row in rows for e in analysis.expectations):
            words += f" The diagnosis above found: {in_words(', '.join(causes))}."
        yield f"Is it as the {reference_of(analysis)} predicts?", words
    yield "Can the fits be trusted?", _trust(rows)
    if not diagnosed:
        yield "What next?", next_step(analysis, rows)


def reference_of(analysis: Analysis) -> str:
    """A question names the model, since the diagnosis has one of its own."""
    injected = any(each.model == INJECTED for each in analysis.expectations)
    return "injected channel" if injected else FROM_FILE


def agreement(analysis: Analysis, rows: Sequence[Row]) -> str:
    """Whether the run's model explains some rows; empty if nothing was compared."""
    own = [each for each in analysis.expectations if each.agrees is not None and each.row in rows]
    if not own:
        return ""
    worst = max(own, key=lambda each: abs(each.sigma))
    model, name = model_name(worst.model), spelled(worst.quantity)[0]
    gap = f"{abs(worst.sigma):.1f}σ, in {name}{at_delay(worst.row, rows)}"
    if not worst.agrees:
        differing = dict.fromkeys(spelled(each.quantity)[0] for each in own if not each.agrees)
        others = ", ".join(other for other in differing if other != name)
        also = f" It also differs in {others}." * bool(others)
        return f"No. The data differs from the {model} by {gap}.{also}"
    answer = f"The largest difference from the {model} is {gap}, which chance can give."
    if rest := not_compared(analysis, rows, own):
        return f"Only in part can this be told: nothing is predicted for {rest}. {answer}"
    trusted = all(each.row.result_of(each.quantity).verdict == "good" for each in own)
    return f"Yes. {answer}" if trusted else f"Perhaps, but a fit is doubtful. {answer}"


def not_compared(analysis: Analysis, rows: Sequence[Row], own: Sequence[Expectation]) -> str:
    covered = {each.quantity for each in own} | {"error_per_gate"}  # which follows from F
    names = [name for name in protocol_named(analysis.protocol).headline if name not in covered]
    return ", ".join(spelled(name)[0] for name in names if any(r.estimate(name) for r in rows))


def shown_comparison(comparison: pd.DataFrame) -> pd.DataFrame:
    """A good fit can differ from the model, so each has a column under its own name."""
    marks = comparison["agrees"].map({True: "agrees", False: "DIFFERS"})
    return comparison.loc[:, :"sigma"].assign(prediction=marks, fit=comparison["verdict"])


def _of(row: Row, name: str) -> Estimate:
    """An estimate that the row is known to have."""
    return cast(Estimate, row.estimate(name))


def _ends(rows: Sequence[Row], text: Callable[[Row], str]) -> str:
    ends = dict.fromkeys([rows[0], rows[-1]])
    return " and ".join(text(row) + at_delay(row, rows) for row in ends)


def _value(name: str, rows: Sequence[Row]) -> str:
    return _ends(rows, lambda row: f"{_of(row, name)} {spelled(name)[1]}".strip()) + "."


def _size(rows: Sequence[Row]) -> str:
    sizes = _ends(rows, lambda row: plus_minus(1 - _of(row, "F").value, _of(row, "F").err))
    details, gate = rows[0].result.details, rows[0].gate
    if "F_bound_low" not in details:
        return f"The average infidelity 1 − F is {sizes}."
    gate = "the interleaved wait" if rows[-1].gate != gate else gate or "the interleaved gate"
    return (
        f"The average infidelity 1 − F of {gate} is {sizes}. Where its noise adds to the "
        f"reference's or cancels it, it may lie anywhere from {_ends(rows, _bounds)}."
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


def _coherence(diagnosed: Sequence[GroupDiagnosis], rows: Sequence[Row]) -> str:
    steady = f" {_STEADY}" * (not diagnosed)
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
    misleads, cost = _cost_to_a_code(rows, diagnosed)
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


def _cost_to_a_code(rows: Sequence[Row], diagnosed: Sequence[GroupDiagnosis]) -> tuple[bool, str]:
    """Whether the twirl clearly misleads, and the ratios at the first and the last delay."""
    first = rows[0]
    if first.point and (first.point.excited or first.case == DRIVEN):
        return False, ""  # the fitted noise is that beside resting spectators
    frame = first.point.frame if first.point else None
    own = (g for g in diagnosed if (g.qubits, g.frame) == (first.qubits, frame))
    if not (group := next((g for g in own if g.fitted and g.explained), None)):
        return False, _WITHOUT_AXIS
    lows: list[float] = []
    parts = []
    for qubit in group.qubits:
        for delay_ns in dict.fromkeys(row.delay_ns or 0.0 for row in (first, rows[-1])):
            found = logical_error_of_fit(group, qubit, delay_ns, np.random.default_rng(0), _DRAWS)
            lows += found.ratio_ci95[:1] if found.ratio_ci95 else ()
            wait = f" and a wait of {format_time(delay_ns)}" * bool(delay_ns)
            whose = f" on {qubit}" * (len(group.qubits) > 1)
            parts.append(f"{found.text('ratio')} for an X90{wait}{whose}")
    words = (
        "In one perfect round of the nine-qubit surface code, the ratio of the logical error under "
        f"the fitted noise to that under its Pauli twirl is {'; '.join(parts)} (95% limits). That "
        "leaves out leakage, two-qubit gates and other correlated errors."
    )
    doubted = " The diagnosis behind it is doubtful." * (group.verdict != "good")
    return max(lows, default=0) > TWIRL_RATIO, words + doubted
