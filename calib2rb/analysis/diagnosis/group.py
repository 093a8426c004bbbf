"""The diagnosis of one qubit or pair, and the names of its causes and quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import rel_entr

from calib2rb.core.data import Group
from calib2rb.core.formatting import in_words, label, printable
from calib2rb.core.result import VERDICTS, Estimate, Finding, Verdict, worst
from device_models.devices.device import ESTIMATED, Device
from device_models.devices.fields import ErrorTerm

if TYPE_CHECKING:  # it imports Numba
    from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters

DRIFT, FREQUENCY_NOISE, LEAKAGE = "drift", "frequency_noise", "leakage"
DRIVE_CROSSTALK = "drive_crosstalk"
UNDETERMINED = "undetermined"  # the code of the remark on what a run did not measure


class Key(NamedTuple):
    """A reported quantity, such as detuning_khz, of one qubit or of two."""

    quantity: str
    qubits: Group

    @property
    def term(self) -> ErrorTerm:
        return ESTIMATED[self.quantity]


def quantities(*qubit_counts: int) -> list[str]:
    """What a diagnosis estimates of a qubit (1) or of a pair (2). Those with a knob lead."""
    terms = sorted(ESTIMATED.values(), key=lambda term: (term.qubit_count, not term.knob))
    return [term.quantity for term in terms if term.qubit_count in qubit_counts]


def rotation_causes() -> set[str]:
    return {term.cause for term in ESTIMATED.values() if term.signed}


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Where the infidelity 1 − F of one element and its delay comes from."""

    delay_ns: float
    error: Estimate
    coherence_limit: Estimate | None  # what T1 and Tφ alone give; it takes the gates' durations
    # What each cause, and `gate_noise`, would add to that limit alone, as a share of `error`.
    # Rotations about one axis can add up to more or cancel, so the shares need not fill the whole.
    shares: Mapping[str, Estimate]
    after_corrections: float  # the infidelity that the model expects once all of them are made


@dataclass(frozen=True, kw_only=True)
class GateError:
    """The average infidelity of one native gate, by the fitted model."""

    gate: str  # x90, cz, ecr or sqrt_iswap
    qubits: Group
    error: Estimate
    after_corrections: float  # the confirmed ones


@dataclass(frozen=True, kw_only=True)
class Unexplained:
    """What the model leaves of the counts."""

    share: Estimate  # of the infidelity at the longest delay; it is good to a factor of about 2
    # frequency_noise, amplitude_noise or phase_noise from circuit to circuit; drift; a steady
    # rotation that the model lacks; readout; or some other noise with a memory.
    looks_like: str


@dataclass(frozen=True, kw_only=True)
class Correction:
    """How far to turn one knob, and which way."""

    cause: str
    qubits: Group
    measured: Key  # the estimate that it brings to zero
    # oscillator_khz, amplitude (a relative change), pulse_z_rad (a virtual Z on each side of every
    # X90), or cz_z1_rad, cz_z2_rad or cz_phase_rad.
    knob: str
    change: Estimate  # to be added to the knob
    drag: Estimate | None = None  # the change of DRAG that does the same as pulse_z_rad
    # Of the infidelity per element at the longest delay, once the other corrections are made. It is
    # below zero if the miscalibration had offset one that has no knob.
    removes: Estimate
    # Likewise of the infidelity of its gate; for a qubit's own knobs that is the X90.
    gate_gain: Estimate | None = None
    confirmed: bool = True  # whether the evidence, with any misfit allowed for, says that it helps


