"""What a run's diagnosis adds to the rows of its analysis: neighbours, and leakage."""

import math
from collections.abc import Sequence
from dataclasses import replace

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.diagnosis.neighbours import is_sound
from calib2rb.analysis.gate_sets.estimate import UNEXPLAINED
from calib2rb.core.result import Result, doubt, failure, remark
from calib2rb.models.simulation.coupled import zz_phase_variance
from calib2rb.runs.protocols.rows import Row
from device_models._io.grouping import some_of

# In rad² per element. Beyond it the signal lasts a few elements, so few sequences show the scatter.
_MOST_LOAD = 0.05


def with_neighbours(rows: Sequence[Row], groups: Sequence[GroupDiagnosis]) -> list[Row]:
    diagnosed = {(group.qubits, group.frame): group for group in groups}
    return [_explained(row, diagnosed[row.qubits, row.labels["frame"]]) for row in rows]


def with_leakage_doubt(rows: Sequence[Row], groups: Sequence[GroupDiagnosis]) -> list[Row]:
    """A doubt on the rows of each pair that leaks."""
    leaks = {"leakage", "cz_leakage"}
    leaking = {g.qubits for g in groups if len(g.qubits) == 2 and leaks & {*g.causes, *g.suspects}}
    finding = doubt(
        "hidden_leakage",
        "The pair leaks out of the qubit levels. A leaked qubit reads as 1, so F is too high, and "
        "u and H leave it out. The run's diagnosis gives its size and its gate.",
    )
    return [
        replace(row, result=replace(row.result, findings=(*row.result.findings, finding)))
        if row.qubits in leaking
        else row
        for row in rows
    ]


def with_zz(rows: Sequence[Row], groups: Sequence[GroupDiagnosis]) -> list[Row]:
    """The rows of a crosstalk study. Those with one neighbour in |1⟩ get its ZZ."""
    diagnosed = {group.qubits: group for group in groups}
    return [
        _with_zz(row, row.point.excited[0], diagnosed[row.qubits])
        if row.point and len(row.point.excited) == 1
        else row
        for row in rows
    ]


def _explained(row: Row, group: GroupDiagnosis) -> Row:
    """One group's gates cannot follow a neighbour's sequence, but their fit finds its mean."""
    driven = row.point.driven if row.point else ()
    shifting = [
        (each.qubit, each.zz_khz.value / 1e3)
        for each in group.neighbours
        if each.zz_khz
        and each.qubit in driven
        and ("zz_khz", (each.of, each.qubit)) in group.knobless
    ]
    if not (shifting and group.fitted and is_sound(group)):
        return row
    unknowns, names = group.fitted.unknowns, some_of(dict(shifting))
    element_ns = (row.delay_ns or 0.0) + float((unknowns.element_ns - unknowns.data.wait_ns).max())
    cause = f"ZZ with the driven {names} makes the sequences scatter"
    known = remark(
        "driven_neighbours",
        f"{cause}, and the uncertainties allow for that. The estimates are means over what they "
        "play.",
    )
    if sum(zz_phase_variance(zz_mhz, element_ns) for _, zz_mhz in shifting) > _MOST_LOAD:
        known = doubt(
            "strong_zz", f"{cause} so far that the uncertainties are rough. Shorten the delay."
        )
    findings = [known if each.code == UNEXPLAINED else each for each in row.result.findings]
    return replace(row, result=replace(row.result, findings=tuple(findings)))


def _with_zz(row: Row, neighbour: str, group: GroupDiagnosis) -> Row:
    """ZZ keeps a verdict of its own, since it allows for what makes F, u and H doubtful."""
    zz = _zz_result(group, neighbour)
    doubts = (replace(f, verdict="doubtful") if f.verdict == "failed" else f for f in zz.findings)
    both = replace(
        row.result,
        estimates={**row.result.estimates, **zz.estimates},
        findings=(*row.result.findings, *doubts),
        details={**row.result.details, "neighbour": neighbour, "zz_verdict": zz.verdict},
    )
    return replace(row, result=both, zz=zz)


def _zz_result(group: GroupDiagnosis, neighbour: str) -> Result:
    rates = [each.zz_khz for each in group.neighbours if each.qubit == neighbour and each.zz_khz]
    poor = [each for each in group.findings if each.verdict != "good"]
    if not (rates and group.fitted):
        cause = poor[0].message if poor else "the data sets no limit on it"
        return Result(
            estimates={"zz_khz": None},
            findings=(failure("undetermined", cause),),
            details=dict.fromkeys(("zz_sigma", "zz_reach_khz"), math.nan),
        )
    findings = [] if is_sound(group) else poor[:1]
    if len(rates) > 1:
        problem = f"{neighbour} is next to both qubits, and this is the larger of two rates"
        findings.append(doubt("blended_zz", f"{problem}; the run's diagnosis gives each"))
    zz = max(rates, key=lambda rate: abs(rate.value))
    # Half a turn in the shortest element.
    reach_khz = 5e5 / float(group.fitted.unknowns.element_ns.min())
    details = {"zz_sigma": abs(zz.value) / zz.err, "zz_reach_khz": reach_khz}
    return Result(estimates={"zz_khz": zz}, findings=tuple(findings), details=details)
