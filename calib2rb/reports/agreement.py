"""Whether a run's model explains what was measured, in words and in a table."""

from collections.abc import Sequence

import pandas as pd

from calib2rb.core.terminal import aligned, printable
from calib2rb.core.text import readable, spelled
from calib2rb.runs.protocols.predictions import FROM_FILE, PLANTED, model_name
from calib2rb.runs.protocols.protocol import Protocol
from calib2rb.runs.protocols.rows import Expectation, Row, at_delay, series_of

_COLUMNS = [
    *("qubits", "case", "delay_ns", "quantity", "measured", "measured_err", "predicted"),
    *("difference", "sigma", "prediction", "fit"),
]
_MOST_SERIES = 12  # that the terminal gives a sentence


def question_of(expectations: Sequence[Expectation], subject: str = "it") -> str:
    """It names the model, since the diagnosis has one of its own."""
    return f"Is {subject} as the {_reference(expectations)} predicts"


def agreement_text(
    protocol: Protocol, rows: Sequence[Row], expectations: Sequence[Expectation]
) -> str:
    """The answer to `question_of` for some rows; empty if nothing was compared."""
    if not (own := [each for each in expectations if each.agrees is not None and each.row in rows]):
        return ""
    worst = max(own, key=lambda each: abs(each.sigma))
    model, place = model_name(worst.model), at_delay(worst.row, rows)
    gap = f"{abs(worst.sigma):.1f}σ, in {spelled(worst.quantity)[0]}{place}"
    if worst.agrees:
        answer = f"The largest difference from the {model} is {gap}, which chance can give."
        if rest := _not_compared(protocol, rows, own):
            return f"Only in part can this be told: nothing is predicted for {rest}. {answer}"
        trusted = all(each.row.result_of(each.quantity).verdict == "good" for each in own)
        return f"Yes. {answer}" if trusted else f"Perhaps, but a fit is doubtful. {answer}"
    others = {spelled(e.quantity)[0]: None for e in own if not e.agrees}
    del others[spelled(worst.quantity)[0]]
    also = f" It also differs in {', '.join(others)}." * bool(others)
    return f"No. The data differs from the {model} by {gap}.{also}"


def shown_comparison(comparison: pd.DataFrame) -> pd.DataFrame:
    """A good fit can differ from the model, so each has a column under its own name."""
    marks = comparison["agrees"].map({True: "agrees", False: "DIFFERS"})
    return comparison.assign(prediction=marks, fit=comparison["verdict"])[_COLUMNS]


def side_by_side(
    protocol: Protocol,
    rows: Sequence[Row],
    expectations: Sequence[Expectation],
    summary: pd.DataFrame,
    comparison: pd.DataFrame,
) -> str:
    """Each estimate beside its prediction, after the summary where that says more."""
    if not expectations:
        return "\n".join(aligned(readable(summary)))
    compared = {(each.row, each.quantity) for each in expectations}
    measured = {(row, name) for row in rows for name in protocol.headline if row.estimate(name)}
    lines = [] if measured <= compared else [*aligned(readable(summary)), ""]
    text = readable(shown_comparison(comparison))
    labels = text.columns.intersection(["qubits", "case", "delay", "fit"])
    text.loc[comparison.duplicated(["row", "verdict"]).to_numpy(), labels] = ""
    models = ", ".join(map(model_name, comparison["model"].unique()))
    lines += [*aligned(text), f"Compared with the {models}."]
    if rest := _not_compared(protocol, rows, expectations):
        lines.append(f"Nothing is predicted for {rest}.")
    differing = {each.row for each in expectations if each.agrees is False}
    series = [(name, own) for name, own in series_of(rows) if differing.intersection(own)]
    lines += [
        printable(
            f"{question_of(expectations, name)}? {agreement_text(protocol, own, expectations)}"
        )
        for name, own in series[:_MOST_SERIES]
    ]
    more = len(series) - _MOST_SERIES
    return "\n".join(lines + [f"{more} more differ from it."] * (more > 0))


def in_brief(
    rows: Sequence[Row], expectations: Sequence[Expectation], summary: pd.DataFrame
) -> str:
    """A line for each row, to stand below a diagnosis."""

    def mark(row: Row) -> str:
        own = [each for each in expectations if each.row is row and each.agrees is not None]
        most = max((abs(each.sigma) for each in own), default=0)
        if differing := [spelled(each.quantity)[0] for each in own if not each.agrees]:
            return f"{', '.join(differing)} off by up to {most:.0f}σ"
        return f"within {most:.1f}σ" * bool(own)

    marks = {f"against the {_reference(expectations)}": list(map(mark, rows))}
    return "\n".join(aligned(readable(summary.assign(**marks))))


def _not_compared(protocol: Protocol, rows: Sequence[Row], own: Sequence[Expectation]) -> str:
    measured = [name for name in protocol.headline if any(row.estimate(name) for row in rows)]
    covered = {each.quantity for each in own} | {"error_per_gate"}  # which follows from F
    return ", ".join(spelled(name)[0] for name in measured if name not in covered)


def _reference(expectations: Sequence[Expectation]) -> str:
    return "injected channel" if any(each.model == PLANTED for each in expectations) else FROM_FILE
