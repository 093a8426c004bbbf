"""What a run on many qubits comes to: its outliers, its fixes, and how its figures spread."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from calib2rb.analysis.diagnosis.group import (
    FREQUENCY_NOISE,
    LEAKAGE,
    GroupDiagnosis,
    rotation_causes,
)
from calib2rb.analysis.findings.advice import gate_gain, instruction
from calib2rb.analysis.findings.wording import Commands, amount, key_text
from calib2rb.core.data import Group
from calib2rb.core.formatting import in_words, plus_minus, printable, spelled
from calib2rb.core.result import METRICS, VERDICTS, Estimate, Verdict, worst
from calib2rb.runs.protocols.protocol import TraceProtocol, protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row, at_delay, value_and_error
from calib2rb.runs.storage.folder import Run
from calib2rb.stats.intervals import one_minus, scaled
from device_models.devices.device import Device

FEW_GROUPS, FEW_PAIRS = 12, 3  # that a report and a terminal still tell of one by one
INFIDELITY, SHARE, ZZ = "infidelity", "coherent_share", "zz_khz"
_PRINTED = 6  # outliers, and fixes
_RARE = 4.5  # σ of a ZZ; chance gives one such among 300 couplings in one run of 500
_TITLES = {INFIDELITY: "Infidelity 1 − F", SHARE: "Coherent share", ZZ: "ZZ (kHz)"}
_KNOBLESS = {
    LEAKAGE: "Lengthen or reshape the pulse of {}, which leaks",
    FREQUENCY_NOISE: "Echo {}, or find why its frequency changes from shot to shot",
}


def is_whole_device(run: Run) -> bool:
    groups = {group for point in run.plan.points for group in point.groups}
    few = FEW_PAIRS if all(len(group) == 2 for group in groups) else FEW_GROUPS
    return len(groups) > few and not run.experiment.crosstalk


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
        return in_words(", ".join(dict.fromkeys(c for each in self.diagnoses for c in each.causes)))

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
                yield f"The {key_text(key)} is {amount(key, found)}, not {stated:.3g}."

    @cached_property
    def values(self) -> dict[str, Estimate]:
        """By quantity: those of the longest delay, and there of the case with the lowest F."""
        found: dict[str, Estimate] = {}
        for group in (each for each in self.diagnoses if each.verdict != "failed"):
            own = group.estimates.items()
            found |= {key.quantity: each for key, each in own if each and key.qubits == self.qubits}
            for budget in group.budgets[-1:]:
                found[INFIDELITY] = budget.error
                if shares := [x for key, x in budget.shares.items() if key in rotation_causes()]:
                    err = float(np.linalg.norm([share.err for share in shares]))
                    found[SHARE] = Estimate.symmetric(sum(share.value for share in shares), err)
        longest_ns = max((row.delay_ns or 0 for row in self.rows), default=0)
        rows = [row for row in self.rows if (row.delay_ns or 0) == longest_ns]
        measured = [_of_row(row) for row in rows if row.result.verdict != "failed"]
        worst_case = max(measured, key=lambda values: _infidelity(values, 0), default={})
        sound = all(row.result.verdict == "good" for row in rows)
        return found | worst_case if sound else worst_case | found

    def zz_rates(self) -> Iterator[tuple[Group, Estimate]]:
        if len(self.qubits) == 2 and ZZ in self.values:
            yield self.qubits, self.values[ZZ]
        for group in (each for each in self.diagnoses if each.verdict != "failed"):
            yield from (((n.of, n.qubit), n.zz_khz) for n in group.neighbours if n.zz_khz)


class Fix(NamedTuple):
    subject: Subject
    words: str
    removes: Estimate  # of the infidelity per element at the longest delay
    per_gate: str  # the same of one gate, in words; empty if it has no knob
    verdict: Verdict
    knob: tuple  # what is to be changed, in which frame and where
    uncertainty: float  # of that change


class Overview:
    """Of a run's diagnosis, the rows of its analysis with their expectations, or both."""

    def __init__(
        self,
        run: Run,
        remarks: Sequence[str],
        diagnosed: Sequence[GroupDiagnosis],
        rows: Sequence[Row] = (),
        expectations: Sequence[Expectation] = (),
    ) -> None:
        self.run, self.remarks = run, remarks
        self.protocol = protocol_named(run.experiment.protocol)
        self.overall = [row for row in rows if not row.point]  # such as a chain's layer fidelity
        self.correcting = Commands(str(run.path), run.device is not None).update()
        found: dict[Group, Subject] = {}
        for row in (row for row in rows if row.point):
            found.setdefault(row.qubits, Subject(row.qubits, run.device)).rows.append(row)
        for each in expectations:
            found[each.row.qubits].expectations.append(each)
        for own in diagnosed:
            found.setdefault(own.qubits, Subject(own.qubits, run.device)).diagnoses.append(own)
        self.subjects = list(found.values())

    @cached_property
    def outliers(self) -> list[Subject]:
        """Those that a model does not account for, the farthest off and then the worst first."""
        found = [each for each in self.subjects if each.surprise]
        found.sort(key=lambda each: -_infidelity(each.values, np.inf))
        return sorted(found, key=lambda each: -abs(each.farthest.sigma if each.farthest else 0))

    @cached_property
    def fixes(self) -> list[Fix]:
        """For the causes that are confirmed, by the infidelity that each removes.

        A qubit's knob is listed once, as the most precise of its pairs gives it.
        """
        found = (fix for each in self.subjects for d in each.diagnoses for fix in _fixes(each, d))
        by_knob = {fix.knob: fix for fix in sorted(found, key=lambda fix: -fix.uncertainty)}
        return sorted(by_knob.values(), key=lambda fix: -fix.removes.value)

    @cached_property
    def maps(self) -> dict[str, dict[Group, Estimate]]:
        """The quantities that the device is coloured by."""
        is_trace = isinstance(self.protocol, TraceProtocol)
        found = {
            name: {each.qubits: each.values[name] for each in self.subjects if name in each.values}
            for name in (self.protocol.headline if is_trace else (INFIDELITY, SHARE))
        }
        rates = defaultdict(list)  # a coupling gets the most precise that any group gives
        for pair, zz in (rate for each in self.subjects for rate in each.zz_rates()):
            rates[tuple(sorted(pair))].append(zz)
        found[ZZ] = {pair: min(own, key=lambda zz: zz.err) for pair, own in rates.items()}
        return {name: own for name, own in found.items() if own or not is_trace} or found

    @property
    def figures(self) -> list[tuple[str, str]]:
        """A few names and numbers that sum the run up."""
        sizes = Counter("qubits" if len(each.qubits) == 1 else "pairs" for each in self.subjects)
        verdicts = Counter(each.verdict for each in self.subjects)
        found = [
            ("Measured", ", ".join(f"{count} {kind}" for kind, count in sizes.items())),
            ("Fits", ", ".join(f"{verdicts[v]} {v}" for v in VERDICTS if verdicts[v])),
        ]
        for name, own in self.maps.items():
            largest = max(map(len, own), default=0)  # a pair's infidelity is not a qubit's
            if not (own := {group: e for group, e in own.items() if len(group) == largest}):
                continue
            of = ", pairs" * (len(sizes) > 1 and name != ZZ and largest > 1)
            text = f"median {brief(name, float(np.median([e.value for e in own.values()])))}"
            if name == ZZ:
                rates = [each.value for each in resolved(name, own).values()]
                text = f"largest {brief(name, max(rates, key=abs))}" if rates else "none resolved"
            found.append((f"{title_of(name)}{of}", text))
        for row in self.overall:
            at = f" ({row.name.partition(', ')[2]})" * (len(self.overall) > 1)
            poor = f" ({row.result.verdict})" * (row.result.verdict != "good")
            found += [
                (name.replace("_", " ") + at, f"{row.estimate(name) or 'not determined'}{poor}")
                for name in self.protocol.headline
                if name in row.result.estimates and name not in self.maps
            ]
        return found

    @property
    def no_outliers(self) -> str:
        if any(each.farthest for each in self.subjects):
            return "None: every estimate is as close to the device file's model as chance allows."
        if any(each.device and each.diagnoses for each in self.subjects):
            return "None: every group is explained, and T1, T2 and ZZ are as in the device file."
        return "No fit failed. Nothing was compared with a device file."

    @property
    def no_fixes(self) -> str:
        if any(each.diagnoses for each in self.subjects):
            return "No miscalibration is confirmed."
        return "Fixes come from calib2rb diagnose, which takes a run of random sequences."

    def text(self) -> str:
        """For the terminal, in about twenty lines."""
        lines = list(self.remarks)
        if count := len(self.run.experiment.assumptions):
            lines.append(f"The report lists {count} assumption(s) about the device file.")
        lines += [f"{name}: {value}" for name, value in self.figures]
        outliers = [f"{each.name}: {each.surprise}" for each in self.outliers]
        fixes = [
            f"{fix.removes.value:.1e}  {fix.words}"
            + f", which removes {fix.per_gate}" * bool(fix.per_gate)
            + f" ({fix.verdict})" * (fix.verdict != "good")
            for fix in self.fixes
        ]
        lines += _listed("Outliers from the model", outliers, self.no_outliers)
        lines += _listed("To fix, by the gain per element", fixes, self.no_fixes)
        lines += [str(self.correcting)] * bool(self.fixes)
        lines.append("Each group is in the report, and in the output of --json.")
        return "\n".join(map(printable, lines))


