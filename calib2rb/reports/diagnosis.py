"""The diagnosis in a report: as its opening section, or as a page of its own."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.advice import instruction
from calib2rb.reports.budgets import budget_bars
from calib2rb.reports.corrections import corrections_table, infidelity_table
from calib2rb.reports.diagnosis_records import diagnosis_table
from calib2rb.reports.diagnosis_text import estimate_rows, findings_and_commands
from calib2rb.reports.goodness_of_fit import circuit_charts, germ_charts, goodness_text
from calib2rb.reports.page import render_page

MOST_GROUPS = 12  # that get words and a figure; the table holds them all


def diagnosis_page(
    groups: Sequence[GroupDiagnosis], remarks: Sequence[str], *, simulated: bool
) -> str:
    title, section = "Diagnosis" + " (simulated data)" * simulated, diagnosis_section(groups)
    return render_page("diagnosis_page.html", title=title, remarks=remarks, diagnosis=section)


def diagnosis_section(groups: Sequence[GroupDiagnosis]) -> dict[str, Any]:
    """What `section` in `diagnosis.html` shows."""
    shown = sorted(groups, key=lambda group: group.urgency)[:MOST_GROUPS]
    table = diagnosis_table(groups) if len(groups) > len(shown) else None
    return {
        "count": len(groups),
        "groups": list(map(shown_group, shown)),
        "shares": budget_bars(shown),
        "table": None if table is None else table.dropna(axis=1, how="all"),
    }


def shown_group(group: GroupDiagnosis) -> dict[str, Any]:
    """For `answer` and `evidence` in `diagnosis.html`. The table stands for its rows' findings."""
    tabled = {each.cause for each in group.corrections if each.confirmed}
    findings, remedies = findings_and_commands(group)
    return {
        "group": group,
        "corrections": corrections_table(group),
        "infidelities": infidelity_table(group),
        "instructions": [
            f"{instruction(each)}."  # in words too, which leave no doubt about a sign
            for each in group.corrections
            if each.confirmed and each.cause in group.codes
        ],
        "remedies": remedies,
        "findings": [f for f in findings if f.code not in tabled or f.verdict != "good"],
        "estimates": pd.DataFrame(estimate_rows(group), columns=["quantity", "estimate"]),
        "goodness": goodness_text(group),
        "circuits": list(circuit_charts(group.circuits)) if group.circuits else [],
        "germs": list(germ_charts(group.circuits)) if group.circuits else [],
    }
