"""All that a run found of each qubit or pair, from its analysis and its diagnosis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calib2rb.analysis.diagnosis.causes import rotation_causes
from calib2rb.analysis.diagnosis.group import Budget, GroupDiagnosis
from calib2rb.analysis.findings.wording import amount, named
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate, Verdict, worst
from calib2rb.core.text import in_words, spelled, with_error
from calib2rb.runs.protocols.rows import Expectation, Row, at_delay
from calib2rb.stats.intervals import one_minus, scaled
from device_models.devices.device import Device

INFIDELITY, SHARE, ZZ = "error", "coherent_share", "zz_khz"
_RARE = 4.5  # σ of a ZZ; chance gives one such among 300 couplings in one run of 500


@dataclass(eq=False)
class Subject:
    """One qubit or pair under all its conditions."""

    qubits: Group
    device: Device | None  # as the run's device file has it
    rows: list[Row] = field(default_factory=list)
    expectations: list[Expectation] = field(default_factory=list)
    diagnoses: list[GroupDiagnosis] = field(default_factory=list)

    @property
    def name(self) -> str:
        return "-".join(self.qubits)

    @property
    def verdict(self) -> Verdict:
        return worst([*(r.result.verdict for r in self.rows), *(d.verdict for d in self.diagnoses)])

    @property
    def causes(self) -> str:
        causes = dict.fromkeys(cause for each in self.diagnoses for cause in each.causes)
        return in_words(", ".join(causes))

    @cached_property
    def farthest(self) -> Expectation | None:
        """The estimate that lies farthest from the device file's model."""
        compared = (each for each in self.expectations if each.agrees is not None)
        return max(compared, key=lambda each: abs(each.sigma), default=None)

    @cached_property
    def surprise(self) -> str:
        """Why it is an outlier; empty if the models account for it."""
        reasons = []
        if (each := self.farthest) and not each.agrees:
            name, measured, predicted = shown_expectation(each)
            reasons.append(
                f"{abs(each.sigma):.1f}σ: {name}{at_delay(each.row, self.rows)} is {measured}, "
                f"and should be {predicted}."
            )
        fits = [*(row.result.findings for row in self.rows), *(d.findings for d in self.diagnoses)]
        if failures := [f for fit in fits for f in fit if f.verdict == "failed"]:
            reasons.append(f"A fit failed: {failures[0].code.replace('_', ' ')}.")
        elif not all(each.explained for each in self.diagnoses):
            reasons.append("No steady physical model explains its counts.")
        reasons += [words for each in self.diagnoses for words in self._unlike_the_file(each)]
        return " ".join(reasons + [f"Found: {self.causes}."] * bool(reasons and self.causes))

    def _unlike_the_file(self, group: GroupDiagnosis) -> Iterator[str]:
        """What the diagnosis finds changed, and no knob brings back."""
        if self.device is None or group.verdict == "failed":
            return
        for key, found in group.estimates.items():
            stale = key.term.kind == "lifetime" and key.term.cause in group.causes
            if not found or not (key.quantity == ZZ or stale):
                continue
            stated = (self.device.value(key.term, key.qubits) or 0) / key.term.per_reported
            if stale or abs(found.value - stated) > _RARE * found.err:
                yield f"The {named(key)} is {amount(key, found)}, not {stated:.3g}."

    @cached_property
    def values(self) -> dict[str, Estimate]:
        """By quantity: those of the longest delay, and there of the case with the lowest F."""
        trusted = [each for each in self.diagnoses if each.verdict != "failed"]
        found = {
            key.quantity: estimate
            for each in trusted
            for key, estimate in each.estimates.items()
            if estimate and key.qubits == self.qubits
        }
        for each in trusted:
            found |= _of_budget(each.budgets[-1]) if each.budgets else {}
        longest_ns = max((row.delay_ns or 0 for row in self.rows), default=0)
        rows = [row for row in self.rows if (row.delay_ns or 0) == longest_ns]
        measured = [_of_row(row) for row in rows if row.result.verdict != "failed"]
        worst_case = max(
            measured, key=lambda v: v[INFIDELITY].value if INFIDELITY in v else 0, default={}
        )
        sound = all(row.result.verdict == "good" for row in rows)
        return found | worst_case if sound else worst_case | found


def subjects_of(
    device: Device | None,
    rows: Iterable[Row],
    expectations: Iterable[Expectation],
    diagnosed: Iterable[GroupDiagnosis],
) -> list[Subject]:
    found: dict[Group, Subject] = {}
    for row in rows:
        found.setdefault(row.qubits, Subject(row.qubits, device)).rows.append(row)
    for each in expectations:
        found[each.row.qubits].expectations.append(each)
    for group in diagnosed:
        found.setdefault(group.qubits, Subject(group.qubits, device)).diagnoses.append(group)
    return list(found.values())


def zz_rates(subjects: Sequence[Subject]) -> dict[Group, Estimate]:
    """Of each coupling, the most precise of the estimates that its qubits and pairs give."""
    found = defaultdict(list)
    for subject in subjects:
        if len(subject.qubits) == 2 and ZZ in subject.values:
            found[tuple(sorted(subject.qubits))].append(subject.values[ZZ])
        for group in subject.diagnoses:
            for each in group.neighbours if group.verdict != "failed" else ():
                found[tuple(sorted((each.of, each.qubit)))] += filter(None, [each.zz_khz])
    return {pair: min(own, key=lambda zz: zz.err) for pair, own in found.items() if own}


def shown_expectation(each: Expectation) -> tuple[str, str, str]:
    """The quantity, what was measured and what was predicted. F, u and H are rows of nines."""
    (name, unit), found = spelled(each.quantity), each.row.estimate(each.quantity)
    value, err = (found.value, found.err) if found else (np.nan, np.nan)
    if name in ("F", "u", "H"):
        return f"1 − {name}", with_error(1 - value, err), f"{1 - each.predicted:.3g}"
    return name, f"{with_error(value, err)} {unit}".strip(), f"{each.predicted:.4g} {unit}".strip()


def _of_row(row: Row) -> dict[str, Estimate]:
    found = {name: estimate for name, estimate in row.result.estimates.items() if estimate}
    if f := found.get("F"):
        found[INFIDELITY] = one_minus(f)
        if f.high < 1 and (coherent := found.get("coherent_error")):
            found.setdefault(SHARE, scaled(coherent, 1 / (1 - f.value)))
    return found


def _of_budget(budget: Budget) -> dict[str, Estimate]:
    found = {INFIDELITY: budget.error}
    if rotations := [share for cause, share in budget.shares.items() if cause in rotation_causes()]:
        err = float(np.linalg.norm([share.err for share in rotations]))
        found[SHARE] = Estimate.symmetric(sum(share.value for share in rotations), err)
    return found
