"""Diagnoses that go gate by gate: of another program's named gates, and of memory RB's step.

What the circuits leave ambiguous is withheld, with the reason.
"""

from collections.abc import Collection, Iterator

import numpy as np

from calib2rb.analysis.diagnosis.group import FREQUENCY_NOISE, GroupDiagnosis, Key
from calib2rb.analysis.gate_sets.likelihood import GateModel
from calib2rb.analysis.gate_sets.memory_rb import MemoryFits
from calib2rb.analysis.gate_sets.named_gates import (
    ANGLE,
    INCOHERENT,
    GateEstimates,
    axis_key,
    gate_estimates,
    open_angles,
    root_of,
    rotated_sites,
    shown_contrast,
)
from calib2rb.core.result import Estimate, Finding, doubt, failure, remark
from calib2rb.core.thresholds import MISFIT_P_VALUE, SIGNIFICANT_SIGMAS
from calib2rb.models.dataset import STEP, Dataset, NamedGate
from calib2rb.stats.intervals import scaled
from calib2rb.stats.likelihood_fit import LikelihoodFit

# Beyond these a gate is more likely another than the one named, and the fit's frame is unsure.
_LARGEST_ROTATION_RAD, _LARGEST_INCOHERENT = 0.3, 0.15
_LEAST_CONTRAST = 0.2  # of the short circuits, against perfect gates and readout
_UNSIGNED = (
    "its longest circuits should each give one certain outcome, as in standard RB, and so feel "
    "only the square of a miscalibration. Add circuits that end on the equator"
)
_CZ_CAUSES = {"cz_z1_rad": "cz_z", "cz_z2_rad": "cz_z", "cz_phase_rad": "cz_phase"}
_CAUSE_OF = {f"rotation_{axis}_rad": "detuning" for axis in ("z", "zi", "iz")}
_CAUSE_OF |= {"rotation_zz_rad": "zz", **_CZ_CAUSES}


def of_named_gates(
    data: Dataset, model: GateModel, fit: LikelihoodFit, explained: bool
) -> GroupDiagnosis:
    gates = gate_estimates(data, model, fit)
    doubts = list(_withholding(data, gates))
    shown: list[Finding] = []
    for gate in data.named_gates:
        shown += _rotations(gate, gates[gate.label], advise=explained and not doubts)
    # The quantities that a run's diagnosis has too, where one gate alone defines them.
    czs = [own for own in gates.values() if "cz_phase_rad" in own]
    estimates = {Key(name, data.qubits): czs[0][name] for name in _CZ_CAUSES if len(czs) == 1}
    pulses = data.named_gates if data.dim == 2 else ()
    x90s = [label for label, rotation in pulses if np.allclose(rotation, [np.pi / 2, 0, 0])]
    if len(x90s) == 1 and (angle := gates[x90s[0]][ANGLE]):
        estimates[Key("amplitude_error", data.qubits)] = scaled(angle, 2 / np.pi)
    return GroupDiagnosis(
        qubits=data.qubits,
        estimates=estimates,
        causes=tuple(dict.fromkeys(finding.code for finding in shown)),
        findings=(*doubts, *shown),
        gates=gates,
    )


def _withholding(data: Dataset, gates: dict[str, GateEstimates]) -> Iterator[Finding]:
    """Sets the estimates that the circuits leave ambiguous to None, and gives the reasons."""

    def withhold(labels: Collection[str], keep: str = "") -> None:
        axes = set(map(axis_key, labels))
        for label, own in gates.items():
            lost = own.keys() - {keep} if label in labels else own.keys() & axes
            own |= dict.fromkeys(lost)

    if shown_contrast(data) < _LEAST_CONTRAST:
        withhold(data.labels)
        yield failure(
            "no_signal",
            "The shortest circuits do not give what their gates should. Check the order of the "
            "outcomes' bits (--outcome) and what each gate is meant to do (--gate).",
        )
        return
    gaps, spoiled, unsigned = open_angles(data)
    withhold([*gaps, *spoiled])
    withhold(unsigned, keep=INCOHERENT)
    reasons: dict[str, list[str]] = {}
    for label, own in gates.items():
        if gap := gaps.get(label):
            reason = f"no circuit plays it between {gap[0]} and {gap[1]} times, so its phase wraps"
        elif label in spoiled:
            reason = "its longest circuits also play gates whose phases wrap"
        elif label in unsigned:
            reason = _UNSIGNED
        elif not any(own[name] for name in own if name.startswith("angle")):
            reason = "the circuits or shots are too few, or the circuits too much alike"
        else:
            continue
        reasons.setdefault(reason, []).append(label)
    for reason, labels in reasons.items():
        yield doubt("angle_open", f"The angle of {', '.join(labels)} is not determined: {reason}.")
    if far := [label for label, own in gates.items() if any(map(_is_far, own, own.values()))]:
        problem = "Check what each is meant to do, and correct that with --gate."
        yield doubt("far_from_ideal", f"Far from ideal: {', '.join(far)}. {problem}")
    for label, own in gates.items():
        # In trials a pair's incoherent errors lay up to 4σ too low, so they only serve the checks.
        if data.dim > 2:
            own[INCOHERENT] = None
        elif (lost := own[INCOHERENT]) and lost.value < -SIGNIFICANT_SIGMAS * lost.err:
            own[INCOHERENT] = None
            problem = f"The fitted {label} makes states purer, which no gate can do."
            yield doubt("unphysical", f"{problem} Add circuits with other germs.")