def resolved(name: str, found: Mapping[Group, Estimate]) -> dict[Group, Estimate]:
    """The values that stand out of their uncertainty. Among many zeros, chance lifts one."""
    if name != SHARE and not name.endswith("_khz"):
        return {group: each for group, each in found.items() if each.low > 0}
    sigmas = -ndtri(0.025 / max(len(found), 1))
    return {group: each for group, each in found.items() if abs(each.value) > sigmas * each.err}


def title_of(name: str) -> str:
    words, unit = spelled(name)
    return _TITLES.get(name, words[0].upper() + in_words(words)[1:] + f" ({unit})" * bool(unit))


def brief(name: str, value: float) -> str:
    """Without its uncertainty."""
    if name == SHARE:
        return f"{round(100 * value)}%"
    if name == INFIDELITY:
        return f"{value:.1e}".replace("e-0", "e-").replace(".0e", "e")
    return f"{float(f'{value:.3g}'):g}"


def _fixes(subject: Subject, group: GroupDiagnosis) -> Iterator[Fix]:
    if group.verdict == "failed" or not group.budgets:
        return
    for each in (each for each in group.corrections if each.confirmed):
        gains, knob = (each.removes, gate_gain(group, each)), (group.frame, each.knob, each.qubits)
        yield Fix(subject, instruction(each), *gains, group.verdict, knob, each.change.err)
    for cause, words in _KNOBLESS.items():
        if cause in group.causes and (share := group.budgets[-1].shares.get(cause)):
            gains = scaled(share, group.budgets[-1].error.value), ""
            yield Fix(subject, words.format(subject.name), *gains, group.verdict, (cause, group), 0)


