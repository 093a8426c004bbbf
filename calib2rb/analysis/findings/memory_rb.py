"""The findings of memory RB: a step's rotation, and whether the qubits differ."""

import numpy as np

from calib2rb.analysis.diagnosis.named_gates import LARGEST_INCOHERENT_ERROR
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.memory_rb import (
    MemoryFits,
)
from calib2rb.core.result import Estimate, Finding, doubt, remark
from calib2rb.core.thresholds import MISFIT_P_VALUE, SIGNIFICANT_SIGMAS
from calib2rb.stats.likelihood_fit import LikelihoodFit


def rotation_finding(
    fits: MemoryFits, size: Estimate, sigmas: float, sign_sigmas: float
) -> Finding:
    if sigmas <= SIGNIFICANT_SIGMAS:
        return remark(
            "no_turn",
            f"No Z rotation is established ({sigmas:.1f}σ). At 95% it is below {size.high:.2g} rad "
            "per step.",
        )
    seen = f"A step rotates the qubits about Z by {size} rad ({sigmas:.1f}σ)"
    way = "positive" if fits.sign > 0 else "negative"
    if sign_sigmas > SIGNIFICANT_SIGMAS:
        return remark("turn", f"{seen}, and the sign is {way} ({sign_sigmas:.1f}σ).")
    return remark(
        "turn_of_unknown_sign",
        f"{seen}, as a root mean square. The sign is not determined ({way} by "
        f"{sign_sigmas:.1f}σ), since these circuits feel mainly its square. So it may be a steady "
        "detuning, one that differs between qubits, or one that changes from shot to shot and that "
        "no calibration removes. Ramsey circuits would tell.",
    )


def qubit_findings(
    data: Dataset, square: Estimate, rotation_sigmas: float, p_rotation: float, p_error: float
) -> list[Finding]:
    findings = [
        doubt("qubits_differ", f"The qubits differ in {what} (p = {p:.1g}), so that is an average.")
        for what, p in (("the size of the rotation", p_rotation), ("incoherent error", p_error))
        if p < MISFIT_P_VALUE
    ]
    count = len(data.qubits)
    if count > 1 and rotation_sigmas > SIGNIFICANT_SIGMAS and p_rotation >= MISFIT_P_VALUE:
        alone = np.sqrt(count) * square.err / square.value
        message = (
            f"No difference between the qubits' rotations is established (p = {p_rotation:.1g}), "
            f"but one qubit's counts give its squared rotation only to about {alone:.0%}."
        )
        findings.append(remark("qubits_alike", message))
    return findings


def no_decay(data: Dataset, fit: LikelihoodFit, error: Estimate) -> str:
    if len(np.unique(data.lengths)) < 2:
        return "One length alone cannot tell a step's infidelity from readout error."
    if max(error.high, fit.point[3:].sum() / 4) > LARGEST_INCOHERENT_ERROR:
        return "Too few shots survive even the shortest circuits to give a step's infidelity."
    return ""