@dataclass(frozen=True, kw_only=True)
class Neighbour:
    """A coupled qubit that was excited or driven alongside."""

    qubit: str
    of: str  # the qubit of the group that it shifts
    zz_khz: Estimate | None
    stray_drive: Estimate | None = None  # the share of its pulses that reaches `of`, if one shows


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedDevice:
    """The group and its neighbours with the fitted values, to be played in the group's frame."""

    unknowns: "PhysicalParameters"
    values: np.ndarray
    covariance: np.ndarray  # with the prior's variance in directions that were not measured

    @property
    def names(self) -> tuple[str, ...]:
        return self.unknowns.prior.names

    @property
    def device(self) -> Device:
        return self.at(self.values)

    def at(self, values: np.ndarray) -> Device:
        """The device with other values, each held within its physical bounds."""
        return self.unknowns.device(self.unknowns.bounded(values))

    def samples(self, count: int, rng: np.random.Generator) -> list[Device]:
        """Devices that scatter as the covariance says."""
        errs = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(errs, errs)
        pulls = rng.multivariate_normal(0 * errs, correlation, count, check_valid="ignore")
        return [self.at(self.values + errs * pull) for pull in pulls]


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedCircuits:
    """The counts beside what the fit gives, with a row for each circuit that has counts."""

    counts: np.ndarray  # (circuits, outcomes)
    fitted: np.ndarray  # the probabilities of those outcomes
    calibrated: np.ndarray | None  # the same with no unwanted rotation, unless all are random
    depths: np.ndarray  # in elements, or in repeats of its germ
    order: np.ndarray | None  # grows with the time at which each was played
    germs: np.ndarray  # by name; empty for a circuit that has none

    @property
    def shots(self) -> np.ndarray:
        return self.counts.sum(axis=1, keepdims=True)

    @property
    def measured(self) -> np.ndarray:
        return self.counts / self.shots

    @property
    def residuals(self) -> np.ndarray:
        """In σ of the shot noise. The root of the deviance stays normal for rare outcomes too."""
        # A fit may give no chance at all to an outcome that was seen.
        measured, least = self.measured, 0.5 / np.maximum(self.shots, 100)
        fitted = self.fitted.clip(least * (measured > 0), 1 - least * (measured < 1))
        divergence = rel_entr(measured, fitted) + rel_entr(1 - measured, 1 - fitted)
        return np.sign(measured - fitted) * np.sqrt(2 * self.shots * divergence.clip(min=0))

    def with_germs(self, names: np.ndarray, repeats: np.ndarray) -> Self:
        """From those of a run's sequences, in the order in which they were played."""
        germs = names[self.order]
        depths = np.where(germs == "", self.depths, repeats[self.order])
        return replace(self, germs=germs, depths=depths)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupDiagnosis:
    """What is wrong with one qubit or pair, over all its delays.

    Attributes:
        qubits: Their names.
        frame: "dressed" or "bare". A group that ran in both has a diagnosis for each.
        cases: The names of the experiment's cases that were fitted.
        estimates: By quantity and qubits; see `estimate`. None is "not determined".
        explained: Whether a steady physical model accounts for the counts.
        causes: Those that the data shows, with the largest first.
        suspects: Those that it only suggests.
        findings: The worst first. Each ends with the next command to type.
        corrections: For the causes and suspects that have a knob.
        knobless: The estimates behind the other causes, each with its cause.
        budgets: The infidelity at the shortest and at the longest delay, and its shares.
        gate_errors: The infidelity of each native gate, before and after the corrections.
        unexplained: Of any misfit: its `share` of the infidelity, and `looks_like`.
        wander: For the estimates that drifted, their standard deviation over the run.
        neighbours: Their signed ZZ.
        fitted: The `device` with the fitted values, and the `covariance` of its `values`.
        gates: For a data set of other circuits, the estimates of each gate by its label.
        circuits: The measured and the fitted probabilities of each circuit.
        details: The goodness of fit: `chi2`, `dof`, `p_value` and others.
    """

    qubits: Group
    frame: str = "dressed"
    cases: tuple[str, ...] = ()
    estimates: Mapping[Key, Estimate | None] = field(default_factory=dict)
    explained: bool = False
    causes: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    corrections: tuple[Correction, ...] = ()
    knobless: Mapping[Key, str] = field(default_factory=dict)
    budgets: tuple[Budget, ...] = ()
    gate_errors: tuple[GateError, ...] = ()
    unexplained: Unexplained | None = None
    wander: Mapping[Key, float] = field(default_factory=dict)
    neighbours: tuple[Neighbour, ...] = ()
    fitted: FittedDevice | None = None
    gates: Mapping[str, Mapping[str, Estimate | None]] = field(default_factory=dict)
    circuits: FittedCircuits | None = None
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Doubts come first, and remarks on what the run did not measure last."""
        ranked = sorted(self.findings, key=lambda f: f.code == UNDETERMINED)
        ranked.sort(key=lambda f: -VERDICTS.index(f.verdict))
        object.__setattr__(self, "findings", tuple(ranked))

    def with_findings(self, *more: Finding) -> Self:
        return replace(self, findings=(*self.findings, *more))

    @property
    def name(self) -> str:
        if len(self.qubits) > 2:  # memory RB fits all together
            return f"{len(self.qubits)} qubits"
        return label({"qubits": self.qubits, "case": self.cases if len(self.cases) < 3 else ()})

    @property
    def verdict(self) -> Verdict:
        """How far the diagnosis can be trusted, and not how good the qubit is."""
        return worst(finding.verdict for finding in self.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the findings that are not good."""
        return tuple(each.message for each in self.findings if each.verdict != "good")

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(finding.code for finding in self.findings)

    @property
    def headline(self) -> str:
        """The causes in a few words."""
        if self.verdict == "failed":
            return "not determined"
        perhaps = f"perhaps {', '.join(self.suspects)}" if self.suspects else ""
        words = [", ".join(self.causes), perhaps]
        if not self.explained:
            partly = any(each.confirmed for each in self.corrections)
            words = [*words, "the rest is not explained"] if partly else ["not explained", *words]
        return in_words("; ".join(filter(None, words))) or "no cause found"

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        """A key to sort by: poor verdicts, then causes, by how much calibration would gain."""
        gains = [each.error.value - each.after_corrections for each in self.budgets]
        return self.verdict == "good", not self.causes, -max(gains, default=0)

    def estimate(self, quantity: str, *qubits: str) -> Estimate | None:
        """A quantity of the group, or of some of its qubits: `estimate("T1_us", "Q2")`."""
        return self.estimates.get(Key(quantity, qubits or self.qubits))

    def __repr__(self) -> str:
        lines = [f"{self.name}: {self.headline} ({self.verdict})"]
        return "\n".join(map(printable, lines + [f"- {f.message}" for f in self.findings]))
