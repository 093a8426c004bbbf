"""The diagnosis in a report: as its opening section, or as a page of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from calib2rb.analysis.diagnosis.group import Budget, GateError, GroupDiagnosis
from calib2rb.analysis.findings.advice import gate_gain, instruction
from calib2rb.analysis.findings.wording import GATE_NAMES, scientific, spread
from calib2rb.core.formatting import plus_minus
from calib2rb.reports.diagnosis_text import diagnosis_table, estimate_rows, findings_and_commands
from calib2rb.reports.figures import budget_bars
from calib2rb.reports.goodness_of_fit import circuit_charts, germ_charts, goodness_text
from calib2rb.reports.page import render_page
from device_models._io.units import format_time

MOST_GROUPS = 12  # that get words and a figure; the table holds them all


def diagnosis_page(
    groups: Sequence[GroupDiagnosis], remarks: Sequence[str], simulated: bool
) -> str:
    title, section = "Diagnosis" + " (simulated data)" * simulated, diagnosis_section(groups)
    return render_page("diagnosis_page.html", title=title, remarks=remarks, diagnosis=section)


def diagnosis_section(groups: Sequence[GroupDiagnosis]) -> dict[str, Any]:
    """What `section` in `diagnosis.html` shows."""
    shown, table = sorted(groups, key=lambda group: group.urgency)[:MOST_GROUPS], None
    if len(groups) > len(shown):
        table = diagnosis_table(groups).dropna(axis=1, how="all")
        table.columns = table.columns.str.replace("^error", "infidelity", regex=True)
    parts = list(map(shown_group, shown))
    return {"count": len(groups), "groups": parts, "shares": budget_bars(shown), "table": table}


def shown_group(group: GroupDiagnosis) -> dict[str, Any]:
    """For `answer` and `evidence` in `diagnosis.html`. The table stands for its rows' findings."""
    confirmed = [each for each in group.corrections if each.confirmed]
    tabled, (findings, remedies) = {each.cause for each in confirmed}, findings_and_commands(group)
    return {
        "group": group,
        "corrections": pd.DataFrame(_corrections(group)),
        "infidelities": pd.DataFrame(_infidelities(group)),
        # In words too, which leave no doubt about a sign.
        "instructions": [f"{instruction(c)}." for c in confirmed if c.cause in group.codes],
        "remedies": remedies,
        "findings": [f for f in findings if f.code not in tabled or f.verdict != "good"],
        "estimates": pd.DataFrame(estimate_rows(group), columns=["quantity", "estimate"]),
        "goodness": goodness_text(group),
        "circuits": list(circuit_charts(group.circuits)) if group.circuits else [],
        "germs": list(germ_charts(group.circuits)) if group.circuits else [],
    }


def _corrections(group: GroupDiagnosis) -> Iterator[dict[str, str]]:
    """Each gain is that of one correction once the others are made."""
    for each in group.corrections:
        term, delay = each.measured.term, format_time(group.budgets[-1].delay_ns)
        assert term.knob
        scale, unit = (100, "%") if term.knob.relative else (1, term.unit_words)
        value, err = scale * each.change.value, scale * each.change.err
        # The two are rounded alike, and a small pair shares a power of ten.
        pair, _, power = plus_minus(abs(value), err).lstrip("(").partition(")")
        size, _, uncertainty = pair.partition(" ± ")
        wander = group.wander.get(each.measured)
        yield {
            "Knob": f"{term.knob.words or term.knob.name} of {'-'.join(each.qubits)}",
            "Change": f"{'+' if value > 0 else '−'}{size}{power}{unit}"
            + " (not confirmed)" * (not each.confirmed),
            "Uncertainty": f"± {uncertainty}{power}{unit}"
            + (f"; wandered by {spread(each.measured, wander)}" if wander else ""),
            "Gain per gate": gate_gain(group, each),
            f"Gain per element, {delay} delay": scientific(each.removes.value),
        }


def _infidelities(group: GroupDiagnosis) -> Iterator[dict[str, str]]:
    """Of each gate, and of an element at the shortest and the longest delay."""

    def line(name: str, each: GateError | Budget, limit: Any = None) -> dict[str, str]:
        now, after = each.error, scientific(each.after_corrections)
        if after == scientific(now.value):
            after = "unchanged"
        elif now.value > 0:
            after += f" ({each.after_corrections / now.value - 1:+.0%})".replace("-", "−")
        return {
            "Infidelity": name,
            "Now": scientific(now.value, now.err),
            "After the corrections": after if group.corrections else "",
            "Coherence limit": scientific(limit.value, limit.err) if limit else "",
        }

    for gate in group.gate_errors:
        if gate.error.low > 0:
            yield line(f"{GATE_NAMES[gate.gate]} of {'-'.join(gate.qubits)}", gate)
    for each in group.budgets:
        name = f"Element with a delay of {format_time(each.delay_ns)}"
        yield line(name, each, each.coherence_limit)
