"""What the general model's fit shows: each named gate's errors, and their causes."""

from collections.abc import Iterator

import numpy as np

from calib2rb.core.result import Finding, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.diagnosis.causes import Key
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.diagnosis.listed_checks import checked
from calib2rb.diagnosis.scrutiny import Tested
from calib2rb.fitting.intervals import scaled
from calib2rb.gatesets.dataset import Dataset
from calib2rb.gatesets.gate_errors import ANGLE, Figures, GateErrors, gate_errors, turned_sites
from calib2rb.gatesets.listed_fit import GeneralFit

_CZ_KEYS = ("cz_z1_rad", "cz_z2_rad", "cz_phase_rad")
_CAUSE_OF = {
    **dict.fromkeys(("rotation_z_rad", "rotation_zi_rad", "rotation_iz_rad"), "detuning"),
    **dict(zip(_CZ_KEYS, ("cz_z", "cz_z", "cz_phase"), strict=True)),
    "rotation_zz_rad": "zz",
}
_OTHER_TURN = "gate_angle"  # the cause of a turn that no knob of a run's diagnosis sets


def general_findings(found: GeneralFit, tested: Tested) -> GroupDiagnosis:
    data = tested.data
    errors, doubts = checked(data, gate_errors(data, found.model, tested.fit))
    advise = tested.scrutiny.explained and not doubts
    shown = [
        finding
        for label, turn in data.named
        for finding in _shown(label, turn, errors[label], advise=advise)
    ]
    return GroupDiagnosis(
        qubits=data.qubits,
        estimates={Key(name, data.qubits): e for name, e in _as_of_a_run(data, errors).items()},
        causes=tuple(dict.fromkeys(finding.code for finding in shown)),
        findings=(*doubts, *shown),
        gates=errors,
    )


def _shown(label: str, turn: np.ndarray, figures: Figures, advise: bool) -> Iterator[Finding]:
    """A remark on each significant turn of a gate, whose code is its cause."""
    seen = {
        name: error
        for name, error in figures.items()
        if name.endswith("_rad") and error and abs(error.value) > SIGNIFICANT_SIGMAS * error.err
    }
    sites = turned_sites(turn)
    # Only a turn about an axis on the equator is a pulse, whose amplitude sets the angle.
    driven = sites and not any(turn[site[2]] for site in sites)
    for name, error in seen.items():
        if name.startswith("axis"):
            other = name.removeprefix("axis_to_").removesuffix("_error_rad")
            between = f"The angle between the axes of {other} and {label}"
            yield remark("axis", f"{between} is off by {error} rad.")
        elif name == ANGLE and driven:
            way = "too far" if error.value > 0 else "too little"
            message = f"{label} turns {way}: its angle is off by {error} rad."
            change = 100 * (1 / (1 + error.value / np.linalg.norm(turn)) - 1)
            yield remark(
                "amplitude", message + f" Change its amplitude by {change:+.2g}%." * advise
            )
        elif name != ANGLE or not seen.keys() & _CAUSE_OF.keys():  # or its parts say the same
            cause = "amplitude" if driven else _CAUSE_OF.get(name, _OTHER_TURN)
            yield remark(cause, f"{label} has {name} = {error}.")


def _as_of_a_run(data: Dataset, errors: GateErrors) -> Figures:
    """The quantities that a run's diagnosis has too, where one gate alone defines them."""
    czs = [figures for figures in errors.values() if _CZ_KEYS[0] in figures]
    found = {key: czs[0][key] for key in _CZ_KEYS} if len(czs) == 1 else {}
    x90s = [
        errors[label][ANGLE]
        for label, turn in data.named
        if len(turn) == 3 and np.allclose(turn, [np.pi / 2, 0, 0])
    ]
    if len(x90s) == 1 and x90s[0]:
        found["amplitude_error"] = scaled(x90s[0], 2 / np.pi)
    return found
