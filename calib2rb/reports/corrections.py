"""A diagnosis's corrections, and the infidelity before and after them, as tables of text."""

from collections.abc import Iterator

import pandas as pd

from calib2rb.analysis.diagnosis.group import Budget, GateError, GroupDiagnosis
from calib2rb.analysis.findings.advice import gate_gain
from calib2rb.analysis.findings.wording import GATE_NAMES, scientific, spread
from calib2rb.core.result import Estimate
from calib2rb.core.text import with_error
from device_models._io.units import format_time


def corrections_table(group: GroupDiagnosis) -> pd.DataFrame:
    """Each gain is that of one correction once the others are made."""
    rows = []
    for each in group.corrections:
        term, delay = each.measured.term, format_time(group.budgets[-1].delay_ns)
        assert term.knob
        scale, unit = (100, "%") if term.knob.relative else (1, term.unit_words)
        value, err = scale * each.change.value, scale * each.change.err
        # The two are rounded alike, and a small pair shares a power of ten.
        pair, _, power = with_error(abs(value), err).lstrip("(").partition(")")
        size, _, uncertainty = pair.partition(" ± ")
        wander = group.wander.get(each.measured)
        row = {
            "Knob": f"{term.knob.words or term.knob.name} of {'-'.join(each.qubits)}",
            "Change": f"{'+' if value > 0 else '−'}{size}{power}{unit}"
            + " (not confirmed)" * (not each.confirmed),
            "Uncertainty": f"± {uncertainty}{power}{unit}"
            + (f"; wandered by {spread(each.measured, wander)}" if wander else ""),
            "Gain per gate": gate_gain(group, each),
            f"Gain per element, {delay} delay": scientific(each.removes.value),
        }
        rows.append(row)
    return pd.DataFrame(rows)


def infidelity_table(group: GroupDiagnosis) -> pd.DataFrame:
    """Of each gate, and of an element at the shortest and the longest delay."""
    table = pd.DataFrame(
        _infidelities(group),
        columns=["Infidelity", "Now", "After the corrections", "Coherence limit"],
    )
    return table if group.corrections else table.drop(columns="After the corrections")


def _infidelities(group: GroupDiagnosis) -> Iterator[tuple[str, ...]]:
    named: list[tuple[str, GateError | Budget, Estimate | None]] = [
        (f"{GATE_NAMES[each.gate]} of {'-'.join(each.qubits)}", each, None)
        for each in group.gate_errors
        if each.error.low > 0
    ]
    named += [
        (f"Element with a delay of {format_time(each.delay_ns)}", each, each.coherence_limit)
        for each in group.budgets
    ]
    for name, each, limit in named:
        now, after = each.error, each.after_corrections
        change = f" ({after / now.value - 1:+.0%})".replace("-", "−") if now.value > 0 else ""
        yield (
            name,
            scientific(now.value, now.err),
            "unchanged"
            if scientific(after) == scientific(now.value)
            else scientific(after) + change,
            scientific(limit.value, limit.err) if limit else "",
        )
