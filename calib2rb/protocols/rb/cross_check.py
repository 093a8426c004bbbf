"""The paper's procedures have biases that their errors leave out. The joint fit shows how large."""

from collections.abc import Mapping
from dataclasses import replace

from calib2rb.core.result import Z95, Estimate, Result, doubt
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS


def cross_checked(paper: Result, joint: Result) -> Result:
    """The result of the paper's method, doubtful unless the joint fit bears it out."""
    findings = [
        finding.about("Joint fit")
        for finding in joint.findings
        if finding.verdict != "good" and finding.code not in paper.codes
    ]
    # The paper's values stand even where the joint fit gives none.
    findings = [replace(finding, verdict="doubtful") for finding in findings]
    if disputes := _disputes(paper.estimates, joint.estimates):
        problem = "The paper's method may be off by more than its errors: the joint fit gives"
        findings.append(doubt("biased_method", f"{problem} {disputes}. Use the joint method."))
    return replace(paper, findings=(*paper.findings, *findings))


def _disputes(paper: Mapping[str, Estimate | None], joint: Mapping[str, Estimate | None]) -> str:
    """The joint estimates that lie outside the paper's interval, or reach far beyond it."""

    def disputes(theirs: Estimate, ours: Estimate) -> bool:
        farthest = max(abs(end - theirs.value) for end in (ours.low, ours.high))
        outside = not theirs.low <= ours.value <= theirs.high
        return farthest > (Z95 if outside else SIGNIFICANT_SIGMAS) * theirs.err

    return ", ".join(
        f"{name} = {ours}"
        for name, theirs in paper.items()
        if theirs and (ours := joint.get(name)) and disputes(theirs, ours)
    )
