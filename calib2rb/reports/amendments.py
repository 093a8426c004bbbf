"""What a run's diagnosis adds to the rows of its analysis: spectators, ZZ and leakage."""

import math
from collections.abc import Sequence
from dataclasses import replace

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.diagnosis.neighbours import is_sound
from calib2rb.analysis.findings.results import UNEXPLAINED
from calib2rb.core.result import Finding, Result, doubt, failure, remark
from calib2rb.models.simulation.coupled import zz_phase_variance
from calib2rb.runs.protocols.rows import Row
from device_models._io.errors import some_of

# Of the ZZ phase, in rad² per element. Beyond it the signal lasts a few elements, so few sequences
# show the scatter.
_MOST_VARIANCE = 0.05
NOT_CHECKED = (
    "The run is too large to check unasked for a pair's leakage, which would make F too high. "
    "Its diagnosis would show that."
)
_LEAKS = doubt(
    "hidden_leakage",
    "The pair leaks out of the qubit levels. A leaked qubit reads as 1, so F is too high, and "
    "u and H leave it out. The run's diagnosis gives its size and its gate.",
)


def amended(row: Row, groups: Sequence[GroupDiagnosis], disturbed: bool, crosstalk: bool) -> Row:
    assert row.point
    own = [group for group in groups if group.qubits == row.qubits]  # one for each frame
    result, findings, zz = row.result, list(row.result.findings), None
    for group in own:
        if disturbed and group.frame == row.point.frame and (known := _spectators(row, group)):
            findings = [known if each.code == UNEXPLAINED else each for each in findings]
        if len(row.qubits) == 2 and {"leakage", "cz_leakage"} & {*group.causes, *group.suspects}:
            findings.append(_LEAKS)
    if crosstalk and len(row.point.excited) == 1:
        # ZZ keeps a verdict of its own, since it allows for what makes F, u and H doubtful.
        zz = _zz_result(own[-1], neighbour := row.point.excited[0])
        findings += [replace(each, verdict="doubtful") for each in zz.findings]
        details = {**result.details, "neighbour": neighbour, "zz_verdict": zz.verdict}
        result = replace(result, estimates={**result.estimates, **zz.estimates}, details=details)
    return replace(row, result=replace(result, findings=tuple(findings)), zz=zz)


def _spectators(row: Row, group: GroupDiagnosis) -> Finding | None:
    """One group's gates cannot follow a spectator's sequence, but their fit finds its mean."""
    driven = row.point.driven if row.point else ()
    shifting = [
        (each.qubit, each.zz_khz.value / 1e3)
        for each in group.neighbours
        if each.zz_khz
        and each.qubit in driven
        and ("zz_khz", (each.of, each.qubit)) in group.knobless
    ]
    if not (shifting and group.fitted and is_sound(group)):
        return None
    model = group.fitted.unknowns
    element_ns = (row.delay_ns or 0.0) + float((model.element_ns - model.data.wait_ns).max())
    cause = f"ZZ with the driven {some_of(dict(shifting))} makes the sequences scatter"
    if sum(zz_phase_variance(zz_mhz, element_ns) for _, zz_mhz in shifting) > _MOST_VARIANCE:
        words = f"{cause} so far that the uncertainties are rough. Shorten the delay."
        return doubt("strong_zz", words)
    means = "The estimates are means over what they play."
    return remark("driven_neighbours", f"{cause}, and the uncertainties allow for that. {means}")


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
    # A rotation by π in the shortest element.
    reach_khz = 5e5 / float(group.fitted.unknowns.element_ns.min())
    details = {"zz_sigma": abs(zz.value) / zz.err, "zz_reach_khz": reach_khz}
    return Result(estimates={"zz_khz": zz}, findings=tuple(findings), details=details)
