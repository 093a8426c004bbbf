"""What a run on many qubits comes to: its outliers, its fixes, and how its figures spread."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from calib2rb.analysis.diagnosis.causes import FREQUENCY_NOISE, LEAKAGE
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.advice import gate_gain, instruction
from calib2rb.core.data import Group
from calib2rb.core.result import VERDICTS, Estimate, Remedy, Verdict
from calib2rb.core.terminal import printable
from calib2rb.core.text import in_words, spelled, with_error
from calib2rb.reports.device.subjects import INFIDELITY, SHARE, ZZ, Subject, zz_rates
from calib2rb.runs.protocols.protocol import Protocol, TraceProtocol
from calib2rb.runs.protocols.rows import Row
from calib2rb.stats.intervals import scaled

_PRINTED = 6  # outliers, and fixes
_TITLES = {INFIDELITY: "Infidelity 1 − F", SHARE: "Coherent share", ZZ: "ZZ (kHz)"}
_KNOBLESS = {
    LEAKAGE: "Lengthen or reshape the pulse of {}, which leaks",
    FREQUENCY_NOISE: "Echo {}, or find why its frequency changes from shot to shot",
}


class Fix(NamedTuple):
    subject: Subject
    words: str
    removes: Estimate  # of the infidelity per element at the longest delay
    per_gate: str  # the same of one gate, in words; empty if it has no knob
    verdict: Verdict
    knob: tuple  # what is to be changed, in which frame and where
    uncertainty: float  # of that change


@dataclass(frozen=True, kw_only=True, eq=False)
class Overview:
    protocol: Protocol
    subjects: Sequence[Subject]
    overall: Sequence[Row] = ()  # about all groups together, such as a chain's layer fidelity
    correcting: Remedy  # the next step if there are fixes

    @cached_property
    def outliers(self) -> list[Subject]:
        """Those that a model does not account for, the farthest off and then the worst first."""
        found = [each for each in self.subjects if each.surprise]
        found.sort(
            key=lambda each: (
                -each.values[INFIDELITY].value if INFIDELITY in each.values else -np.inf
            )
        )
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
        found[ZZ] = zz_rates(self.subjects)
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
        lines = [f"{name}: {value}" for name, value in self.figures]
        outliers = [f"{each.name}: {each.surprise}" for each in self.outliers]
        fixes = [
            f"{fix.removes.value:.1e}  {fix.words}"
            + f", which removes {fix.per_gate}" * bool(fix.per_gate)
            + f" ({fix.verdict})" * (fix.verdict != "good")
            for fix in self.fixes
        ]
        lines += _listed("Outliers from the model", outliers, self.no_outliers)
        lines += _listed("To fix, by the gain per element", fixes, self.no_fixes)
        return "\n".join(map(printable, lines + [str(self.correcting)] * bool(self.fixes)))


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


def in_full(name: str, found: Estimate) -> str:
    if name == SHARE:
        return f"({with_error(100 * found.value, 100 * found.err)})%"
    return repr(found)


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