def _is_far(name: str, found: Estimate | None) -> bool:
    limit = _LARGEST_INCOHERENT if name == INCOHERENT else _LARGEST_ROTATION_RAD
    return found is not None and abs(found.value) > limit


def _rotations(gate: NamedGate, estimates: GateEstimates, advise: bool) -> Iterator[Finding]:
    """A remark on each significant rotation of a gate, whose code is its cause."""
    (label, rotation), sites = gate, rotated_sites(gate.rotation_rad)
    angles = {name: x for name, x in estimates.items() if x and name.endswith("_rad")}
    seen = {name: x for name, x in angles.items() if abs(x.value) > SIGNIFICANT_SIGMAS * x.err}
    # Only a rotation about an axis on the equator is a pulse, whose amplitude sets the angle.
    driven = sites and not any(rotation[site[2]] for site in sites)
    for name, found in seen.items():
        if name.startswith("axis"):
            other = name.removeprefix("axis_to_").removesuffix("_error_rad")
            between = f"The angle between the axes of {other} and {label}"
            yield remark("axis", f"{between} is off by {found} rad.")
        elif name == ANGLE and driven:
            way = "too far" if found.value > 0 else "too little"
            change = 100 * (1 / (1 + found.value / np.linalg.norm(rotation)) - 1)
            cure = f" Change its amplitude by {change:+.2g}%." if advise else ""
            fault = f"{label} rotates {way}: its angle is off by {found} rad."
            yield remark("amplitude", fault + cure)
        elif name != ANGLE or not seen.keys() & _CAUSE_OF.keys():  # or its parts say the same
            cause = "amplitude" if driven else _CAUSE_OF.get(name, "gate_angle")
            yield remark(cause, f"{label} has {name} = {found}.")


def of_memory_rb(data: Dataset, fits: MemoryFits, widened: LikelihoodFit) -> GroupDiagnosis:
    square, infidelity, incoherent = fits.estimates(widened)
    size, sign_sigmas = root_of(square), fits.sigmas_over(fits.opposite)
    sigmas = min(max(square.value / square.err, 0), fits.sigmas_over(fits.still))
    rotates, signed = sigmas > SIGNIFICANT_SIGMAS, min(sign_sigmas, sigmas) > SIGNIFICANT_SIGMAS
    angle = scaled(size, fits.sign) if signed else None
    step = {ANGLE: size, "rotation_z_rad": angle, "error": infidelity, INCOHERENT: incoherent}
    p_rotation, p_incoherent = fits.chances_of_differences()
    findings = [_step_rotation(size, sigmas, fits.sign, sign_sigmas)]
    for what, p in ("the size of the rotation", p_rotation), ("incoherent error", p_incoherent):
        if p < MISFIT_P_VALUE:
            problem = f"The qubits differ in {what} (p = {p:.1g}), so that is an average."
            findings.append(doubt("qubits_differ", problem))
    if len(data.qubits) > 1 and rotates and p_rotation >= MISFIT_P_VALUE:
        alone = np.sqrt(len(data.qubits)) * square.err / square.value
        message = (
            f"No difference between the qubits' rotations is established (p = {p_rotation:.1g}), "
            f"but one qubit's counts give its squared rotation only to about {alone:.0%}."
        )
        findings.append(remark("qubits_alike", message))
    if problem := _no_decay(data, fits.fit, infidelity):
        step, findings, rotates = dict.fromkeys(step), [failure("no_signal", problem)], False
    details = {"turn_sigmas": sigmas, "sign_sigmas": fits.sign * sign_sigmas}
    return GroupDiagnosis(
        qubits=data.qubits,
        causes=("detuning",) if rotates and signed else (),
        suspects=("detuning", FREQUENCY_NOISE) if rotates and not signed else (),
        findings=tuple(findings),
        gates={STEP: step},
        details=details | {"p_same_turn": p_rotation, "p_same_error": p_incoherent},
    )


def _step_rotation(size: Estimate, sigmas: float, sign: int, sign_sigmas: float) -> Finding:
    if sigmas <= SIGNIFICANT_SIGMAS:
        limit = f"At 95% it is below {size.high:.2g} rad per step."
        return remark("no_turn", f"No Z rotation is established ({sigmas:.1f}σ). {limit}")
    seen = f"A step rotates the qubits about Z by {size} rad ({sigmas:.1f}σ)"
    way = "positive" if sign > 0 else "negative"
    if sign_sigmas > SIGNIFICANT_SIGMAS:
        return remark("turn", f"{seen}, and the sign is {way} ({sign_sigmas:.1f}σ).")
    return remark(
        "turn_of_unknown_sign",
        f"{seen}, as a root mean square. The sign is not determined ({way} by "
        f"{sign_sigmas:.1f}σ), since these circuits feel mainly its square. So it may be a steady "
        "detuning, one that differs between qubits, or one that changes from shot to shot and that "
        "no calibration removes. Ramsey circuits would tell.",
    )


def _no_decay(data: Dataset, fit: LikelihoodFit, infidelity: Estimate) -> str:
    if len(np.unique(data.lengths)) < 2:
        return "One length alone cannot tell a step's infidelity from readout error."
    if max(infidelity.high, fit.point[3:].sum() / 4) > _LARGEST_INCOHERENT:
        return "Too few shots survive even the shortest circuits to give a step's infidelity."
    return ""
