"""The diagnosis in a report: as its opening section, or as a page of its own."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.diagnosis.plots import draw_budgets
from calib2rb.diagnosis.records import table_of
from calib2rb.diagnosis.text import estimate_rows
from calib2rb.diagnosis.wording import budget_text
from calib2rb.reports.page import house_style, render_page

MOST_GROUPS = 12  # that get words and a figure; the table holds them all


def diagnosis_page(
    groups: Sequence[GroupDiagnosis], remarks: Sequence[str], *, simulated: bool
) -> str:
    with house_style():
        title = "Diagnosis" + " (simulated data)" * simulated
        section = diagnosis_section(groups)
        return render_page("diagnosis_page.html", title=title, remarks=remarks, diagnosis=section)


def diagnosis_section(groups: Sequence[GroupDiagnosis]) -> dict[str, Any]:
    """What `diagnosis.html` shows. Call it, and render the page, in the house style."""
    shown = sorted(groups, key=lambda group: group.urgency)[:MOST_GROUPS]
    table = table_of(groups) if len(groups) > len(shown) else None
    return {
        "count": len(groups),
        "groups": [
            {
                "group": group,
                "budgets": list(map(budget_text, group.budgets)),
                "figure": _figure(group),
                "estimates": pd.DataFrame(estimate_rows(group), columns=["quantity", "estimate"]),
            }
            for group in shown
        ],
        "table": None if table is None else table.dropna(axis=1, how="all"),
    }


def _figure(group: GroupDiagnosis) -> Figure | None:
    if not group.budgets:
        return None
    figure = Figure(figsize=(7, 1.4), layout="constrained")
    draw_budgets([group], figure.subplots())
    return figure
