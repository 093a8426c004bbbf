"""Diagnoses as plain records and as tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from calib2rb.analysis.diagnosis.causes import quantities
from calib2rb.analysis.diagnosis.group import Budget, Correction, GroupDiagnosis
from calib2rb.core.result import Estimate, Finding, estimate_columns

Record = dict[str, Any]


def record_of(group: GroupDiagnosis) -> Record:
    """What `calib2rb diagnose --json` prints. A pair's own qubits are in `members`."""
    members = [
        {"qubit": name} | _spread({key: group.estimate(key, name) for key in quantities(1)})
        for name in group.qubits
    ]
    rest = group.unexplained
    return {
        "qubits": list(group.qubits),
        "frame": group.frame,
        "cases": list(group.cases),
        "verdict": group.verdict,
        "warnings": list(group.warnings),
        "explained": group.explained,
        "causes": list(group.causes),
        "suspects": list(group.suspects),
        **_spread({key: group.estimate(key) for key in quantities(1, 2)}),
        "members": members if len(members) == 2 else [],
        "neighbours": [
            {"qubit": each.qubit, "of": each.of}
            | _spread({"zz_khz": each.zz_khz, "stray_drive": each.stray_drive})
            for each in group.neighbours
        ],
        "gates": {name: _spread(estimates) for name, estimates in group.gates.items()},
        "corrections": list(map(_correction, group.corrections)),
        "budgets": list(map(_budget, group.budgets)),
        "gate_errors": [
            {"gate": each.gate, "qubits": list(each.qubits)}
            | _spread({"error": each.error})
            | {"after_corrections": each.after_corrections}
            for each in group.gate_errors
        ],
        "unexplained": rest and {"looks_like": rest.looks_like} | _spread({"share": rest.share}),
        "wander": [
            {"quantity": key.quantity, "qubits": list(key.qubits), "spread": spread}
            for key, spread in group.wander.items()
        ],
        "findings": list(map(_finding, group.findings)),
        **group.details,
    }


def diagnosis_table(groups: Sequence[GroupDiagnosis]) -> pd.DataFrame:
    """A line for each group, with X, X_err, X_low and X_high for every estimate X."""
    rows = []
    for group in groups:
        row: Record = {"qubits": group.qubits, "case": ", ".join(group.cases)}
        row |= {"verdict": group.verdict, "explained": group.explained, "causes": group.causes}
        longest = group.budgets[-1] if group.budgets else None
        estimates = {key: group.estimate(key) for key in quantities(1, 2)}
        estimates["error"] = longest.error if longest else None
        estimates["coherence_limit"] = longest.coherence_limit if longest else None
        for key, found in estimates.items():
            row |= estimate_columns(key, found)
        rows.append(row | {"delay_ns": longest and longest.delay_ns, "warnings": group.warnings})
    return pd.DataFrame(rows)


def _finding(each: Finding) -> Record:
    remedy = each.remedy and {
        "arguments": list(each.remedy.arguments),
        "settings": dict(each.remedy.settings),
        "change": each.remedy.change,
    }
    return {"code": each.code, "verdict": each.verdict, "message": each.message, "remedy": remedy}


def _correction(each: Correction) -> Record:
    labels = {"cause": each.cause, "qubits": list(each.qubits), "knob": each.knob}
    numbers = _spread({"change": each.change, "drag": each.drag, "removes": each.removes})
    numbers |= _spread({"gate_gain": each.gate_gain})
    return labels | numbers | {"confirmed": each.confirmed}


def _budget(each: Budget) -> Record:
    return {
        "delay_ns": each.delay_ns,
        **_spread({"error": each.error, "coherence_limit": each.coherence_limit}),
        "after_corrections": each.after_corrections,
        "shares": _spread(each.shares),
    }


def _spread(estimates: Mapping[str, Estimate | None]) -> Record:
    """Each estimate X as X, X_err and X_ci95."""
    record: Record = {}
    for key, found in estimates.items():
        numbers = vars(found).values() if found else [math.nan] * 4
        value, err, *ends = (float(x) if math.isfinite(x) else None for x in numbers)
        record |= {key: value, f"{key}_err": err, f"{key}_ci95": ends if found else None}
    return record
