"""Groups' diagnoses as lines and tables, for the terminal and for pages alike."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis, quantities
from calib2rb.analysis.findings.wording import budget_text, gate_text
from calib2rb.core.result import Estimate, Finding, Remedy, estimate_columns, with_remedy


def group_lines(group: GroupDiagnosis, *, estimates: bool) -> list[str]:
    """The causes, the findings, the infidelity against its limit, and perhaps the estimates."""
    lines = [f"{group.name}: {group.headline} ({group.verdict})"]
    findings, remedies = findings_and_commands(group)
    lines += [f"{'-' if f.verdict == 'good' else '!'} {f.message}" for f in findings]
    lines += [gate_text(each) for each in group.gate_errors if each.error.low > 0]
    lines += map(budget_text, group.budgets if estimates else group.budgets[:1])
    rows = estimate_rows(group) if estimates else []
    width = max((len(name) for name, _ in rows), default=0)
    return lines + [f"  {name:{width}}  {value}" for name, value in rows] + list(map(str, remedies))


def findings_and_commands(group: GroupDiagnosis) -> tuple[list[Finding], list[Remedy]]:
    """Doubts and causes lead. A command that needs no words stands apart, and only once."""
    plain = {r for f in group.findings if (r := f.remedy) and r == Remedy(r.arguments)}
    leading = {*group.causes, "bare_frame"}
    ranked = sorted(group.findings, key=lambda f: f.verdict == "good" and f.code not in leading)
    findings = [with_remedy(f, None) if f.remedy in plain else f for f in ranked]
    return findings, sorted(plain, key=str)


def estimate_rows(group: GroupDiagnosis) -> list[tuple[str, str]]:
    """Each estimate's name and value as text, with those of one qubit together."""
    ordered = sorted(
        group.estimates.items(), key=lambda item: (len(item[0].qubits), item[0].qubits)
    )
    named = {
        key.quantity + f" of {'-'.join(key.qubits)}" * (key.qubits != group.qubits): found
        for key, found in ordered
    }
    for gate, own in group.gates.items():
        named |= {f"{quantity} of {gate}": found for quantity, found in own.items()}
    return [(name, _text(found)) for name, found in named.items()]


def _text(found: Estimate | None) -> str:
    if found is None:
        return "not determined"
    return f"below {found.high:.2g}" if found.low == 0 < found.high else repr(found)


def diagnosis_table(groups: Sequence[GroupDiagnosis]) -> pd.DataFrame:
    rows = []
    for group in groups:
        row: dict[str, Any] = {"qubits": group.qubits, "case": ", ".join(group.cases)}
        row |= {"verdict": group.verdict, "explained": group.explained, "causes": group.causes}
        longest = group.budgets[-1] if group.budgets else None
        for key in quantities(1, 2):
            row |= estimate_columns(key, group.estimate(key))
        for key in ("error", "coherence_limit"):
            row |= estimate_columns(key, getattr(longest, key, None))
        rows.append(row | {"delay_ns": longest and longest.delay_ns, "warnings": group.warnings})
    return pd.DataFrame(rows)
