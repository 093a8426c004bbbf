"""A group's diagnosis for the terminal."""

from collections import Counter
from collections.abc import Sequence

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.wording import budget_text, gate_text
from calib2rb.core.result import Estimate, Finding, Remedy


def group_lines(group: GroupDiagnosis, *, estimates: bool) -> list[str]:
    """The causes, the findings, the infidelity against its limit, and perhaps the estimates."""
    lines = [f"{group.name}: {group.headline} ({group.verdict})"]
    lines += _finding_lines(group.findings)
    lines += [gate_text(each) for each in group.gate_errors if each.error.low > 0]
    lines += map(budget_text, group.budgets if estimates else group.budgets[:1])
    rows = estimate_rows(group) if estimates else []
    width = max((len(name) for name, _ in rows), default=0)
    return lines + [f"  {name:{width}}  {value}" for name, value in rows]


def _finding_lines(findings: Sequence[Finding]) -> list[str]:
    """A command that ends several findings is printed once, below them."""
    plain = Counter(r for f in findings if (r := f.remedy) and r == Remedy(r.arguments))
    shared = [remedy for remedy, count in plain.items() if count > 1]
    lines = [
        f"{'-' if f.verdict == 'good' else '!'} {f.statement if f.remedy in shared else f.message}"
        for f in findings
    ]
    return lines + list(map(str, shared))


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