def _listed(title: str, items: Sequence[str], otherwise: str) -> list[str]:
    more = [f"… and {len(items) - _PRINTED} more"] * (len(items) > _PRINTED)
    shown = [*items[:_PRINTED], *more] or [otherwise]
    return ["", f"{title} ({len(items)}):", *(f"  {line}" for line in shown)]


def shown_expectation(each: Expectation) -> tuple[str, str, str]:
    """The quantity, what was measured and what was predicted. F, u and H are rows of nines."""
    name, unit = spelled(each.quantity)
    value, err = value_and_error(each.row.estimate(each.quantity))
    if name in METRICS:
        return f"1 − {name}", plus_minus(1 - value, err), f"{1 - each.predicted:.3g}"
    return name, f"{plus_minus(value, err)} {unit}".strip(), f"{each.predicted:.4g} {unit}".strip()


def _infidelity(values: Mapping[str, Estimate], otherwise: float) -> float:
    return values[INFIDELITY].value if INFIDELITY in values else otherwise


def _of_row(row: Row) -> dict[str, Estimate]:
    found = {name: estimate for name, estimate in row.result.estimates.items() if estimate}
    if f := found.get("F"):
        found[INFIDELITY] = one_minus(f)
        if f.high < 1 and (coherent := found.get("coherent_error")):
            found.setdefault(SHARE, scaled(coherent, 1 / (1 - f.value)))
    return found
