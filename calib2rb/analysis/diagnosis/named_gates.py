"""What the general model's fit shows: each named gate's errors, and their causes.

An error that the circuits leave ambiguous is withheld, with the reason.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.goodness_of_fit import Tested
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.gate_errors import (
    ANGLE,
    INCOHERENT,
    Figures,
    GateErrors,
    axis_key,
    gate_errors,
    rotated_sites,
)
from calib2rb.analysis.gate_sets.named_gates import GeneralFit
from calib2rb.core.result import Finding, doubt, failure, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.intervals import scaled

# Beyond these a gate is more likely another than the one named, and the fit's frame is unsure.
LARGEST_ROTATION_RAD = 0.3
LARGEST_INCOHERENT_ERROR = 0.15
LEAST_CONTRAST = 0.2  # of the short circuits, against perfect gates and readout
_SHORT_SHARE = 0.1  # of the circuits
_UNSIGNED = (
    "its longest circuits should each give one certain outcome, as in standard RB, and so feel "
    "only the square of a miscalibration. Add circuits that end on the equator"
)


def checked(data: Dataset, errors: GateErrors) -> tuple[GateErrors, list[Finding]]:
    """The errors without those that the circuits leave ambiguous, and the reasons."""
    if _contrast(data) < LEAST_CONTRAST:
        problem = (
            "The shortest circuits do not give what their gates should. Check the order of the "
            "outcomes' bits (--outcome) and what each gate is meant to do (--gate)."
        )
        return _without(errors, set(data.labels), keep=""), [failure("no_signal", problem)]
    uses = np.array([np.bincount(own, minlength=len(data.labels)) for own in data.circuits])
    reasons = _phase_wraps(data, uses)
    errors = _without(errors, {label for label in reasons if reasons[label]}, keep="")
    signed = data.ideal_probabilities.max(axis=1) < 0.99
    for label, own in zip(data.labels, uses.T, strict=True):
        if not reasons[label] and 4 * np.max(own * signed) < own.max():
            reasons[label] = _UNSIGNED
            errors = _without(errors, {label}, keep=INCOHERENT)
    for label, figures in errors.items():
        if not reasons[label] and not any(figures[n] for n in figures if n.startswith("angle")):
            reasons[label] = "the circuits or shots are too few, or the circuits too much alike"
    findings = [
        doubt(
            "angle_open",
            f"The angle of {_labels_with(reasons, reason)} is not determined: {reason}.",
        )
        for reason in dict.fromkeys(filter(None, reasons.values()))
    ]
    if far := _far_from_ideal(errors):
        problem = "Check what each is meant to do, and correct that with --gate."
        findings.append(doubt("far_from_ideal", f"Far from ideal: {', '.join(far)}. {problem}"))
    for label, figures in errors.items():
        # In trials a pair's incoherent errors lay up to 4σ too low, so they only serve the checks.
        if data.dim > 2:
            figures[INCOHERENT] = None
        elif (lost := figures[INCOHERENT]) and lost.value < -SIGNIFICANT_SIGMAS * lost.err:
            figures[INCOHERENT] = None
            problem = f"The fitted {label} makes states purer, which no gate can do."
            findings.append(doubt("unphysical", f"{problem} Add circuits with other germs."))
    return errors, findings


def _contrast(data: Dataset) -> float:
    """How much of their ideal lean towards some outcomes the shortest circuits show."""
    lean = data.ideal_probabilities - 1 / data.dim
    telling = np.flatnonzero(np.abs(lean).max(axis=1) > 0.1)
    if not len(telling):
        return 1.0
    lengths = data.lengths[telling]
    short = telling[lengths <= np.quantile(lengths, _SHORT_SHARE, method="higher")]
    counts = data.counts[short]
    return float(np.sum(counts * lean[short]) / (counts.sum(axis=1) @ (lean[short] ** 2).sum(1)))


def _phase_wraps(data: Dataset, uses: np.ndarray) -> dict[str, str]:
    """For each gate, why the fit may have settled in a false maximum of its likelihood, if so.

    A wrong angle of one gate spoils every gate that is measured mostly in the same circuits.
    """
    shots, beyond = data.counts.sum(axis=1), np.zeros(len(uses), dtype=bool)
    reasons = dict.fromkeys(data.labels, "")
    for label, own in zip(data.labels, uses.T, strict=True):
        # N shots at L uses give the angle to 1/(L·√N), which must tell the next fringes apart.
        for shorter, longer in pairwise(np.unique(own[own > 0])):
            if longer > 4 * shorter and longer**2 > shots @ (own * (own <= shorter)) ** 2:
                beyond |= own >= longer
                reasons[label] = (
                    f"no circuit plays it between {shorter} and {longer} times, so its phase wraps"
                )
                break
    for label, information in zip(data.labels, shots * uses.T**2, strict=True):
        if not reasons[label] and 2 * information[beyond].sum() > information.sum():
            reasons[label] = "its longest circuits also play gates whose phases wrap"
    return reasons


def _far_from_ideal(errors: GateErrors) -> list[str]:
    def limit(name: str) -> float:
        return LARGEST_INCOHERENT_ERROR if name == INCOHERENT else LARGEST_ROTATION_RAD

    return [
        label
        for label, figures in errors.items()
        if any(error and abs(error.value) > limit(name) for name, error in figures.items())
    ]


def _without(errors: GateErrors, labels: set[str], keep: str) -> GateErrors:
    axes = set(map(axis_key, labels))
    return {
        label: {
            name: None if name in axes or (label in labels and name != keep) else error
            for name, error in figures.items()
        }
        for label, figures in errors.items()
    }


def _labels_with(reasons: dict[str, str], reason: str) -> str:
    return ", ".join(label for label, own in reasons.items() if own == reason)


_CZ_KEYS = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad")
_CAUSE_OF = {
    **dict.fromkeys(("rotation_z_rad", "rotation_zi_rad", "rotation_iz_rad"), "detuning"),
    **dict(zip(_CZ_KEYS, ("cz_z", "cz_z", "cz_phase"), strict=True)),
    "rotation_zz_rad": "zz",
}
_OTHER_ROTATION = "gate_angle"  # the cause of a rotation that no knob of a run's diagnosis sets


def general_findings(found: GeneralFit, tested: Tested) -> GroupDiagnosis:
    data = tested.data
    errors, doubts = checked(data, gate_errors(data, found.model, tested.fit))
    advise = tested.tests.explained and not doubts
    shown = [
        finding
        for label, rotation in data.named
        for finding in _shown(label, rotation, errors[label], advise=advise)
    ]
    return GroupDiagnosis(
        qubits=data.qubits,
        estimates={Key(name, data.qubits): e for name, e in _as_of_a_run(data, errors).items()},
        causes=tuple(dict.fromkeys(finding.code for finding in shown)),
        findings=(*doubts, *shown),
        gates=errors,
    )


def _shown(label: str, rotation: np.ndarray, figures: Figures, advise: bool) -> Iterator[Finding]:
    """A remark on each significant rotation of a gate, whose code is its cause."""
    seen = {
        name: error
        for name, error in figures.items()
        if name.endswith("_rad") and error and abs(error.value) > SIGNIFICANT_SIGMAS * error.err
    }
    sites = rotated_sites(rotation)
    # Only a rotation about an axis on the equator is a pulse, whose amplitude sets the angle.
    driven = sites and not any(rotation[site[2]] for site in sites)
    for name, error in seen.items():
        if name.startswith("axis"):
            other = name.removeprefix("axis_to_").removesuffix("_error_rad")
            between = f"The angle between the axes of {other} and {label}"
            yield remark("axis", f"{between} is off by {error} rad.")
        elif name == ANGLE and driven:
            way = "too far" if error.value > 0 else "too little"
            message = f"{label} rotates {way}: its angle is off by {error} rad."
            change = 100 * (1 / (1 + error.value / np.linalg.norm(rotation)) - 1)
            yield remark(
                "amplitude", message + f" Change its amplitude by {change:+.2g}%." * advise
            )
        elif name != ANGLE or not seen.keys() & _CAUSE_OF.keys():  # or its parts say the same
            cause = "amplitude" if driven else _CAUSE_OF.get(name, _OTHER_ROTATION)
            yield remark(cause, f"{label} has {name} = {error}.")


def _as_of_a_run(data: Dataset, errors: GateErrors) -> Figures:
    """The quantities that a run's diagnosis has too, where one gate alone defines them."""
    czs = [figures for figures in errors.values() if _CZ_KEYS[0] in figures]
    found = {key: czs[0][key] for key in _CZ_KEYS} if len(czs) == 1 else {}
    x90s = [
        errors[label][ANGLE]
        for label, rotation in data.named
        if len(rotation) == 3 and np.allclose(rotation, [np.pi / 2, 0, 0])
    ]
    if len(x90s) == 1 and x90s[0]:
        found["amplitude_error"] = scaled(x90s[0], 2 / np.pi)
    return found
